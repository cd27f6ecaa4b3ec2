package local

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"syscall"
)

// Loopback is the address on which servers listen unless told otherwise.
const Loopback = "127.0.0.1"

// BusPortOffset is the distance from a client port to its cluster bus port.
const BusPortOffset = 10000

// Reserved ports and their bus ports lie in two separate ranges, both below
// the ports that Linux and macOS give to outgoing connections.
const (
	firstReservedPort = 10000
	reservedPortCount = 6000
	reserveAttempts   = 200
)

// Ports is a run of consecutive client ports, with their bus ports, that no
// other caller of ReservePorts on this machine gets until Release.
type Ports struct {
	First int
	// Servers never use UDP on a client port, so a UDP socket there is a lock
	// that outlives a server's restart and dies with this process.
	locks []net.PacketConn
}

// ReservePorts finds count consecutive free ports.
func ReservePorts(count int) (*Ports, error) {
	if count < 1 || count >= reservedPortCount {
		return nil, fmt.Errorf("cannot reserve %d ports", count)
	}
	var err error
	for range reserveAttempts {
		ports := &Ports{First: firstReservedPort + rand.IntN(reservedPortCount-count)}
		if err = ports.lock(count); err == nil {
			return ports, nil
		}
		ports.Release()
	}
	return nil, fmt.Errorf("found no %d free ports in a row: %w", count, err)
}

func (p *Ports) lock(count int) error {
	for port := p.First; port < p.First+count; port++ {
		lock, err := net.ListenPacket("udp", joinAddr(Loopback, port))
		if err != nil {
			return err
		}
		p.locks = append(p.locks, lock)
		if err := CheckPortFree(port); err != nil {
			return err
		}
	}
	return nil
}

// Release gives the ports back.
func (p *Ports) Release() {
	for _, lock := range p.locks {
		lock.Close()
	}
	p.locks = nil
}

// CheckPortFree reports why a cluster node could not listen on a loopback port
// and its bus port.
func CheckPortFree(port int) error {
	if err := CheckListenable(port); err != nil {
		return err
	}
	if err := tryListen(port + BusPortOffset); err != nil {
		return fmt.Errorf("port %d, the cluster bus of port %d, %w", port+BusPortOffset, port, err)
	}
	return nil
}

// CheckListenable reports why nothing could listen on one loopback port.
func CheckListenable(port int) error {
	if err := tryListen(port); err != nil {
		return fmt.Errorf("port %d %w", port, err)
	}
	return nil
}

func tryListen(port int) error {
	spawning.Lock()
	defer spawning.Unlock()
	listener, err := net.Listen("tcp", joinAddr(Loopback, port))
	if errors.Is(err, syscall.EADDRINUSE) {
		return errors.New("is in use")
	}
	if err != nil {
		return fmt.Errorf("cannot be used: %w", err)
	}
	return listener.Close()
}

func joinAddr(host string, port int) string {
	return net.JoinHostPort(host, strconv.Itoa(port))
}

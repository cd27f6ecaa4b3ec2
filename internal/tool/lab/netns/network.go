// Package netns builds a private network on which packets between chosen hosts
// can be dropped. It needs Linux, root, and the ip and nft programs.
//
// Each host is a network namespace joined to a hub namespace, which routes and
// filters between them. Clients dial from the hub, so a partition never hides a
// host from them. Nothing has a route out, the machine's own network is not
// touched, and the namespaces have no names: they vanish with their last user.
package netns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
)

// MaxHosts is how many /24 networks the fixed subnet has.
const MaxHosts = 256

const subnet = "10.213.0.0/16"

// ErrUnavailable is wrapped by the error of New if this system or this user cannot
// have a private network.
var ErrUnavailable = errors.New("cannot partition the network")

// Network is a hub and its hosts.
type Network struct {
	hub   *os.File
	hosts []*os.File
}

// Link is one direction between two hosts.
type Link struct{ From, To int }

// New builds a network in which all hosts reach each other.
func New(hosts int) (*Network, error) {
	if hosts > MaxHosts {
		return nil, fmt.Errorf("a private network has at most %d hosts, not %d", MaxHosts, hosts)
	}
	n := &Network{}
	if err := n.build(hosts); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Network) build(hosts int) (err error) {
	if n.hub, err = newNamespace(); err != nil {
		return err
	}
	if err := runIn(n.hub, "", "ip", "link", "set", "lo", "up"); err != nil {
		return err
	}
	for host := range hosts {
		namespace, err := newNamespace()
		if err != nil {
			return err
		}
		n.hosts = append(n.hosts, namespace)
		hubSide := fmt.Sprintf("link add host%[1]d type veth peer name eth0 netns /proc/%[2]d/fd/%[3]d\n"+
			"address add %[4]s/24 dev host%[1]d\nlink set host%[1]d up\n", host, os.Getpid(), namespace.Fd(), gateway(host))
		hostSide := fmt.Sprintf("link set lo up\naddress add %s/24 dev eth0\nlink set eth0 up\nroute add %s via %s\n",
			Address(host), subnet, gateway(host))
		if err := runIn(n.hub, hubSide, "ip", "-batch", "-"); err != nil {
			return err
		}
		if err := runIn(namespace, hostSide, "ip", "-batch", "-"); err != nil {
			return err
		}
	}
	if err := within(n.hub, func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }); err != nil {
		return fmt.Errorf("turn on routing in the private network: %w", err)
	}
	return n.Drop(nil)
}

// Address is a host's IP address.
func Address(host int) string { return fmt.Sprintf("10.213.%d.2", host) }

func gateway(host int) string { return fmt.Sprintf("10.213.%d.1", host) }

// Drop makes these links, and no others, lose every packet. The change is atomic.
func (n *Network) Drop(links []Link) error {
	var rules strings.Builder
	rules.WriteString("add table ip lab\nadd chain ip lab between { type filter hook forward priority 0; }\nflush chain ip lab between\n")
	for _, link := range links {
		fmt.Fprintf(&rules, "add rule ip lab between ip saddr %s ip daddr %s drop\n", Address(link.From), Address(link.To))
	}
	return runIn(n.hub, rules.String(), "nft", "-f", "-")
}

// Enter moves the calling thread onto a host. The thread must be locked to its
// goroutine and never unlocked.
func (n *Network) Enter(host int) error { return enter(n.hosts[host]) }

// EnterHub is Enter for the place from which clients reach every host.
func (n *Network) EnterHub() error { return enter(n.hub) }

// Dial connects from the hub to a host's IP address and port.
func (n *Network) Dial(ctx context.Context, addr string) (conn net.Conn, err error) {
	err = within(n.hub, func() (err error) {
		// With a literal address, the socket is made on the calling thread.
		if host, _, _ := net.SplitHostPort(addr); net.ParseIP(host) == nil {
			return fmt.Errorf("%q is not an address on the private network", addr)
		}
		var dialer net.Dialer
		conn, err = dialer.DialContext(ctx, "tcp", addr)
		return err
	})
	return conn, err
}

// Close lets go of the namespaces.
func (n *Network) Close() {
	for _, namespace := range append(n.hosts, n.hub) {
		namespace.Close()
	}
}

// onSpareThread runs work on a thread that the runtime discards afterwards.
func onSpareThread(work func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- work()
	}()
	return <-done
}

func within(namespace *os.File, work func() error) error {
	return onSpareThread(func() error {
		if err := enter(namespace); err != nil {
			return err
		}
		return work()
	})
}

func runIn(namespace *os.File, input, program string, args ...string) error {
	return within(namespace, func() error {
		cmd := exec.Command(program, args...)
		cmd.Stdin = strings.NewReader(input)
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s, for the private network: %w %s", program, err, strings.TrimSpace(string(output)))
		}
		return nil
	})
}

// Package relay stands between the nodes of a cluster on one machine, so that one
// link can be cut, slowed or reset. It needs Linux, but not root.
//
// Each node listens on Hidden and announces 127.0.0.1, where the relay listens on
// the same ports. The kernel tells which process a connection comes from. Clients
// use Dial, which passes the relay by.
//
// A cut link holds bytes back and delivers them when it heals, as TCP does. Unlike
// a real cut, it lets a node see that a dead peer's port refuses connections.
package relay

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Hidden is the address on which the nodes really listen.
const Hidden = "127.0.0.2"

const announced = "127.0.0.1"

// outsider is the caller of a connection that comes from no node.
const outsider = -1

// ErrUnavailable is wrapped by the error of New if this system cannot have a relay.
var ErrUnavailable = errors.New("cannot relay the links between nodes")

// Link is one direction between two nodes.
type Link struct{ From, To int }

// Fault is what is wrong with a link. The zero value is a sound link.
type Fault struct {
	Cut   bool
	Delay time.Duration
}

// Relay carries the connections between nodes, which it knows by number.
type Relay struct {
	running         sync.WaitGroup
	admitsOutsiders atomic.Bool

	mu      sync.Mutex // guards the rest
	hosts   map[int]*host
	conns   map[*connection]bool
	faults  map[Link]Fault
	changed chan struct{} // closed and replaced when faults changes
}

type host struct {
	pid       int
	listeners []net.Listener
}

// New returns a relay with no nodes.
func New() (*Relay, error) {
	if err := checkSupport(); err != nil {
		return nil, errors.Join(ErrUnavailable, err)
	}
	return &Relay{hosts: map[int]*host{}, conns: map[*connection]bool{}, changed: make(chan struct{})}, nil
}

// Dial connects a client straight to the node that announces addr.
func Dial(ctx context.Context, addr string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	var dialer net.Dialer
	return dialer.DialContext(ctx, "tcp", net.JoinHostPort(Hidden, port))
}

// AdmitOutsiders makes the relay carry the connections of processes that are no nodes, with no faults.
func (r *Relay) AdmitOutsiders() { r.admitsOutsiders.Store(true) }

// Add relays the ports of a node whose process has just started.
func (r *Relay) Add(node, pid int, ports ...int) error {
	r.Remove(node)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hosts[node] = &host{pid: pid}
	for _, port := range ports {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(announced), uint16(port))))
		if err != nil {
			return err
		}
		r.hosts[node].listeners = append(r.hosts[node].listeners, listener)
		r.running.Go(func() { r.accept(listener, node) })
	}
	return nil
}

// Remove makes the ports of a node that has ended refuse connections.
func (r *Relay) Remove(node int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if h := r.hosts[node]; h != nil {
		for _, listener := range h.listeners {
			listener.Close()
		}
	}
	delete(r.hosts, node)
}

// SetFaults gives these links their faults, and mends all others. The relay keeps the map.
func (r *Relay) SetFaults(faults map[Link]Fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.changed)
	r.faults, r.changed = faults, make(chan struct{})
}

// Reset breaks the connections between two nodes, and drops what is on its way.
func (r *Relay) Reset(a, b int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.conns {
		if c.link == (Link{a, b}) || c.link == (Link{b, a}) {
			c.reset()
		}
	}
}

// Close ends all connections. The nodes must have ended.
func (r *Relay) Close() {
	for node := range r.pids() {
		r.Remove(node)
	}
	r.SetFaults(nil)
	r.mu.Lock()
	for c := range r.conns {
		c.reset()
	}
	r.mu.Unlock()
	r.running.Wait()
}

func (r *Relay) pids() map[int]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	pids := map[int]int{}
	for node, h := range r.hosts {
		pids[node] = h.pid
	}
	return pids
}

func (r *Relay) faultOf(link Link) (Fault, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.faults[link], r.changed
}

func (r *Relay) accept(listener *net.TCPListener, node int) {
	for {
		caller, err := listener.AcceptTCP()
		if err != nil {
			return
		}
		r.running.Go(func() {
			defer caller.Close()
			if from, found := callerAmong(caller, r.pids()); found {
				r.carry(caller, Link{from, node})
			} else if r.admitsOutsiders.Load() {
				r.carry(caller, Link{outsider, node})
			}
		})
	}
}

// Package bus is the one port on which nodes talk to each other. A connection
// opens with a hello that checks the protocol version, the cluster secret, the
// cluster and the node, and names what the stream is for. Raft, gossip,
// heartbeats and migration each register a Kind.
//
// Nodes are dialled by id. The bus keeps the latest address known for each.
package bus

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// maxHandshakes bounds the connections that have not said who they are yet.
const maxHandshakes = 256

// Kind says what a stream is for.
type Kind string

// Meet is the only kind that is open to nodes outside the cluster.
const Meet Kind = "meet"

// Peer is how a node introduces itself.
type Peer struct {
	Cluster topology.ClusterID
	Node    topology.NodeID
	Boot    topology.Boot
	// Address is where the node's bus is reached; empty if it does not know.
	Address string
	// Level is the newest that the node's build knows, LevelLimit the highest that it
	// agrees to raise its cluster to, and ClusterLevel the one that its cluster is at.
	Level        topology.Level `json:",omitempty"`
	LevelLimit   topology.Level `json:",omitempty"`
	ClusterLevel topology.Level `json:",omitempty"`
}

// Options configure a Bus.
type Options struct {
	// Listeners are closed by the bus.
	Listeners []net.Listener
	// Secret, if set, authenticates and encrypts every connection.
	Secret string
	// TLSClient and TLSServer, if set, put every connection under TLS with the
	// operator's certificates.
	TLSClient, TLSServer *tls.Config
	// Timeout gives the time after which a silent peer counts as failed.
	Timeout func() time.Duration
	// LoopbackOnly reports whether to turn away other machines.
	LoopbackOnly func() bool
	// Refused is told of a node whose address turns out not to be its any more:
	// nothing listens there, or a stranger does. It must not block.
	Refused func(topology.NodeID)
	Log     *slog.Logger
}

// Bus accepts and makes connections between nodes.
type Bus struct {
	opts       Options
	tls        *tls.Config // nil without a secret
	ctx        context.Context
	stop       context.CancelFunc
	work       sync.WaitGroup
	handshakes chan struct{}

	mu        sync.Mutex // never held across I/O
	self      Peer
	era       context.Context // ends, with every connection, when the node leaves its cluster
	endEra    context.CancelFunc
	addresses map[topology.NodeID]Peer
	handlers  map[Kind]func(*Conn)
	links     map[linkKey]*link
	dropped   map[Kind]*atomic.Int64
	streams   map[*Conn]Stream
	warnedAt  time.Time
	// caller is the address of the latest member of a cluster to dial this node while it was in none.
	caller string
}

// New returns a bus that can dial at once, and accepts after Serve.
func New(self Peer, opts Options) (*Bus, error) {
	secured, err := secretTLS(opts.Secret)
	if err != nil {
		return nil, err
	}
	b := &Bus{
		opts: opts, tls: secured, self: self, handshakes: make(chan struct{}, maxHandshakes),
		addresses: map[topology.NodeID]Peer{}, handlers: map[Kind]func(*Conn){}, links: map[linkKey]*link{},
		dropped: map[Kind]*atomic.Int64{}, streams: map[*Conn]Stream{},
	}
	b.ctx, b.stop = context.WithCancel(context.Background())
	b.era, b.endEra = context.WithCancel(b.ctx)
	return b, nil
}

// Serve starts to accept connections.
func (b *Bus) Serve() {
	for _, listener := range b.opts.Listeners {
		b.work.Go(func() { b.accept(listener) })
	}
}

// Close ends every connection and waits for the handlers.
func (b *Bus) Close() {
	for _, listener := range b.opts.Listeners {
		listener.Close()
	}
	b.mu.Lock()
	b.stop()
	b.mu.Unlock()
	b.work.Wait()
}

// Self returns how this node introduces itself.
func (b *Bus) Self() Peer {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.self
}

// SetSelf changes how this node introduces itself. Leaving a cluster ends
// every connection.
func (b *Bus) SetSelf(self Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.self.Cluster != "" && self.Cluster != b.self.Cluster {
		b.endEra()
		b.era, b.endEra = context.WithCancel(b.ctx)
		clear(b.addresses)
		clear(b.links)
	}
	b.self = self
}

// Learn records a node's address, unless one of a later run is known.
func (b *Bus) Learn(peer Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if peer.Address != "" && peer.Cluster == b.self.Cluster && peer.Boot >= b.addresses[peer.Node].Boot {
		b.addresses[peer.Node] = peer
	}
}

// Handle serves a kind of stream, each on its own goroutine. The connection is
// closed when the handler returns. A nil handler ends the service.
func (b *Bus) Handle(kind Kind, handler func(*Conn)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if handler == nil {
		delete(b.handlers, kind)
	} else {
		b.handlers[kind] = func(conn *Conn) {
			b.list(conn, kind, false)
			handler(conn)
		}
	}
}

// Dial opens a stream to a node of the cluster. ctx bounds only the opening.
func (b *Bus) Dial(ctx context.Context, id topology.NodeID, kind Kind) (*Conn, error) {
	b.mu.Lock()
	address := b.addresses[id].Address
	b.mu.Unlock()
	if address == "" {
		return nil, fmt.Errorf("the address of node %s is not known", id)
	}
	conn, err := b.dial(ctx, address, id, kind)
	if isGone(err) {
		b.opts.Refused(id)
	}
	return conn, err
}

// Caller returns the address of a node that took this one for a member of its cluster, or "".
func (b *Bus) Caller() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.caller
}

// DialAddress opens a stream to whichever node listens at a host:port.
func (b *Bus) DialAddress(ctx context.Context, address string, kind Kind) (*Conn, error) {
	return b.dial(ctx, address, "", kind)
}

func (b *Bus) dial(ctx context.Context, address string, id topology.NodeID, kind Kind) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, b.patience())
	defer cancel()
	defer context.AfterFunc(b.ctx, cancel)()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	conn := b.newConn(socket)
	detach := context.AfterFunc(ctx, func() { conn.Close() })
	err = b.greet(conn, id, kind)
	if !detach() {
		err = ctx.Err()
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("node at %s: %w", address, err)
	}
	b.list(conn, kind, true)
	return conn, nil
}

// patience is how long a peer may take to answer the bus itself.
func (b *Bus) patience() time.Duration { return max(b.opts.Timeout(), time.Second) }

func (b *Bus) accept(listener net.Listener) {
	const pauseAfterError = 50 * time.Millisecond // typically out of descriptors
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			b.warn("cannot accept on the cluster bus", listener.Addr(), err)
			time.Sleep(pauseAfterError)
			continue
		}
		select {
		case b.handshakes <- struct{}{}:
			b.work.Go(func() { b.serve(b.newConn(socket)) })
		default:
			b.warn("refused a connection to the cluster bus", socket.RemoteAddr(), errors.New("too many unfinished greetings"))
			socket.Close()
		}
	}
}

func (b *Bus) serve(conn *Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(b.patience()))
	handler, err := b.welcome(conn)
	<-b.handshakes
	if err != nil {
		var rejection *Rejection
		if errors.As(err, &rejection) && !rejection.Unready {
			b.warn("refused a connection to the cluster bus", conn.RemoteAddr(), err)
		}
		return
	}
	_ = conn.SetDeadline(time.Time{})
	handler(conn)
}

// warn logs at a bounded rate: a misconfigured peer retries many times a second.
func (b *Bus) warn(message string, address net.Addr, cause error) {
	const interval = 10 * time.Second
	b.mu.Lock()
	due := time.Since(b.warnedAt) > interval
	if due {
		b.warnedAt = time.Now()
	}
	b.mu.Unlock()
	if due {
		b.opts.Log.Warn(message, "address", address.String(), "cause", cause)
	}
}

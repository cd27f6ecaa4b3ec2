package server

import (
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
)

// ErrClosed says that the client has gone or the connection was killed.
var ErrClosed = errors.New("connection closed")

// Conn is one client connection. Its methods belong to the Session's goroutine,
// except those that only describe it and those that say otherwise.
type Conn struct {
	// Owned by the connection's goroutine.
	session   Session
	transport transport
	writer    *resp.Writer
	parser    resp.Parser
	input     resp.Buffer
	ahead     resp.Buffer // input read during a wait, when arguments still point into input
	mapping   []byte      // the memory of input while that holds a huge request
	inputErr  error       // why no more input will come
	finished  bool        // no more requests will be run
	takeover  func(net.Conn)
	pacer     pace.Pacer
	stallDebt time.Duration // how far the reader of deferred replies is behind
	probe     [256]byte     // takes a read while the connection has no buffer

	// Shared with other goroutines.
	requests        atomic.Uint32 // want* bits for the connection's goroutine
	class           atomic.Int32
	unauthenticated atomic.Bool
	working         atomic.Bool // the next move is the server's, so the client is not idle
	waiting         atomic.Bool
	hijacked        atomic.Bool
	unevictable     atomic.Bool
	stallsView      atomic.Bool   // a deferred reply is waiting for the client to read
	hungUp          atomic.Bool   // the poller has seen the client's FIN
	wake            chan struct{} // anything that a waiting connection should look at
	done            chan struct{}
	meter           meter
	sender          sender
	pushes          pushQueue

	// parkMu guards parksInRead, so that no stray deadline reaches a hijacker.
	parkMu      sync.Mutex
	parksInRead bool // the goroutine parks in the socket's read, not on wake

	// Owned by the sweeper; times are by the server's clock.
	workedAt, overSoftLimitAt time.Duration

	// Fixed.
	server     *Server
	id         uint64
	socket     net.Conn
	stream     net.Conn // socket, or TLS over it
	descriptor int
	opened     time.Time
}

// Bits of Conn.requests.
const (
	wantPushes uint32 = 1 << iota
	wantShrink
	wantKill
)

func newConn(s *Server, socket net.Conn, secure *tls.Config) *Conn {
	c := &Conn{
		server: s, socket: socket, stream: socket, descriptor: -1, opened: time.Now(),
		wake: make(chan struct{}, 1), done: make(chan struct{}),
	}
	c.writer = resp.NewWriter(spillSink{c})
	c.meter.activeAt.Store(s.clock.Load())
	if secure != nil {
		c.stream = tls.Server(socket, secure)
	}
	if raw := rawConn(socket); raw != nil {
		_ = raw.Control(func(fd uintptr) { c.descriptor = int(fd) })
	}
	return c
}

func rawConn(conn net.Conn) syscall.RawConn {
	if conn, ok := conn.(syscall.Conn); ok {
		if raw, err := conn.SyscallConn(); err == nil {
			return raw
		}
	}
	return nil
}

// ID is unique within the server, starts at 1 and only grows.
func (c *Conn) ID() uint64 { return c.id }

// RemoteAddr returns the client's address.
func (c *Conn) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

// LocalAddr returns the address that the client connected to.
func (c *Conn) LocalAddr() net.Addr { return c.socket.LocalAddr() }

// CertifiedName returns the common name in the client's certificate, if an authority has
// vouched for it, or else "".
func (c *Conn) CertifiedName() string {
	if stream, ok := c.stream.(*tls.Conn); ok {
		if chains := stream.ConnectionState().VerifiedChains; len(chains) > 0 {
			return chains[0][0].Subject.CommonName
		}
	}
	return ""
}

// IsTLS reports whether the connection is encrypted.
func (c *Conn) IsTLS() bool { return c.stream != c.socket }

// IsLocal reports whether the client is on this machine.
func (c *Conn) IsLocal() bool { return IsLocal(c.RemoteAddr()) }

// IsHijacked reports whether the connection has left the request loop.
func (c *Conn) IsHijacked() bool { return c.hijacked.Load() }

// Class returns the class set by SetClass, at first ClassNormal.
func (c *Conn) Class() Class { return Class(c.class.Load()) }

// SetClass selects the limits that apply from now on.
func (c *Conn) SetClass(class Class) { c.class.Store(int32(class)) }

// SetAuthenticated(false) imposes the small limits that hold before AUTH. A new
// connection does not have them.
func (c *Conn) SetAuthenticated(authenticated bool) {
	c.parser.Unauthenticated = !authenticated
	c.unauthenticated.Store(!authenticated)
}

// Writer returns the reply buffer, which is the same for the connection's life.
func (c *Conn) Writer() *resp.Writer { return c.writer }

// CloseAfterReply ends the connection once the replies so far have been sent.
func (c *Conn) CloseAfterReply() { c.finished = true }

// Hijack takes the connection out of the request loop. After Handle has
// returned and the replies so far have been sent, serve runs on the connection's
// goroutine; reading from its argument continues after the current request.
// The connection stays listed and can be killed, which closes it, but no limit
// applies to it. It ends when serve returns.
func (c *Conn) Hijack(serve func(net.Conn)) { c.takeover, c.finished = serve, true }

// Kill ends the connection without sending what is pending. It may be called
// from any goroutine, under any lock, and does not wait.
func (c *Conn) Kill() { c.kill() }

func (c *Conn) kill() (first bool) {
	if c.requests.Or(wantKill)&wantKill != 0 {
		return false
	}
	close(c.done)
	c.signal()
	go func() {
		// On the fast path Close waits for the running request, so hang up first.
		if socket, ok := c.socket.(interface{ CloseWrite() error }); ok {
			_ = socket.CloseWrite()
		}
		c.socket.Close()
	}()
	return true
}

// expel kills a connection that has passed a limit.
func (c *Conn) expel(counter *atomic.Int64, reason string) {
	if c.kill() {
		counter.Add(1)
		c.server.options.Logger.Warn("closed a client: "+reason, "id", c.id, "addr", c.RemoteAddr().String())
	}
}

func (c *Conn) killed() bool { return c.requests.Load()&wantKill != 0 }

// Done is closed when the connection is killed or has ended. A client that
// hangs up while a request runs is noticed only by Wait.
func (c *Conn) Done() <-chan struct{} { return c.done }

// request asks the connection's goroutine to do something between two requests.
func (c *Conn) request(want uint32) {
	if c.requests.Or(want)&want == 0 {
		c.interrupt()
	}
}

// interrupt wakes the connection's goroutine wherever it is parked.
func (c *Conn) interrupt() {
	c.signal()
	c.parkMu.Lock()
	defer c.parkMu.Unlock()
	if c.parksInRead {
		_ = c.socket.SetReadDeadline(longAgo)
	}
}

var longAgo = time.Unix(1, 0)

func (c *Conn) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Package server accepts client connections and moves requests and replies over
// them. It knows nothing of commands.
//
// Each connection has one goroutine, which reads, runs the requests and writes.
// It never blocks in a write: what the socket will not take is queued, so a
// client may send any length of pipeline before it reads. On Linux, plain
// sockets take a fast path with one read and one write per batch of requests.
package server

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
)

// Handler gives meaning to requests.
type Handler interface {
	// Open is called on a new connection's goroutine, before its first request.
	Open(*Conn) Session
}

// Session serves one connection. Its methods run on that connection's goroutine.
type Session interface {
	// Handle runs one request, which has at least one argument, and writes the
	// reply to the connection's Writer. args are valid only during the call.
	// Deferred replies that Handle leaves pending are drained after it.
	Handle(args [][]byte)
	// BeforeSend runs before any bytes leave, inside Handle too if it flushes,
	// waits or drains. An error closes the connection without sending them.
	BeforeSend() error
	// Close is the last call.
	Close()
}

// Options are the parts of a Server that never change.
type Options struct {
	Handler Handler
	Logger  *slog.Logger // slog.Default() if nil
	// Protected reports whether only local clients may connect. It may be nil.
	Protected func() bool
}

// Server serves the connections of any number of listeners.
type Server struct {
	options Options
	limits  atomic.Pointer[Limits]
	events  eventCounters
	memory  memoryAccount
	poller  *poller // nil where there is no fast path

	descriptorLimit int
	started         time.Time
	clock           atomic.Int64 // the time since started, as of the latest sweep

	stop    chan struct{}
	workers sync.WaitGroup

	mu        sync.Mutex // guards the fields below; never held across I/O
	closed    bool
	listeners []net.Listener
	conns     map[uint64]*Conn
	lastID    uint64
	traffic   traffic // of closed connections, less all traffic before ResetStats
}

// New returns a server with DefaultLimits and no listeners. Close it after use.
func New(options Options) (*Server, error) {
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	s := &Server{
		options:         options,
		descriptorLimit: descriptorLimit(),
		started:         time.Now(),
		stop:            make(chan struct{}),
		conns:           make(map[uint64]*Conn),
	}
	s.SetLimits(DefaultLimits())
	s.memory.censusWanted = make(chan struct{}, 1)
	s.SetMemoryLimit(budget.Unlimited)
	s.SetConnectionRoom(budget.Unlimited)
	if err := s.startPoller(); err != nil {
		return nil, fmt.Errorf("watch client sockets: %w", err)
	}
	s.workers.Go(s.sweepUntilClosed)
	return s, nil
}

// Close stops listening, kills every connection and waits for their sessions to
// close. It must not be called from a Session.
func (s *Server) Close() {
	s.mu.Lock()
	first := !s.closed
	s.closed = true
	listeners := s.listeners
	s.mu.Unlock()
	if first {
		close(s.stop)
		for _, listener := range listeners {
			listener.Close()
		}
		for _, c := range s.unorderedConns() {
			c.Kill()
		}
		s.poller.close()
	}
	s.workers.Wait()
}

// Conns returns the open connections, oldest first.
func (s *Server) Conns() []*Conn {
	conns := slices.DeleteFunc(s.unorderedConns(), (*Conn).killed)
	slices.SortFunc(conns, func(a, b *Conn) int { return cmp.Compare(a.id, b.id) })
	return conns
}

func (s *Server) unorderedConns() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]*Conn, 0, len(s.conns)), maps.Values(s.conns))
}

// Connected returns the number of open connections.
func (s *Server) Connected() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns)
}

// Conn returns the connection with the given id, or nil.
func (s *Server) Conn(id uint64) *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns[id]
}

// admit starts serving c, unless the server is full or closed.
func (s *Server) admit(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || len(s.conns) >= s.MaxClients() || int64(len(s.conns))*ConnectionBytes >= s.memory.connectionRoomBytes.Load() {
		return false
	}
	s.lastID++
	c.id = s.lastID
	s.conns[c.id] = c
	s.events.accepted.Add(1)
	s.workers.Go(c.serve)
	return true
}

func (s *Server) forget(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c.id)
	s.traffic.add(c, 1)
}

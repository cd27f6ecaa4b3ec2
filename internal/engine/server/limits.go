package server

import (
	"math"
	"syscall"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// unauthenticatedBufferBytes bounds each of a connection's two buffers before AUTH.
	unauthenticatedBufferBytes = 1 << 20
	// pauseBytes of unread replies pause a client that has no hard output limit.
	// Its requests are still read, so it cannot deadlock, but they wait their turn.
	pauseBytes = 32 << 20
	// reservedDescriptors are kept from clients, for files and peers.
	reservedDescriptors = 64
	handshakeTimeout    = 10 * time.Second
	// lingerTimeout is how long a closing connection waits for each chunk of its last replies to be read.
	lingerTimeout = 10 * time.Second
)

// Class selects the limits that apply to a connection.
type Class int32

const (
	// ClassNormal is an ordinary client, the only class that times out when idle.
	ClassNormal Class = iota
	// ClassPubSub is a subscriber or a monitor: it is sent data that it did not ask for.
	ClassPubSub
)

// OutputLimit bounds the replies that a client has not read. Zero means no bound.
type OutputLimit struct {
	HardBytes int64
	SoftBytes int64 // may be exceeded for SoftFor at a stretch
	SoftFor   time.Duration
}

// Limits bound what clients may use. A zero duration means no bound.
type Limits struct {
	MaxClients       int
	MaxBulkBytes     int64
	QueryBufferBytes int64
	NormalOutput     OutputLimit
	PubSubOutput     OutputLimit
	IdleTimeout      time.Duration
	KeepAlive        time.Duration
	// ReplyStallTimeout is how far the reader of a deferred reply, which pins a
	// frozen view, may fall behind a pace of 64 KB a second.
	ReplyStallTimeout time.Duration
}

// DefaultLimits returns Redis's defaults, where it has them.
func DefaultLimits() Limits {
	return Limits{
		MaxClients:        10000,
		MaxBulkBytes:      resp.DefaultMaxBulkBytes,
		QueryBufferBytes:  1 << 30,
		PubSubOutput:      OutputLimit{HardBytes: 32 << 20, SoftBytes: 8 << 20, SoftFor: time.Minute},
		KeepAlive:         300 * time.Second,
		ReplyStallTimeout: time.Minute,
	}
}

// SetLimits changes the limits, for open connections too.
func (s *Server) SetLimits(limits Limits) { s.limits.Store(&limits) }

// MaxClients returns Limits.MaxClients, lowered to what the process's limit on
// open files allows.
func (s *Server) MaxClients() int {
	return max(1, min(s.limits.Load().MaxClients, s.descriptorLimit-reservedDescriptors))
}

func descriptorLimit() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

func (c *Conn) outputLimit() OutputLimit {
	switch limits := c.server.limits.Load(); {
	case c.unauthenticated.Load():
		return OutputLimit{HardBytes: unauthenticatedBufferBytes}
	case c.Class() == ClassPubSub:
		return limits.PubSubOutput
	default:
		return limits.NormalOutput
	}
}

// replyLimitBytes is how big replies may grow before they are sent, or 0. The socket takes
// a part at once, so a small hard limit is applied only to what it leaves.
func (c *Conn) replyLimitBytes() int {
	const socketBytes = 4 << 20
	limit := c.memoryLimitBytes()
	if hard := c.outputLimit().HardBytes; hard > 0 && !c.unauthenticated.Load() {
		limit = min(limit, hard)
	}
	if limit == budget.Unlimited {
		return 0
	}
	return int(limit) + socketBytes
}

func (c *Conn) unsentBytes() int64 { return c.sender.queued.Load() + c.pushes.sizeBytes() }

// enforceOutputLimit kills the connection if extra more bytes would pass its hard limit.
func (c *Conn) enforceOutputLimit(extra int) {
	if limit := c.outputLimit().HardBytes; limit > 0 && c.unsentBytes()+int64(extra) > limit {
		c.expel(&c.server.events.outputLimit, "its unread replies passed client-output-buffer-limit")
	}
}

func (c *Conn) enforceQueryLimit() {
	limit := c.server.limits.Load().QueryBufferBytes
	if c.unauthenticated.Load() {
		limit = min(limit, unauthenticatedBufferBytes)
	}
	c.publishBuffers()
	if pending := c.meter.queryBytes.Load(); pending > limit {
		c.expel(&c.server.events.queryLimit, "its pending requests passed client-query-buffer-limit")
	} else if pending > c.memoryLimitBytes() {
		c.evict() // a census might come too late
	}
}

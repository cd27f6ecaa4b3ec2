package server

import (
	"sync/atomic"
	"time"
)

// Stats counts what has happened since the start or ResetStats.
type Stats struct {
	Accepted, Rejected int64
	// Connections closed for passing each limit.
	QueryLimitKills, OutputLimitKills, StallKills, IdleKills int64
	EvictedClients, ProtocolErrors                           int64

	BytesIn, BytesOut int64
	// Reads and Writes count the calls that moved those bytes.
	Reads, Writes int64
}

type eventCounters struct {
	accepted, rejected                     atomic.Int64
	queryLimit, outputLimit, stalled, idle atomic.Int64
	evicted, protocolErrors                atomic.Int64
}

type traffic struct{ in, out, reads, writes int64 }

func (t *traffic) add(c *Conn, sign int64) {
	t.in += sign * c.meter.bytesIn.Load()
	t.out += sign * c.meter.bytesOut.Load()
	t.reads += sign * c.meter.bytesIn.calls.Load()
	t.writes += sign * c.meter.bytesOut.calls.Load()
}

// Stats returns the counters.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	total := s.traffic
	for _, c := range s.conns {
		total.add(c, 1)
	}
	s.mu.Unlock()
	e := &s.events
	return Stats{
		Accepted: e.accepted.Load(), Rejected: e.rejected.Load(),
		QueryLimitKills: e.queryLimit.Load(), OutputLimitKills: e.outputLimit.Load(),
		StallKills: e.stalled.Load(), IdleKills: e.idle.Load(),
		EvictedClients: e.evicted.Load(), ProtocolErrors: e.protocolErrors.Load(),
		BytesIn: total.in, BytesOut: total.out, Reads: total.reads, Writes: total.writes,
	}
}

// ResetStats sets the counters to zero.
func (s *Server) ResetStats() {
	e := &s.events
	for _, counter := range []*atomic.Int64{
		&e.accepted, &e.rejected, &e.queryLimit, &e.outputLimit, &e.stalled, &e.idle, &e.evicted, &e.protocolErrors,
	} {
		counter.Store(0)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.traffic = traffic{}
	for _, c := range s.conns {
		s.traffic.add(c, -1)
	}
}

// meter is what a connection shows to other goroutines.
type meter struct {
	bytesIn, bytesOut                          flow
	activeAt                                   atomic.Int64 // by the server's clock
	queryBytes, queryCapacity, outputCapacity  atomic.Int64
	queuedBytes, watchedBytes, subscribedBytes atomic.Int64
}

// flow counts bytes, and the calls that moved them.
type flow struct {
	atomic.Int64
	calls atomic.Int64
}

// publish skips the store, which is the costly part, if nothing has changed.
func publish(gauge *atomic.Int64, value int64) {
	if gauge.Load() != value {
		gauge.Store(value)
	}
}

func (c *Conn) countTraffic(counter *flow, n int) {
	if n > 0 {
		counter.calls.Add(1)
		counter.Add(int64(n))
		publish(&c.meter.activeAt, c.server.clock.Load())
	}
}

func (c *Conn) publishBuffers() {
	publish(&c.meter.queryBytes, int64(c.input.Len()+c.ahead.Len()))
	c.publishMemory(&c.meter.queryCapacity, int64(c.inputBytes()+c.ahead.Cap()))
	c.publishMemory(&c.meter.outputCapacity, int64(c.writer.Cap()))
}

// Usage describes a connection at one moment.
type Usage struct {
	Age, Idle                 time.Duration
	Descriptor                int
	Waiting                   bool // inside Wait
	QueryBytes, QueryCapacity int64
	OutputCapacity            int64
	UnsentBytes               int64
	QueuedBytes               int64 // see SetQueuedBytes
	InterestBytes             int64 // of watched keys and subscriptions
	BytesIn, BytesOut         int64
}

// Usage may be called from any goroutine.
func (c *Conn) Usage() Usage {
	m := &c.meter
	return Usage{
		Age:        time.Since(c.opened),
		Idle:       max(0, time.Duration(c.server.clock.Load()-m.activeAt.Load())),
		Descriptor: c.descriptor,
		Waiting:    c.waiting.Load(),
		QueryBytes: m.queryBytes.Load(), QueryCapacity: m.queryCapacity.Load(),
		OutputCapacity: m.outputCapacity.Load(),
		UnsentBytes:    c.unsentBytes(),
		QueuedBytes:    m.queuedBytes.Load(),
		InterestBytes:  m.interestBytes(),
		BytesIn:        m.bytesIn.Load(), BytesOut: m.bytesOut.Load(),
	}
}

// UnsentChunks returns how many of the output queue's chunks UnsentBytes fill.
func (u Usage) UnsentChunks() int64 { return (u.UnsentBytes + chunkBytes - 1) / chunkBytes }

// MemoryBytes returns the size of all the connection's buffers.
func (u Usage) MemoryBytes() int64 {
	return u.QueryCapacity + u.OutputCapacity + u.UnsentBytes + u.QueuedBytes + u.InterestBytes
}

func (m *meter) interestBytes() int64 { return m.watchedBytes.Load() + m.subscribedBytes.Load() }

func (m *meter) bufferBytes() int64 { return m.queryCapacity.Load() + m.outputCapacity.Load() }

// memoryBytes is Usage().MemoryBytes() without the bodies that other connections hold too.
func (c *Conn) memoryBytes() int64 {
	m := &c.meter
	return m.bufferBytes() + c.sender.queued.Load() + c.pushes.copiedBytes.Load() + m.queuedBytes.Load() + m.interestBytes()
}

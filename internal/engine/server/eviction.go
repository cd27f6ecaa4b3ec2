package server

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/pace"
)

const (
	// ConnectionBytes is about what a connection takes beside its buffers, mostly for its stack.
	ConnectionBytes = 16 << 10
	// minMemoryLimitBytes keeps a tiny limit from closing every client, as in Redis.
	minMemoryLimitBytes = 128 << 10
	// censusRest bounds the work of clients that stay just under the limit.
	censusRest = time.Millisecond
)

// memoryAccount bounds the buffers of all clients together. Connections report only
// their growth, which is rare. A census finds the true total when that may be too much.
type memoryAccount struct {
	limitBytes, connectionRoomBytes atomic.Int64
	// countedBytes is the total at the last census, and grownBytes what has been added since.
	countedBytes, grownBytes atomic.Int64
	censusWanted             chan struct{}
}

// SetMemoryLimit bounds the buffers of all clients together. Past it, those with the most are closed.
func (s *Server) SetMemoryLimit(limitBytes int64) {
	publish(&s.memory.limitBytes, min(max(limitBytes, minMemoryLimitBytes), budget.Unlimited))
}

// SetConnectionRoom bounds the ConnectionBytes of all clients together. Past it, new ones are turned away.
func (s *Server) SetConnectionRoom(sizeBytes int64) {
	publish(&s.memory.connectionRoomBytes, sizeBytes)
}

// MemoryBytes returns the recent size of all clients' buffers.
func (s *Server) MemoryBytes() int64 { return s.memory.countedBytes.Load() }

func (m *memoryAccount) grow(sizeBytes int64) {
	if m.grownBytes.Add(sizeBytes)+m.countedBytes.Load() > m.limitBytes.Load() {
		select {
		case m.censusWanted <- struct{}{}:
		default:
		}
	}
}

// SetEvictable(false) exempts the connection from the limit on all clients' memory.
func (c *Conn) SetEvictable(evictable bool) { c.unevictable.Store(!evictable) }

// IsEvictable may be called from any goroutine.
func (c *Conn) IsEvictable() bool { return !c.unevictable.Load() }

// SetQueuedBytes records what the session keeps for the client, such as the commands of a transaction.
func (c *Conn) SetQueuedBytes(sizeBytes int64) { c.publishMemory(&c.meter.queuedBytes, sizeBytes) }

// SetWatchedBytes records the memory of the client's watched keys.
func (c *Conn) SetWatchedBytes(sizeBytes int64) { c.publishMemory(&c.meter.watchedBytes, sizeBytes) }

// SetSubscribedBytes records the memory of the client's subscriptions.
func (c *Conn) SetSubscribedBytes(sizeBytes int64) {
	c.publishMemory(&c.meter.subscribedBytes, sizeBytes)
}

// publishMemory is publish for a gauge that counts towards the limit.
func (c *Conn) publishMemory(gauge *atomic.Int64, sizeBytes int64) {
	// Small transactions come and go too often to tell the other connections of each.
	const grainShift = 12
	if was := gauge.Load(); was != sizeBytes {
		gauge.Store(sizeBytes)
		if grown := sizeBytes>>grainShift - was>>grainShift; grown > 0 {
			c.server.memory.grow(grown << grainShift)
		}
	}
}

// memoryLimitBytes is the most that this connection could have, were it the only one.
func (c *Conn) memoryLimitBytes() int64 {
	if !c.IsEvictable() {
		return budget.Unlimited
	}
	return c.server.memory.limitBytes.Load()
}

func (c *Conn) evict() {
	c.expel(&c.server.events.evicted, "it had the most memory when all clients together passed their limit; see maxmemory-clients")
}

// shrinkIfIdle has a connection that is between requests give up its buffers, and returns their size.
func (c *Conn) shrinkIfIdle() int64 {
	size := c.meter.bufferBytes()
	if size == 0 || c.working.Load() || c.waiting.Load() || c.unsentBytes() > 0 || c.meter.queryBytes.Load() > 0 {
		return 0
	}
	c.request(wantShrink)
	return size
}

// takeCensus totals the clients' memory, and closes the largest until the rest are within the limit.
func (s *Server) takeCensus(conns []*Conn) {
	type holder struct {
		conn      *Conn
		sizeBytes int64
	}
	m := &s.memory
	m.grownBytes.Store(0)
	var holders []holder
	var total, evictable int64
	var pacer pace.Pacer
	bodies := sharedBodies{}
	for _, c := range conns {
		bodies.count(&c.pushes)
		pacer.Step()
	}
	for _, c := range conns {
		if size := c.memoryBytes() + bodies.partOf(&c.pushes); size > 0 && !c.killed() && !c.hijacked.Load() {
			if total += size; c.IsEvictable() && m.limitBytes.Load() < budget.Unlimited {
				holders = append(holders, holder{c, size})
				evictable += size
			}
		}
		pacer.Step()
	}
	// Empty buffers go before any client does. Freeing some more spares the next censuses.
	if limit := m.limitBytes.Load(); evictable > limit {
		for i := 0; i < len(holders) && evictable > limit-limit/8; i++ {
			freed := min(holders[i].conn.shrinkIfIdle(), holders[i].sizeBytes)
			holders[i].sizeBytes -= freed
			evictable -= freed
			total -= freed
			pacer.Step()
		}
	}
	if excess := evictable - m.limitBytes.Load(); excess > 0 {
		slices.SortFunc(holders, func(a, b holder) int { return cmp.Compare(a.sizeBytes, b.sizeBytes) })
		for i := len(holders) - 1; excess > 0; i-- {
			holders[i].conn.evict()
			excess, total = excess-holders[i].sizeBytes, total-holders[i].sizeBytes
		}
	}
	m.countedBytes.Store(total)
}

// ExpelViewReaders closes the clients that keep a frozen view open by not reading their
// reply, and returns how many there were.
func (s *Server) ExpelViewReaders() (count int) {
	for _, c := range s.Conns() {
		if c.stallsView.Load() {
			c.expel(&s.events.stalled, "the big reply that it had yet to read was holding memory that the node needs")
			count++
		}
	}
	return count
}

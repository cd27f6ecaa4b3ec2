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
	// minMemoryLimitBytes keeps a tiny limit from closing every client, as in Redis.
	minMemoryLimitBytes = 128 << 10
	// censusRest bounds the work of clients that stay just under the limit.
	censusRest = time.Millisecond
)

// memoryAccount bounds the buffers of all clients together. Connections report only
// their growth, which is rare. A census finds the true total when that may be too much.
type memoryAccount struct {
	limitBytes atomic.Int64
	// countedBytes is the total at the last census, and grownBytes what has been added since.
	countedBytes, grownBytes atomic.Int64
	censusWanted             chan struct{}
}

// SetMemoryLimit bounds the buffers of all clients together. Past it, those with the most are closed.
func (s *Server) SetMemoryLimit(limitBytes int64) {
	publish(&s.memory.limitBytes, min(max(limitBytes, minMemoryLimitBytes), budget.Unlimited))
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
	for _, c := range conns {
		if size := c.memoryBytes(); size > 0 && !c.killed() && !c.hijacked.Load() {
			if total += size; c.IsEvictable() && m.limitBytes.Load() < budget.Unlimited {
				holders = append(holders, holder{c, size})
				evictable += size
			}
		}
		pacer.Step()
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

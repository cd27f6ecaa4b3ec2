package keyspace

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/slots"
)

// Counts are running totals of what has happened to keys.
type Counts struct {
	Hits, Misses, Expired, ExpiredFields, Evicted int64
	// Changes only grows, whatever ResetCounts does, so that save points can use it.
	Changes int64
}

type counters struct {
	hits, misses, expired, expiredFields, evicted, changes atomic.Int64
}

// FlushCounts adds the transaction's counts to the keyspace's. Doing so once per
// batch keeps shared counters out of the path of each command.
func (tx *Tx) FlushCounts() {
	add := func(total *atomic.Int64, n int64) {
		if n != 0 {
			total.Add(n)
		}
	}
	c, n := &tx.ks.counters, tx.unflushed
	add(&c.hits, n.Hits)
	add(&c.misses, n.Misses)
	add(&c.expired, n.Expired)
	add(&c.expiredFields, n.ExpiredFields)
	add(&c.evicted, n.Evicted)
	add(&c.changes, n.Changes)
	tx.unflushed = Counts{}
}

// Counts returns the running totals.
func (ks *Keyspace) Counts() Counts {
	c := &ks.counters
	return Counts{c.hits.Load(), c.misses.Load(), c.expired.Load(), c.expiredFields.Load(), c.evicted.Load(), c.changes.Load()}
}

// ResetCounts zeroes the totals, except Changes.
func (ks *Keyspace) ResetCounts() {
	c := &ks.counters
	for _, total := range []*atomic.Int64{&c.hits, &c.misses, &c.expired, &c.expiredFields, &c.evicted} {
		total.Store(0)
	}
}

// UsedBytes returns the memory of the live keys, hidden ones included. This is
// what maxmemory limits; garbage and what only views hold do not count.
func (ks *Keyspace) UsedBytes() (sum int64) {
	for i := range ks.dbs {
		if d := ks.dbs[i].Load(); d != nil {
			sum += d.sizeBytes.Load()
		}
	}
	return sum
}

// Memory says what the arena's memory is for. The parts are read one after another, so
// they add up to ResidentBytes only in a quiet moment.
type Memory struct {
	ResidentBytes int64
	// DataBytes is UsedBytes.
	DataBytes int64
	// LoadingBytes is the data of a sync or a load that has yet to replace it.
	LoadingBytes int64
	// GarbageBytes waits for the lazy-free worker.
	GarbageBytes int64
	// ViewBytes is the old pages of frozen views and values, and results that are being built.
	ViewBytes int64
	// UnusedBytes is the gaps in slabs, and empty slabs.
	UnusedBytes int64
	// WriterWait totals the time that writers have waited for memory to come back.
	WriterWait time.Duration
}

// Memory takes no slot lock.
func (ks *Keyspace) Memory() Memory {
	stats := ks.store.Arena().Stats()
	m := Memory{
		ResidentBytes: stats.SlabBytes + stats.RetainedBytes, DataBytes: ks.UsedBytes(), LoadingBytes: ks.loadingBytes.Load(),
		WriterWait: time.Duration(ks.guard.waited.Load()),
	}
	// A free job counts in full until it ends, whatever it has freed so far.
	beyondData := max(0, stats.UsedBytes-m.DataBytes-m.LoadingBytes)
	m.GarbageBytes = min(ks.free.Stats().PendingBytes, beyondData)
	m.ViewBytes, m.UnusedBytes = beyondData-m.GarbageBytes, max(0, m.ResidentBytes-stats.UsedBytes)
	return m
}

// OpenViews returns how many views of the keyspace are open.
func (ks *Keyspace) OpenViews() int { return len(ks.viewPermits) }

// DatabaseStats describes the visible keys of a database.
type DatabaseStats struct {
	Keys, Volatile int64
	// TimedHashes have a field that expires.
	TimedHashes int64
	// AverageTTLMillis is estimated from a sample.
	AverageTTLMillis int64
}

const ttlSamples = 20

// DatabaseStats describes a database. The caller must hold no slot lock.
func (ks *Keyspace) DatabaseStats(db int) DatabaseStats {
	stats, _ := readTotals(&ks.dbs[db], func(d *database) DatabaseStats {
		return DatabaseStats{Keys: d.keys.total(), Volatile: d.volatile.total(), TimedHashes: d.timedHashes.total()}
	})
	d := ks.dbs[db].Load()
	if d == nil {
		return stats
	}
	now := time.Now().UnixMilli()
	for i := 0; i < ttlSamples && stats.Volatile > 0; i++ {
		slot := d.volatile.pick(stats.Volatile)
		s := ks.lockSlot(slot)
		if t := ks.tableLocked(db, slot); t != nil && t.expiries.count > 0 {
			stats.AverageTTLMillis += max(0, t.expiries.at(rand.IntN(t.expiries.count)).record.expiresAt()-now) / ttlSamples
		}
		s.mu.Unlock()
	}
	return stats
}

// SlotStats returns the keys and bytes of a slot in all databases, hidden or not.
// Drafts count in the bytes only. The caller must hold no slot lock.
func (ks *Keyspace) SlotStats(slot slots.Slot) (keys, sizeBytes int64) {
	s := ks.lockSlot(slot)
	defer s.mu.Unlock()
	for db := range ks.dbs {
		if t := ks.tableLocked(db, slot); t != nil {
			keys += int64(t.index.keys - len(t.drafts))
			sizeBytes += t.sizeBytes()
		}
	}
	return keys, sizeBytes
}

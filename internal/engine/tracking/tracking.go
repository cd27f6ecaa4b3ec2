// Package tracking remembers which clients may have cached which keys, and tells
// them when those keys change. As in Redis, a key is known by name alone, whatever
// its database.
package tracking

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
)

// Client is a connection with tracking on. Any goroutine may call Invalidate,
// under any lock.
type Client interface {
	// Invalidate says that the client with the id origin has changed some keys.
	Invalidate(origin int64, keys ...[]byte)
	// InvalidateAll says that any key may have changed.
	InvalidateAll()
}

// nobody is the origin of an invalidation that no client caused.
const nobody = 0

// Member is a client's place in a Table.
type Member struct {
	// client is nil once it has left. Keys may still list the member until the next sweep.
	client atomic.Pointer[Client]
	serial uint64
	// alone is the readers of every key that only this member has read, which is most keys.
	alone readers
	// reads counts the keys that list the member.
	reads atomic.Int64
	// prefixes is guarded by the lock of the table's broadcasts.
	prefixes []string
}

func (m *Member) invalidate(origin int64, keys ...[]byte) {
	if client := m.client.Load(); client != nil {
		(*client).Invalidate(origin, keys...)
	}
}

// Table is the tracking state of a node. The zero value is ready.
type Table struct {
	shards     [shardCount]shard
	totals     totals
	broadcasts broadcasts

	// mu guards the rest.
	mu         sync.Mutex
	members    map[*Member]struct{}
	lastSerial uint64
	// staleReads is at least the number of reads by members that have left.
	staleReads int64
}

// Join adds a client.
func (t *Table) Join(client Client) *Member {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.members == nil {
		t.members = map[*Member]struct{}{}
	}
	t.lastSerial++
	m := &Member{serial: t.lastSerial}
	m.client.Store(&client)
	m.alone.members = []*Member{m}
	t.members[m] = struct{}{}
	return m
}

// SetPrefixes makes a member hear of every key that starts with one of them, read or not.
func (t *Table) SetPrefixes(m *Member, prefixes []string) { t.broadcasts.set(m, prefixes) }

// Leave removes a member. Its client must ignore any further invalidation.
//
// Nothing lists a member's keys, which would double the table. They are swept out once
// half of all reads are of members that have left, so each read pays for its own removal.
func (t *Table) Leave(m *Member) {
	m.client.Store(nil)
	t.broadcasts.set(m, nil)
	t.mu.Lock()
	delete(t.members, m)
	t.staleReads += m.reads.Load()
	mustSweep := t.staleReads > 0 && 2*t.staleReads >= t.totals.reads.Load()
	if len(t.members) == 0 {
		t.forgetKeysLocked()
	} else if mustSweep {
		t.staleReads = 0
	}
	t.mu.Unlock()
	var pacer pace.Pacer
	for i := 0; mustSweep && i < shardCount; i++ {
		t.shards[i].sweep(&t.totals, &pacer)
	}
}

func shardOf(key []byte) int { return int(page.Hash(key) % shardCount) }

// Limits bound a table. MaxKeys may be 0 for no limit.
type Limits struct{ MaxKeys, MaxBytes int64 }

// Remember notes that a member has read a key, which it must still be holding. Past
// the limits, other keys are invalidated to make room.
func (t *Table) Remember(m *Member, key []byte, limits Limits) {
	home := shardOf(key)
	t.shards[home].add(&t.totals, m, key)
	isOver := func() bool {
		return limits.MaxKeys > 0 && t.totals.keys.Load() > limits.MaxKeys || t.totals.sizeBytes() > limits.MaxBytes
	}
	// Freeing twice what it brought lets the table shrink after a limit has been lowered.
	for i, owed := 1, 2*(keyOverheadBytes+len(key)); owed > 0 && i <= shardCount && isOver(); i++ {
		if victim, ok := t.shards[(home+i)%shardCount].anyKey(); ok {
			t.invalidateReaders(victim, nobody)
			owed -= keyOverheadBytes + len(victim)
		}
	}
}

// Changed invalidates a key that the client with the id origin has changed. Those who hear of
// it by its prefix do so when batch is finished, unless that is nil.
func (t *Table) Changed(key []byte, origin int64, batch *Batch) {
	if t.totals.keys.Load() > 0 {
		t.invalidateReaders(key, origin)
	}
	t.broadcasts.invalidate(key, origin, batch)
}

// HasBroadcasts reports whether a Batch would be of use.
func (t *Table) HasBroadcasts() bool { return t.broadcasts.count.Load() > 0 }

func (t *Table) invalidateReaders(key []byte, origin int64) {
	for _, m := range t.shards[shardOf(key)].take(&t.totals, key) {
		m.invalidate(origin, key)
	}
}

// ChangedAll invalidates every key for every client.
func (t *Table) ChangedAll() {
	t.mu.Lock()
	members := slices.Collect(maps.Keys(t.members))
	t.forgetKeysLocked()
	t.mu.Unlock()
	for _, m := range members {
		if client := m.client.Load(); client != nil {
			(*client).InvalidateAll()
		}
	}
}

func (t *Table) forgetKeysLocked() {
	t.staleReads = 0
	for m := range t.members {
		m.reads.Store(0)
	}
	for i := range t.shards {
		t.shards[i].clear(&t.totals)
	}
}

// Stats counts what a Table holds.
type Stats struct {
	Clients, Keys, Prefixes int64
	// Reads counts each key once for each of its readers.
	Reads int64
	// SizeBytes estimates the memory of the keys.
	SizeBytes int64
}

// Stats returns the counts.
func (t *Table) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Stats{Clients: int64(len(t.members)), Keys: t.totals.keys.Load(), Reads: t.totals.reads.Load(), Prefixes: t.broadcasts.count.Load(), SizeBytes: t.totals.sizeBytes()}
}

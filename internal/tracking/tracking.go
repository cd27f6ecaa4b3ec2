// Package tracking remembers which clients may have cached which keys, and tells
// them when those keys change. As in Redis, a key is known by name alone, whatever
// its database.
package tracking

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/page"
)

// Client is a connection with tracking on. Any goroutine may call Invalidate,
// under any lock.
type Client interface {
	// Invalidate says that the client with the id origin has changed a key.
	Invalidate(key []byte, origin int64)
	// InvalidateAll says that any key may have changed.
	InvalidateAll()
}

// nobody is the origin of an invalidation that no client caused.
const nobody = 0

const shardCount = 64

// Table is the tracking state of a node. The zero value is ready.
type Table struct {
	shards [shardCount]shard
	keys   atomic.Int64
	// broadcasts is replaced, never changed.
	broadcasts atomic.Pointer[[]broadcast]

	// mu guards clients, and changes to broadcasts.
	mu      sync.Mutex
	clients map[Client][]string
}

type shard struct {
	// mu guards readers. A client that has left stays here until its key changes.
	mu      sync.Mutex
	readers map[string]map[Client]struct{}
}

type broadcast struct {
	prefix []byte
	client Client
}

// Join adds a client, or replaces its prefixes. It hears of every key that starts
// with one of them, read or not.
func (t *Table) Join(client Client, prefixes []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.clients == nil {
		t.clients = map[Client][]string{}
	}
	t.clients[client] = prefixes
	if len(prefixes) > 0 {
		t.listBroadcastsLocked()
	}
}

// Leave removes a client, which must ignore any further invalidation.
func (t *Table) Leave(client Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	broadcasting := len(t.clients[client]) > 0
	if delete(t.clients, client); broadcasting {
		t.listBroadcastsLocked()
	}
	if len(t.clients) == 0 {
		t.forgetKeys()
	}
}

func (t *Table) listBroadcastsLocked() {
	var all []broadcast
	for client, prefixes := range t.clients {
		for _, prefix := range prefixes {
			all = append(all, broadcast{[]byte(prefix), client})
		}
	}
	t.broadcasts.Store(&all)
}

func (t *Table) shardOf(key []byte) int { return int(page.Hash(key) % shardCount) }

// Remember notes that a client has read a key, which it must still be holding. Past
// maxKeys, unless that is 0, other keys are invalidated to make room.
func (t *Table) Remember(client Client, key []byte, maxKeys int64) {
	home := t.shardOf(key)
	s := &t.shards[home]
	s.mu.Lock()
	readers := s.readers[string(key)]
	if readers == nil {
		if s.readers == nil {
			s.readers = map[string]map[Client]struct{}{}
		}
		readers = map[Client]struct{}{}
		s.readers[string(key)] = readers
		t.keys.Add(1)
	}
	readers[client] = struct{}{}
	s.mu.Unlock()

	// Two for one lets the table shrink after the limit has been lowered.
	for i, evicted := 1, 0; maxKeys > 0 && t.keys.Load() > maxKeys && evicted < 2 && i <= shardCount; i++ {
		if victim, ok := t.shards[(home+i)%shardCount].anyKey(); ok {
			t.invalidateReaders(victim, nobody)
			evicted++
		}
	}
}

func (s *shard) anyKey() ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.readers {
		return []byte(key), true
	}
	return nil, false
}

// Changed invalidates a key that the client with the id origin has changed.
func (t *Table) Changed(key []byte, origin int64) {
	if t.keys.Load() > 0 {
		t.invalidateReaders(key, origin)
	}
	if all := t.broadcasts.Load(); all != nil {
		for _, b := range *all {
			if bytes.HasPrefix(key, b.prefix) {
				b.client.Invalidate(key, origin)
			}
		}
	}
}

func (t *Table) invalidateReaders(key []byte, origin int64) {
	s := &t.shards[t.shardOf(key)]
	s.mu.Lock()
	readers := s.readers[string(key)]
	if readers != nil {
		delete(s.readers, string(key))
		t.keys.Add(-1)
	}
	s.mu.Unlock()
	for client := range readers {
		client.Invalidate(key, origin)
	}
}

// ChangedAll invalidates every key for every client.
func (t *Table) ChangedAll() {
	t.mu.Lock()
	clients := slices.Collect(maps.Keys(t.clients))
	t.forgetKeys()
	t.mu.Unlock()
	for _, client := range clients {
		client.InvalidateAll()
	}
}

func (t *Table) forgetKeys() {
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		t.keys.Add(-int64(len(s.readers)))
		s.readers = nil
		s.mu.Unlock()
	}
}

// Stats counts what a Table holds.
type Stats struct{ Clients, Keys, Prefixes int64 }

// Stats returns the counts.
func (t *Table) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	stats := Stats{Clients: int64(len(t.clients)), Keys: t.keys.Load()}
	if all := t.broadcasts.Load(); all != nil {
		stats.Prefixes = int64(len(*all))
	}
	return stats
}

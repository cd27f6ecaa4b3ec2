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

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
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
	// mu guards both maps, and each entry for as long as it is in entries.
	mu      sync.Mutex
	entries map[string]*entry
	// readBy lets a client that leaves find its entries without a search.
	readBy map[Client]map[*entry]struct{}
}

// entry is a key and the clients that have read it since it last changed.
type entry struct {
	key     string
	readers map[Client]struct{}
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

// Leave removes a client and the keys that only it has read. The client must
// ignore any further invalidation.
func (t *Table) Leave(client Client) {
	t.unlist(client)
	var pacer pace.Pacer
	for i := range t.shards {
		s := &t.shards[i]
		// Writers wait for the shard's lock, so it is taken for one key at a time.
		for e := range s.takeReads(client) {
			if s.dropReader(e, client) {
				t.keys.Add(-1)
			}
			pacer.Step()
		}
	}
}

func (s *shard) takeReads(client Client) map[*entry]struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	reads := s.readBy[client]
	delete(s.readBy, client)
	return reads
}

// dropReader reports whether the entry went with its last reader.
func (s *shard) dropReader(e *entry, client Client) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.entries[e.key] != e {
		return false
	}
	if delete(e.readers, client); len(e.readers) > 0 {
		return false
	}
	delete(s.entries, e.key)
	return true
}

func (t *Table) unlist(client Client) {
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
	e := s.entries[string(key)]
	if e == nil {
		if s.entries == nil {
			s.entries, s.readBy = map[string]*entry{}, map[Client]map[*entry]struct{}{}
		}
		e = &entry{string(key), map[Client]struct{}{}}
		s.entries[e.key] = e
		t.keys.Add(1)
	}
	if _, known := e.readers[client]; !known {
		if s.readBy[client] == nil {
			s.readBy[client] = map[*entry]struct{}{}
		}
		e.readers[client], s.readBy[client][e] = struct{}{}, struct{}{}
	}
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
	for key := range s.entries {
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
	e := s.entries[string(key)]
	if e == nil {
		s.mu.Unlock()
		return
	}
	delete(s.entries, e.key)
	t.keys.Add(-1)
	for client := range e.readers {
		delete(s.readBy[client], e)
	}
	s.mu.Unlock()
	for client := range e.readers {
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
		t.keys.Add(-int64(len(s.entries)))
		s.entries, s.readBy = nil, nil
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

package tracking

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
)

const (
	// shardCount keeps the copy of a shard's map, under its lock, to a few thousand keys.
	shardCount = 256
	// keyOverheadBytes is a key's part of a half-full map, and the rounding of its name.
	keyOverheadBytes = 56
	readBytes        = 8
)

// readers is the members that have read a key since it last changed, by serial.
type readers struct{ members []*Member }

// totals counts what all shards hold.
type totals struct{ keys, keyBytes, reads atomic.Int64 }

func (t *totals) sizeBytes() int64 {
	return t.keyBytes.Load() + keyOverheadBytes*t.keys.Load() + readBytes*t.reads.Load()
}

// shard is some of the tracked keys.
type shard struct {
	// mu guards the rest, and the readers of each key for as long as it is in byKey.
	mu    sync.Mutex
	byKey map[string]*readers
	// peakKeys is the most that byKey has held. A Go map never shrinks.
	peakKeys        int
	keyBytes, reads int64
}

func (s *shard) countLocked(all *totals, keys, keyBytes, reads int) {
	s.keyBytes += int64(keyBytes)
	s.reads += int64(reads)
	all.keys.Add(int64(keys))
	all.keyBytes.Add(int64(keyBytes))
	all.reads.Add(int64(reads))
}

func (s *shard) add(all *totals, m *Member, key []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.byKey[string(key)]
	if r == nil {
		if s.byKey == nil {
			s.byKey = map[string]*readers{}
		}
		s.byKey[string(key)] = &m.alone
		s.peakKeys = max(s.peakKeys, len(s.byKey))
		s.countLocked(all, 1, len(key), 1)
		m.reads.Add(1)
		return
	}
	place, known := slices.BinarySearchFunc(r.members, m.serial, func(other *Member, serial uint64) int { return cmp.Compare(other.serial, serial) })
	if known {
		return
	}
	if r == &r.members[0].alone {
		r = &readers{slices.Clone(r.members)}
		s.byKey[string(key)] = r
	}
	r.members = slices.Insert(r.members, place, m)
	s.countLocked(all, 0, 0, 1)
	m.reads.Add(1)
}

// take removes a key, and returns its readers.
func (s *shard) take(all *totals, key []byte) []*Member {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.byKey[string(key)]
	if r == nil {
		return nil
	}
	for _, m := range r.members {
		m.reads.Add(-1)
	}
	s.removeLocked(all, string(key), r)
	return r.members
}

func (s *shard) removeLocked(all *totals, key string, r *readers) {
	const minPeakKeys = 64
	delete(s.byKey, key)
	s.countLocked(all, -1, -len(key), -len(r.members))
	if s.peakKeys > minPeakKeys && len(s.byKey) < s.peakKeys/4 {
		s.byKey, s.peakKeys = maps.Collect(maps.All(s.byKey)), len(s.byKey)
	}
}

func (s *shard) anyKey() ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.byKey {
		return []byte(key), true
	}
	return nil, false
}

// sweep removes the members that have left, and the keys that only they had read.
func (s *shard) sweep(all *totals, pacer *pace.Pacer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.byKey {
		steps := s.sweepKeyLocked(all, key)
		// Writers wait for this lock.
		s.mu.Unlock()
		pacer.Steps(steps)
		s.mu.Lock()
	}
}

func (s *shard) sweepKeyLocked(all *totals, key string) (steps int) {
	hasLeft := func(m *Member) bool { return m.client.Load() == nil }
	r := s.byKey[key]
	if r == nil { // the map has been replaced since the sweep began
		return 1
	}
	steps = len(r.members)
	if r == &r.members[0].alone {
		if hasLeft(r.members[0]) {
			s.removeLocked(all, key, r)
		}
		return steps
	}
	r.members = slices.DeleteFunc(r.members, hasLeft)
	s.countLocked(all, 0, 0, len(r.members)-steps)
	if len(r.members) == 0 {
		s.removeLocked(all, key, r)
	}
	return steps
}

func (s *shard) clear(all *totals) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey != nil {
		s.countLocked(all, -len(s.byKey), -int(s.keyBytes), -int(s.reads))
		s.byKey, s.peakKeys = nil, 0
	}
}

package follow

import (
	"hash/maphash"
	"sync"
)

var seed = maphash.MakeSeed()

// keySet knows keys by a hash of 64 bits, so that it takes little memory. Databases are the
// target's. Any goroutine may use it.
type keySet struct {
	mu     sync.Mutex
	hashes map[uint64]struct{}
}

func newKeySet() *keySet { return &keySet{hashes: map[uint64]struct{}{}} }

func hashOf(db int, key string) uint64 { return maphash.String(seed, key) + uint64(db) }

func (s *keySet) add(db int, key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hashes[hashOf(db, key)] = struct{}{}
}

func (s *keySet) has(db int, key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, found := s.hashes[hashOf(db, key)]
	return found
}

// remove reports whether the key was there.
func (s *keySet) remove(db int, key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.hashes)
	if before > 0 {
		delete(s.hashes, hashOf(db, key))
	}
	return len(s.hashes) < before
}

func (s *keySet) len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.hashes)
}

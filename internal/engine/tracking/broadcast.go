package tracking

import (
	"sync"
	"sync/atomic"
)

// broadcasts is the members that hear of every key with some prefix.
type broadcasts struct {
	// count is the number of prefixes of all members.
	count atomic.Int64

	// mu guards byLength, and the prefixes of each member.
	mu sync.RWMutex
	// byLength has the prefixes of each length, so that a key needs one lookup for each length.
	byLength map[int]map[string]map[*Member]struct{}
}

func (b *broadcasts) set(m *Member, prefixes []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, prefix := range m.prefixes {
		ofLength := b.byLength[len(prefix)]
		if delete(ofLength[prefix], m); len(ofLength[prefix]) == 0 {
			delete(ofLength, prefix)
		}
		if len(ofLength) == 0 {
			delete(b.byLength, len(prefix))
		}
	}
	for _, prefix := range prefixes {
		if b.byLength == nil {
			b.byLength = map[int]map[string]map[*Member]struct{}{}
		}
		if b.byLength[len(prefix)] == nil {
			b.byLength[len(prefix)] = map[string]map[*Member]struct{}{}
		}
		ofLength := b.byLength[len(prefix)]
		if ofLength[prefix] == nil {
			ofLength[prefix] = map[*Member]struct{}{}
		}
		ofLength[prefix][m] = struct{}{}
	}
	b.count.Add(int64(len(prefixes) - len(m.prefixes)))
	m.prefixes = prefixes
}

func (b *broadcasts) invalidate(key []byte, origin int64, batch *Batch) {
	if b.count.Load() == 0 {
		return
	}
	b.mu.RLock()
	defer b.mu.RUnlock()
	for length, ofLength := range b.byLength {
		if length <= len(key) {
			for m := range ofLength[string(key[:length])] {
				batch.add(m, key, origin)
			}
		}
	}
}

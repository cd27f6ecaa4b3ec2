package keyspace

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/slots"
)

type interestKey struct {
	db  int
	key string
}

// interest is the clients that watch or wait for one key. Its slot's lock guards it.
type interest struct {
	interestKey
	location location
	watches  []*Watch
	// waiters is in order of arrival.
	waiters []*Waiter
	// turn is the waiter for whom the key is reserved, and turnOver is closed when
	// that ends.
	turn     *Waiter
	turnOver chan struct{}
	// turnTimer runs during a turn that keeps other waiters waiting.
	turnTimer *time.Timer
	// again says that the key changed during a round of turns.
	again bool
}

func (tx *Tx) interestLocked(s *slotState, key []byte, at location) *interest {
	t := s.ensureTrafficLocked()
	in := t.interests[interestKey{tx.db, string(key)}]
	if in == nil {
		if t.interests == nil {
			t.interests = map[interestKey]*interest{}
		}
		in = &interest{interestKey: interestKey{tx.db, string(key)}, location: at}
		t.interests[in.interestKey] = in
		tx.ks.interests.Add(1)
		tx.ks.interesting.mark(at.slot)
	}
	return in
}

func (ks *Keyspace) tidyInterestLocked(s *slotState, in *interest) {
	if len(in.watches) == 0 && len(in.waiters) == 0 {
		delete(s.traffic.interests, in.interestKey)
		ks.interests.Add(-1)
		if len(s.traffic.interests) == 0 {
			ks.interesting.unmark(in.location.slot)
		}
		s.tidyTrafficLocked()
	}
}

// recordLocked returns the key's record, expired or not.
func (ks *Keyspace) recordLocked(db int, in *interest) record {
	if t := ks.tableLocked(db, in.location.slot); t != nil {
		return t.index.find(in.location.hash, []byte(in.key))
	}
	return 0
}

// signal tells those interested in a key that it has changed.
func (tx *Tx) signal(key []byte, at location) {
	if tx.ks.interests.Load() == 0 {
		return
	}
	s := tx.enter(at.slot)
	if s.traffic != nil {
		if in := s.traffic.interests[interestKey{tx.db, string(key)}]; in != nil {
			tx.signalLocked(in)
		}
	}
	tx.leave(s)
}

func (tx *Tx) signalLocked(in *interest) {
	for _, w := range in.watches {
		w.touched.Store(true)
	}
	if len(in.waiters) > 0 && (len(tx.ready) == 0 || tx.ready[len(tx.ready)-1] != in) {
		tx.ready = append(tx.ready, in)
	}
}

// eachInterest visits the interests in some slots, each under its slot's lock.
func (ks *Keyspace) eachInterest(within slots.Set, visit func(*interest)) {
	if ks.interests.Load() == 0 {
		return
	}
	for slot := range ks.interesting.all() {
		if !within.Has(slot) {
			continue
		}
		s := ks.lockSlot(slot)
		if s.traffic != nil {
			for _, in := range s.traffic.interests {
				visit(in)
			}
		}
		s.mu.Unlock()
	}
}

// Watch is one client's watched keys. The zero value watches nothing.
type Watch struct {
	touched   atomic.Bool
	interests []*interest
	sizeBytes int64
}

// watchedKeyBytes is about what a watched key takes beside its name.
const watchedKeyBytes = 256

// SizeBytes estimates the memory of the watched keys.
func (w *Watch) SizeBytes() int64 { return w.sizeBytes }

// Watch adds a key that the transaction holds to w.
func (tx *Tx) Watch(w *Watch, key []byte) {
	at := tx.held(key)
	// A key that has expired already must not count as a change later.
	tx.lookup(key, at)
	s := tx.enter(at.slot)
	defer tx.leave(s)
	if in := tx.interestLocked(s, key, at); !slices.Contains(in.watches, w) {
		in.watches = append(in.watches, w)
		w.interests = append(w.interests, in)
		w.sizeBytes += int64(watchedKeyBytes + len(key))
	}
}

// AppendKeys appends the watched keys to keys.
func (w *Watch) AppendKeys(keys [][]byte) [][]byte {
	for _, in := range w.interests {
		keys = append(keys, []byte(in.key))
	}
	return keys
}

// Untouched reports whether no watched key has changed or expired. The
// transaction must hold them all.
func (tx *Tx) Untouched(w *Watch) bool {
	selected := tx.db
	for _, in := range w.interests {
		tx.db = in.db
		tx.lookup([]byte(in.key), in.location)
	}
	tx.db = selected
	return !w.touched.Load()
}

// Unwatch empties w. The transaction must be idle or hold the watched keys.
func (tx *Tx) Unwatch(w *Watch) {
	for _, in := range w.interests {
		s := tx.enter(in.location.slot)
		in.watches = slices.DeleteFunc(in.watches, func(other *Watch) bool { return other == w })
		tx.ks.tidyInterestLocked(s, in)
		tx.leave(s)
	}
	w.interests, w.sizeBytes = nil, 0
	w.touched.Store(false)
}

// Interest counts the keys that clients wait for or watch.
type Interest struct {
	Awaited, Watched int64
	// AwaitedByGroups are those whose deletion would end a wait.
	AwaitedByGroups int64
}

// Interest visits every such key. The caller must hold no slot lock.
func (ks *Keyspace) Interest() (total Interest) {
	ks.eachInterest(slots.Every(), func(in *interest) {
		total.Awaited += int64(min(len(in.waiters), 1))
		total.Watched += int64(min(len(in.watches), 1))
		if slices.ContainsFunc(in.waiters, func(w *Waiter) bool { return len(w.needs) > 0 && w.needs[0].Grouped }) {
			total.AwaitedByGroups++
		}
	})
	return total
}

package keyspace

import (
	"slices"
	"time"

	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

const (
	// turnLimit is how long a woken waiter may keep a newcomer from its key. One that is
	// slower, say because its socket is stuck, loses its turn.
	turnLimit = 100 * time.Millisecond
	// queuedTurnSteps of turnLimit are how long it may keep the waiters behind it. A stall
	// of the whole process uses up only one step, and does not reorder the queue.
	queuedTurnSteps = 20
)

// Waiter is a client blocked until one of its keys holds a value of some kind.
//
// When a key becomes ready, its waiters get a turn each, oldest first. A turn
// wakes the waiter, which runs its command again, and keeps everybody else off
// the key meanwhile. So, as in Redis, no newcomer overtakes a blocked client.
type Waiter struct {
	kind      value.Kind
	woken     chan struct{}
	interests []*interest
	// needs goes with interests, for a reader of streams.
	needs []StreamNeed
}

// StreamNeed is what a blocked reader waits for in one stream: entries that its consumer
// group has not been given or, if it has no group, entries after an id.
type StreamNeed struct {
	Group   string
	Grouped bool
	After   value.StreamID
}

// isMetBy reports whether the reader has something to hear, such as that its group is gone.
func (n StreamNeed) isMetBy(stream *value.Stream) bool {
	after := n.After
	if n.Grouped {
		group, exists := stream.Group([]byte(n.Group))
		if !exists {
			return true
		}
		after = group.LastID
	}
	return stream.CountThrough(after) < stream.Len()
}

// Woken receives when the waiter should run its command again.
func (w *Waiter) Woken() <-chan struct{} { return w.woken }

// Wake makes the waiter run its command again. Any goroutine may call it.
func (w *Waiter) Wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

// Enqueue starts waiting for keys that the transaction holds. A reader of streams gives a
// need for each key, and is not woken by changes that leave it unmet.
func (tx *Tx) Enqueue(kind value.Kind, keys [][]byte, needs ...StreamNeed) *Waiter {
	w := &Waiter{kind: kind, woken: make(chan struct{}, 1)}
	for i, key := range keys {
		at := tx.held(key)
		s := tx.enter(at.slot)
		if in := tx.interestLocked(s, key, at); len(in.waiters) == 0 || in.waiters[len(in.waiters)-1] != w {
			in.waiters = append(in.waiters, w)
			w.interests = append(w.interests, in)
			if len(needs) > 0 {
				w.needs = append(w.needs, needs[i])
			}
		} else if len(needs) > 0 {
			w.needs[slices.Index(w.interests, in)] = StreamNeed{} // named twice: any entry may do
		}
		tx.leave(s)
	}
	return w
}

// PassTurns gives up w's turns after a retry that found nothing, and keeps its
// places in the queues. The transaction must hold its keys.
func (tx *Tx) PassTurns(w *Waiter) {
	tx.Settle()
	for _, in := range w.interests {
		s := tx.enter(in.location.slot)
		if in.turn == w {
			tx.ks.nextTurnLocked(in, slices.Index(in.waiters, w)+1)
		}
		tx.leave(s)
	}
}

// Dequeue ends a wait. The transaction must be idle or hold the waiter's keys.
func (tx *Tx) Dequeue(w *Waiter) {
	tx.Settle()
	for _, in := range w.interests {
		s := tx.enter(in.location.slot)
		place := slices.Index(in.waiters, w)
		in.waiters = slices.Delete(in.waiters, place, place+1)
		if in.turn == w {
			tx.ks.nextTurnLocked(in, place)
		}
		tx.ks.tidyInterestLocked(s, in)
		tx.leave(s)
	}
	w.interests = nil
}

func (tx *Tx) startTurns() {
	for _, in := range tx.ready {
		s := tx.enter(in.location.slot)
		if in.turn != nil {
			in.again = true
		} else if len(in.waiters) > 0 {
			tx.ks.nextTurnLocked(in, 0)
		}
		tx.leave(s)
	}
	clear(tx.ready)
	tx.ready = tx.ready[:0]
}

// nextTurnLocked ends the current turn, if any, and gives one to the first waiter
// from place on that the key can serve.
func (ks *Keyspace) nextTurnLocked(in *interest, place int) {
	t := ks.slots[in.location.slot].traffic
	if in.turn != nil {
		if in.turnTimer != nil {
			in.turnTimer.Stop()
		}
		close(in.turnOver)
		in.turn, in.turnOver, in.turnTimer = nil, nil, nil
		t.turns = slices.DeleteFunc(t.turns, func(other *interest) bool { return other == in })
	}
	servable := ks.servableLocked(in)
	next := slices.IndexFunc(in.waiters[place:], servable)
	if next < 0 && in.again {
		in.again, place = false, 0
		next = slices.IndexFunc(in.waiters, servable)
	}
	if next >= 0 {
		in.turn, in.turnOver = in.waiters[place+next], make(chan struct{})
		t.turns = append(t.turns, in)
		in.turn.Wake()
		if len(in.waiters) > 1 {
			ks.limitTurnLocked(in, queuedTurnSteps)
		}
	}
}

// maxRememberedNeeds is more consumer groups than one stream tends to have waiting.
const maxRememberedNeeds = 8

// servableLocked returns the test for whether a waiter is worth waking. The consumers of
// one group all have the same need, so the stream is asked once for them all.
func (ks *Keyspace) servableLocked(in *interest) func(*Waiter) bool {
	r, kind := ks.recordLocked(in.db, in), value.KindNone
	if r != 0 {
		kind = r.kind()
	}
	// A long transaction may be changing the stream, and its readers must hear if it is gone.
	if kind != value.KindStream || ks.borrowedLocked(&ks.slots[in.location.slot]) {
		return func(w *Waiter) bool { return w.kind == kind || w.kind == value.KindStream }
	}
	stream := r.value(ks.store)
	var unmet []StreamNeed
	return func(w *Waiter) bool {
		if w.kind != value.KindStream || w.needs == nil {
			return w.kind == value.KindStream
		}
		need := w.needs[slices.Index(w.interests, in)]
		if slices.Contains(unmet, need) {
			return false
		}
		if need.isMetBy(stream.Stream()) {
			return true
		}
		unmet = append(unmet[:min(len(unmet), maxRememberedNeeds-1)], need)
		return false
	}
}

// limitTurnLocked ends the current turn after so many steps, for the sake of the
// other waiters. A newcomer brings a timer of its own.
func (ks *Keyspace) limitTurnLocked(in *interest, steps int) {
	turnOver := in.turnOver
	in.turnTimer = time.AfterFunc(turnLimit, func() {
		s := ks.lockSlot(in.location.slot)
		defer s.mu.Unlock()
		switch {
		case in.turnOver != turnOver || ks.stopping():
		case steps > 1:
			ks.limitTurnLocked(in, steps-1)
		default:
			ks.nextTurnLocked(in, slices.Index(in.waiters, in.turn)+1)
		}
	})
}

func (ks *Keyspace) revokeTurn(blocked obstacle) {
	in := blocked.turn
	s := ks.lockSlot(in.location.slot)
	defer s.mu.Unlock()
	if in.turnOver == blocked.cleared {
		ks.nextTurnLocked(in, slices.Index(in.waiters, in.turn)+1)
	}
}

// WakeWaiters makes the clients blocked on some slots run their commands again,
// so that they notice a change of role or ownership.
func (ks *Keyspace) WakeWaiters(within slots.Set) {
	ks.eachInterest(within, func(in *interest) {
		for _, w := range in.waiters {
			w.Wake()
		}
	})
}

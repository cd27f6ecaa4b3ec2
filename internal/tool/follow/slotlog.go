package follow

import (
	"sync"
	"time"

	"github.com/sluice/sluice/slots"
)

// slotLog keeps, for each slot, what decides whether its commands can be replayed. Any
// goroutine may use it.
type slotLog struct {
	mu     sync.Mutex
	bySlot [slots.Count]slotRecord
}

type slotRecord struct {
	// last is the stream that has most recently brought something, and otherAt is when another one did.
	last            *stream
	lastAt, otherAt time.Time
	hasFieldExpiry  bool
}

// note must be called before a snapshot's key, a command or a copy from a stream's shard is written.
func (l *slotLog) note(s *stream, slot slots.Slot, hasFieldExpiry bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &l.bySlot[slot]
	if r.last != s {
		r.last, r.otherAt = s, r.lastAt
	}
	r.lastAt, r.hasFieldExpiry = time.Now(), r.hasFieldExpiry || hasFieldExpiry
}

// hasOtherSince reports whether another stream has brought something after a moment.
func (l *slotLog) hasOtherSince(s *stream, slot slots.Slot, moment time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &l.bySlot[slot]
	return r.otherAt.After(moment) || r.last != s && r.lastAt.After(moment)
}

func (l *slotLog) hasFieldExpiry(slot slots.Slot) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bySlot[slot].hasFieldExpiry
}

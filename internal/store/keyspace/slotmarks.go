package keyspace

import (
	"iter"
	"math/bits"
	"sync/atomic"

	"github.com/sluice/sluice/slots"
)

// slotMarks is a set of slots that can be read without a lock. It lets work on all slots
// skip those that have nothing for it. A slot's mark changes only under that slot's lock.
type slotMarks [slots.Count / 64]atomic.Uint64

func (m *slotMarks) mark(slot slots.Slot) {
	// The look spares other processors the loss of the cache line.
	if word, bit := &m[slot/64], uint64(1)<<(slot%64); word.Load()&bit == 0 {
		word.Or(bit)
	}
}

func (m *slotMarks) unmark(slot slots.Slot) { m[slot/64].And(^(1 << (slot % 64))) }

// all yields, in order, at least the slots that stay marked meanwhile.
func (m *slotMarks) all() iter.Seq[slots.Slot] {
	return func(yield func(slots.Slot) bool) {
		for i := range m {
			for word := m[i].Load(); word != 0; word &= word - 1 {
				if !yield(slots.Slot(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

package keyspace

import (
	"sync"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/slots"
)

// slotLock is a mutex that only lockSlot and lockSlotIfFree take, so that flushLocks knows
// of every holder.
//
// A holder marks its slot in Keyspace.lockedLately before it reads anything, and a caller of
// flushLocks announces itself before it reads the marks. So either the holder sees the
// announcement, or flushLocks sees the mark and waits for the holder.
type slotLock struct{ mutex sync.Mutex }

func (l *slotLock) Unlock() { l.mutex.Unlock() }

func (ks *Keyspace) lockSlot(slot slots.Slot) *slotState {
	s := &ks.slots[slot]
	s.mu.mutex.Lock()
	ks.lockedLately.mark(slot)
	return s
}

// lockSlotIfFree reports whether it took the lock.
func (ks *Keyspace) lockSlotIfFree(slot slots.Slot) bool {
	if !ks.slots[slot].mu.mutex.TryLock() {
		return false
	}
	ks.lockedLately.mark(slot)
	return true
}

func (ks *Keyspace) prefetchSlot(slot slots.Slot) { arena.RefOf(&ks.slots[slot]).Prefetch(1) }

// flushLocks returns once every transaction that held a slot lock at the call has let go
// of it. It visits only the slots that have been locked since the last call.
func (ks *Keyspace) flushLocks() {
	for slot := range ks.lockedLately.all() {
		lock := &ks.slots[slot].mu.mutex
		lock.Lock()
		ks.lockedLately.unmark(slot)
		lock.Unlock()
	}
}

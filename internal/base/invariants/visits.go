package invariants

import "sync/atomic"

// The counts are for the whole process, so they mean something only while one client runs.
var visits, mostLockedVisits atomic.Int64

// Visit counts elements of a value, or work that takes as long.
func Visit(elements int) {
	if Enabled {
		visits.Add(int64(elements))
	}
}

// LockedWork measures how many elements are visited while a slot's lock is held.
type LockedWork struct{ visitsBefore int64 }

// Begin follows the taking of the lock.
func (w *LockedWork) Begin() {
	if Enabled {
		w.visitsBefore = visits.Load()
	}
}

// End precedes its release.
func (w *LockedWork) End() {
	if Enabled {
		if count := visits.Load() - w.visitsBefore; count > mostLockedVisits.Load() {
			mostLockedVisits.Store(count)
		}
	}
}

// TakeMostLockedVisits returns the most visits under one hold of a lock since the last call.
func TakeMostLockedVisits() int64 { return mostLockedVisits.Swap(0) }

package budget

import (
	"runtime"
	"runtime/debug"
	"time"
)

const (
	// minGainBytes is the least that is worth a collection.
	minGainBytes = 16 << 20
	// A heap above recheckBytes is collected every recheckInterval, since memory can become
	// garbage with no sign of it.
	recheckBytes    = 48 << 20
	recheckInterval = 10 * time.Second
	// After a collection comes a rest of so many times its length.
	restFactor, urgentRestFactor = 50, 10
	minRest, minUrgentRest       = 2 * time.Second, 200 * time.Millisecond
)

// Shrinker returns Go's garbage to the OS after a burst. The runtime collects only while
// something allocates, or every two minutes. The zero value is ready.
type Shrinker struct {
	// These are as of the last time that it shrank the heap.
	settledBytes, settledHeldBytes int64
	settledAt                      time.Time
	took                           time.Duration

	collections int64
}

// Check shrinks the heap if that is due. heldBytes estimates what the node's parts hold in
// it, whose fall shows that there is garbage. urgent says that the process is over its budget.
func (s *Shrinker) Check(heldBytes int64, urgent bool) {
	start := time.Now()
	if !s.isDue(ReadRuntime(), heldBytes, urgent, start) {
		return
	}
	runtime.GC() // what a sync.Pool holds takes two collections
	debug.FreeOSMemory()
	s.settle(ReadRuntime(), heldBytes, start, time.Now())
}

func (s *Shrinker) settle(now Runtime, heldBytes int64, start, end time.Time) {
	*s = Shrinker{settledBytes: now.ResidentBytes, settledHeldBytes: heldBytes, settledAt: end, took: end.Sub(start), collections: now.Collections}
}

func (s *Shrinker) isDue(now Runtime, heldBytes int64, urgent bool, at time.Time) bool {
	rested, isBusy := at.Sub(s.settledAt), now.Collections != s.collections
	s.collections = now.Collections
	switch {
	case urgent:
		return rested > max(minUrgentRest, urgentRestFactor*s.took)
	case rested < max(minRest, restFactor*s.took):
		return false
	case isBusy:
		// The runtime is collecting by itself, and will soon use again what it has.
		return now.ResidentBytes > 2*now.GoalBytes+2*minGainBytes
	}
	expected := s.settledBytes - max(0, s.settledHeldBytes-heldBytes)
	return now.ResidentBytes > max(expected, minGainBytes)+minGainBytes || now.ResidentBytes > recheckBytes && rested > recheckInterval
}

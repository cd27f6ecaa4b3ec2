package budget

import (
	"runtime/debug"
	"runtime/metrics"
)

// Runtime is the memory of Go's runtime: buffers, the change log, stacks and garbage.
type Runtime struct {
	// ResidentBytes is what it has from the OS.
	ResidentBytes int64
	// NeededBytes is what it could make do with, as of the latest collection.
	NeededBytes int64
	// GoalBytes is the size of the heap at which the next collection ends.
	GoalBytes   int64
	Collections int64
}

// ReadRuntime does not stop the world.
func ReadRuntime() Runtime {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/unused:bytes"}, {Name: "/memory/classes/heap/free:bytes"},
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/goal:bytes"}, {Name: "/gc/cycles/total:gc-cycles"},
	}
	metrics.Read(samples)
	at := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	resident, heap, live := at(0)-at(1), at(2)+at(3)+at(4), at(5)
	return Runtime{ResidentBytes: resident, NeededBytes: resident - heap + live + live/4, GoalBytes: at(6), Collections: at(7)}
}

// SoftLimit sets the runtime's soft limit, but never above that of GOMEMLIMIT. It is not
// safe for concurrent use.
type SoftLimit struct {
	originalBytes, currentBytes int64
}

// NewSoftLimit changes nothing yet.
func NewSoftLimit() *SoftLimit {
	original := debug.SetMemoryLimit(-1)
	return &SoftLimit{originalBytes: original, currentBytes: original}
}

// Set ignores small changes, since each one stops the world for a moment.
func (l *SoftLimit) Set(limitBytes int64) {
	if limitBytes >= Unlimited || limitBytes > l.originalBytes {
		limitBytes = l.originalBytes
	}
	if change := limitBytes - l.currentBytes; max(change, -change) > limitBytes/16 {
		debug.SetMemoryLimit(limitBytes)
		l.currentBytes = limitBytes
	}
}

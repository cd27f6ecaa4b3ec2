package servercmd

import (
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
)

// footprintLifetime is how often Redis samples its resident memory.
const footprintLifetime = 100 * time.Millisecond

// footprint is the memory figures that take system calls or the runtime's metrics, in bytes.
type footprint struct {
	runtime  int64 // Go's: buffers, the change log, stacks
	resident int64
	system   int64
}

// recentFootprint spares clients that ask often the cost of measuring.
type recentFootprint struct {
	mu          sync.Mutex
	latest      footprint
	measuredAt  time.Time
	mappedBytes int64
}

// get also measures anew if the arena has grown or shrunk, so that the figures agree with the data's.
func (r *recentFootprint) get(mappedBytes int64) footprint {
	r.mu.Lock()
	defer r.mu.Unlock()
	if mappedBytes != r.mappedBytes || time.Since(r.measuredAt) >= footprintLifetime {
		r.latest, r.measuredAt, r.mappedBytes = measureFootprint(mappedBytes), time.Now(), mappedBytes
	}
	return r.latest
}

func measureFootprint(mappedBytes int64) footprint {
	f := footprint{runtime: budget.ReadRuntime().ResidentBytes, system: systemMemoryBytes()}
	var known bool
	if f.resident, known = residentBytes(); !known {
		f.resident = mappedBytes + f.runtime
	}
	return f
}

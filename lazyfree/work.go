package lazyfree

import (
	"slices"
	"sync"
	"time"
)

const (
	// bigJobBytes is the size from which a free job is worth listing by itself.
	bigJobBytes = 8 << 20
	maxBigJobs  = 16
)

// Work totals finished jobs.
type Work struct {
	Jobs, Bytes int64
	// Took is the time that they ran, without their time in the queue.
	Took time.Duration
}

// Plus returns the sum of two totals.
func (w Work) Plus(other Work) Work {
	return Work{Jobs: w.Jobs + other.Jobs, Bytes: w.Bytes + other.Bytes, Took: w.Took + other.Took}
}

// BigJob is a finished free job of many bytes.
type BigJob struct {
	Kind  Kind
	Bytes int64
	Ended time.Time
	Took  time.Duration
}

// record is what the free queue has done.
type record struct {
	mu      sync.Mutex
	byKind  [kindCount]Work
	bigJobs []BigJob // oldest first
}

func (r *record) add(job Job, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byKind[job.Kind] = r.byKind[job.Kind].Plus(Work{Jobs: 1, Bytes: job.Bytes, Took: took})
	if job.Bytes >= bigJobBytes {
		r.bigJobs = append(r.bigJobs[max(0, len(r.bigJobs)-maxBigJobs+1):], BigJob{Kind: job.Kind, Bytes: job.Bytes, Ended: time.Now(), Took: took})
	}
}

// Freed returns what the free queue has done of one kind. Jobs done inline do not appear.
func (w *Workers) Freed(kind Kind) Work {
	w.record.mu.Lock()
	defer w.record.mu.Unlock()
	return w.record.byKind[kind]
}

// FreedInAll is Freed for all kinds together.
func (w *Workers) FreedInAll() Work { return w.free.Done() }

// BigJobs returns the latest big free jobs, oldest first.
func (w *Workers) BigJobs() []BigJob {
	w.record.mu.Lock()
	defer w.record.mu.Unlock()
	return slices.Clone(w.record.bigJobs)
}

// Package lazyfree runs the work that no client should wait for: freeing
// memory, syncing files and closing them.
//
// Each kind has its own first-in, first-out queue and its own worker, so a slow
// disk never delays freeing and a huge free never delays an fsync. Jobs cannot
// be cancelled, and Stop runs all that are queued.
package lazyfree

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// InlineEffort is the number of blocks up to which freeing on the spot is
// cheaper than queueing a job.
const InlineEffort = 64

// Kind says what a free job releases.
type Kind uint8

// The kinds of free job.
const (
	Value Kind = iota
	Database
	SlotTables
	// ReplacedData is a database whose place a full sync or a reload has taken, or the
	// unfinished one of a sync that failed.
	ReplacedData
	// View is what only a frozen view was keeping. Its size is not known.
	View
	kindCount
)

var kindNames = [kindCount]string{"value", "flush", "slots", "replaced", "view"}

// String returns one word for the cause of such jobs.
func (k Kind) String() string { return kindNames[k] }

// Kinds returns every kind.
func Kinds() []Kind { return []Kind{Value, Database, SlotTables, ReplacedData, View} }

// Job releases memory that nothing refers to any more.
type Job struct {
	Kind Kind
	// Objects is the number of keys released.
	Objects int64
	// Bytes estimates the memory released.
	Bytes int64
	// Effort is the number of blocks released.
	Effort int64
	// Release does the work. It should yield every so often.
	Release func()
}

// Stats counts the work of the free queue. Jobs done inline do not appear.
type Stats struct {
	PendingObjects, PendingBytes int64
	FreedObjects                 int64
	// Finished jobs. DatabaseJobs includes ReplacedData, and SlotTableJobs includes View.
	ValueJobs, DatabaseJobs, SlotTableJobs int64
}

// Workers is the three queues and their workers.
type Workers struct {
	// Fsync is the queue for syncing files.
	Fsync *Queue
	// Close is the queue for closing and unlinking files.
	Close *Queue

	free                         *Queue
	pendingObjects, pendingBytes atomic.Int64
	freedObjects                 atomic.Int64
	record                       record
}

// Start starts the workers.
func Start() *Workers {
	return &Workers{Fsync: startQueue(), Close: startQueue(), free: startQueue()}
}

// Free releases a job's memory: at once if its effort is at most InlineEffort,
// otherwise on the worker. It blocks while the queue is full, so the caller must
// hold no lock that clients need.
func (w *Workers) Free(job Job) {
	if job.Kind >= kindCount {
		panic(fmt.Sprintf("lazyfree: unknown job kind %d", job.Kind))
	}
	if job.Effort <= InlineEffort {
		job.Release()
		return
	}
	w.pendingObjects.Add(job.Objects)
	w.pendingBytes.Add(job.Bytes)
	w.free.SubmitSized(job.Bytes, func() {
		began := time.Now()
		job.Release()
		w.record.add(job, time.Since(began))
		w.freedObjects.Add(job.Objects)
		w.pendingBytes.Add(-job.Bytes)
		w.pendingObjects.Add(-job.Objects)
	})
}

// Backlog returns the number of free jobs queued or running.
func (w *Workers) Backlog() int { return w.free.Pending() }

// DrainFree waits until the free jobs queued so far are done.
func (w *Workers) DrainFree(ctx context.Context) error { return w.free.Drain(ctx) }

// Stats reads the counters of the free queue.
func (w *Workers) Stats() Stats {
	return Stats{
		PendingObjects: w.pendingObjects.Load(),
		PendingBytes:   w.pendingBytes.Load(),
		FreedObjects:   w.freedObjects.Load(),
		ValueJobs:      w.Freed(Value).Jobs,
		DatabaseJobs:   w.Freed(Database).Jobs + w.Freed(ReplacedData).Jobs,
		SlotTableJobs:  w.Freed(SlotTables).Jobs + w.Freed(View).Jobs,
	}
}

// ResetStats zeroes the counts of finished work.
func (w *Workers) ResetStats() {
	w.freedObjects.Store(0)
	for _, q := range []*Queue{w.free, w.Fsync, w.Close} {
		q.resetWork()
	}
	w.record.mu.Lock()
	defer w.record.mu.Unlock()
	clear(w.record.byKind[:])
}

// Stop finishes the queued jobs and ends the workers. Later jobs run on their
// caller's goroutine.
func (w *Workers) Stop() {
	w.free.stop()
	w.Fsync.stop()
	w.Close.stop()
}

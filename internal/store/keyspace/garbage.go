package keyspace

import (
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
)

// maxDiscardBacklog is far below the length at which the free queue makes callers wait.
const maxDiscardBacklog = 256

// spareReleasers holds a token for each goroutine that releases a value past a
// backlog. They compete for processors, so the bound is for the whole process.
var spareReleasers = make(chan struct{}, 64)

// garbage is memory that a transaction frees or queues once it holds no keys.
type garbage struct {
	job  lazyfree.Job
	lazy bool
}

func valueJob(v value.Value) lazyfree.Job {
	return lazyfree.Job{Kind: lazyfree.Value, Objects: 1, Bytes: v.Usage().Bytes, Effort: v.FreeEffort(), Release: v.Release}
}

func (tx *Tx) drop(v *value.Value, lazy bool) {
	if v.FreeEffort() <= lazyfree.InlineEffort {
		v.Release()
		return
	}
	tx.garbage = append(tx.garbage, garbage{valueJob(*v), lazy})
	*v = value.Value{}
}

// Discard releases a value that the caller owns, such as a scratch result or the
// part cut off a list. It may be called under the transaction's locks.
func (tx *Tx) Discard(v value.Value) {
	if tx.mode == idle {
		tx.ks.Discard(v)
	} else {
		tx.drop(&v, tx.ks.config.Get().LazyFreeServerDel)
	}
}

func (tx *Tx) disposeGarbage() {
	for _, g := range tx.garbage {
		if g.lazy || tx.Replays {
			tx.ks.free.Free(g.job)
		} else {
			g.job.Release()
		}
	}
	tx.garbage = nil
}

// Discard releases a value that the caller owns, such as a frozen clone: on the
// spot if it is small, else in the background. It never waits for others' jobs:
// if the background is saturated, the caller does the work.
func (ks *Keyspace) Discard(v value.Value) {
	if v.FreeEffort() <= lazyfree.InlineEffort {
		v.Release()
		return
	}
	job := valueJob(v)
	// Releasing a clone usually frees nothing, so it counts as neither objects nor
	// bytes, and must not fill the queue behind a job that takes seconds.
	job.Objects, job.Bytes = 0, 0
	if ks.free.Backlog() < maxDiscardBacklog {
		ks.free.Free(job)
		return
	}
	select {
	case spareReleasers <- struct{}{}:
		ks.background.Go(func() {
			job.Release()
			<-spareReleasers
		})
	default:
		job.Release()
	}
}

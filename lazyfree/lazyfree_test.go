package lazyfree

import (
	"context"
	"errors"
	"slices"
	"testing"
)

func start(t *testing.T) *Workers {
	w := Start()
	t.Cleanup(w.Stop)
	return w
}

func TestSmallJobsRunInlineAndBigOnesAreCounted(t *testing.T) {
	w := start(t)
	freed := false
	w.Free(Job{Kind: Value, Objects: 1, Effort: InlineEffort, Release: func() { freed = true }})
	if !freed || w.Stats() != (Stats{}) {
		t.Fatalf("small job: freed %v, stats %+v", freed, w.Stats())
	}

	proceed := make(chan struct{})
	for _, kind := range []Kind{Value, Database, SlotTables} {
		w.Free(Job{Kind: kind, Objects: 10, Bytes: 100, Effort: InlineEffort + 1, Release: func() { <-proceed }})
	}
	if got, want := w.Stats(), (Stats{PendingObjects: 30, PendingBytes: 300}); got != want {
		t.Errorf("while blocked: %+v, want %+v", got, want)
	}
	close(proceed)
	if err := w.DrainFree(t.Context()); err != nil {
		t.Fatal(err)
	}
	if got, want := w.Stats(), (Stats{FreedObjects: 30, ValueJobs: 1, DatabaseJobs: 1, SlotTableJobs: 1}); got != want {
		t.Errorf("after draining: %+v, want %+v", got, want)
	}
}

func TestAStuckQueueDelaysNoOther(t *testing.T) {
	w := start(t)
	proceed := make(chan struct{})
	defer close(proceed)
	w.Fsync.Submit(func() { <-proceed })
	w.Close.Submit(func() {})
	w.Free(Job{Effort: 1000, Release: func() {}})
	if err := errors.Join(w.Close.Drain(t.Context()), w.DrainFree(t.Context())); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	go cancel()
	if err := w.Fsync.Drain(ctx); !errors.Is(err, context.Canceled) || w.Fsync.Pending() != 1 {
		t.Errorf("draining the stuck queue: %v, with %d pending", err, w.Fsync.Pending())
	}
}

func TestJobsRunInOrderWithinTheBoundAndStopLosesNone(t *testing.T) {
	w := Start()
	var order []int
	for i := range 3 * maxQueuedJobs {
		w.Close.Submit(func() { order = append(order, i) })
		if pending := w.Close.Pending(); pending > maxQueuedJobs {
			t.Fatalf("%d jobs are pending", pending)
		}
	}
	w.Stop()
	w.Close.Submit(func() { order = append(order, len(order)) })
	if len(order) != 3*maxQueuedJobs+1 || !slices.IsSorted(order) {
		t.Errorf("%d jobs ran, in order: %v", len(order), slices.IsSorted(order))
	}
}

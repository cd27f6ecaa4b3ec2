package migration

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/slots"
)

const (
	// changesPerPermit makes the backlog of a throttled move halve in each round.
	changesPerPermit = 2
	// maxPermits is about what one frame of changes earns.
	maxPermits = 1024
	// maxWriterDelay keeps a target that is stuck from stopping writers altogether.
	maxWriterDelay = 250 * time.Millisecond
)

// throttle slows the writers of some slots to a share of the rate at which the
// target takes their changes.
type throttle struct {
	slots   slots.Set
	permits chan struct{}
	lifted  chan struct{}
	// unpaid counts the forwarded changes that have earned no permit yet.
	unpaid int
}

// earn records changes that have gone to the target.
func (t *throttle) earn(changes int) {
	for t.unpaid += changes; t.unpaid >= changesPerPermit; t.unpaid -= changesPerPermit {
		select {
		case t.permits <- struct{}{}:
		default:
		}
	}
}

// throttles is those in force. With none, a command pays one atomic load.
type throttles struct {
	// mu orders changes to active, whose slice is never changed.
	mu     sync.Mutex
	active atomic.Pointer[[]*throttle]
}

func (ts *throttles) impose(set slots.Set) *throttle {
	t := &throttle{slots: set, permits: make(chan struct{}, maxPermits), lifted: make(chan struct{})}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	next := []*throttle{t}
	if active := ts.active.Load(); active != nil {
		next = append(next, *active...)
	}
	ts.active.Store(&next)
	return t
}

func (ts *throttles) lift(t *throttle) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if next := slices.DeleteFunc(slices.Clone(*ts.active.Load()), func(other *throttle) bool { return other == t }); len(next) > 0 {
		ts.active.Store(&next)
	} else {
		ts.active.Store(nil)
	}
	close(t.lifted)
}

// guard delays a write to a throttled slot. A transaction's commands are delayed
// as they are queued, when they hold nothing.
func (ts *throttles) guard(c *command.Call) string {
	active := ts.active.Load()
	if active == nil || c.Parent != nil || c.Spec.Flags.Has(command.ReadOnly|command.PubSub) {
		return ""
	}
	keys := c.Spec.AppendKeys(nil, c.Args)
	if len(keys) == 0 {
		return ""
	}
	slot := slots.ForKey(keys[0])
	for _, t := range *active {
		if t.slots.Has(slot) {
			t.admit()
		}
	}
	return ""
}

func (t *throttle) admit() {
	timer := time.NewTimer(maxWriterDelay)
	defer timer.Stop()
	select {
	case <-t.permits:
	case <-t.lifted:
	case <-timer.C:
	}
}

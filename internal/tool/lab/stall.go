package lab

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	stallPause     = 10 * time.Millisecond
	processorPause = 200 * time.Millisecond
	processorSlack = 20 * time.Millisecond
	// A timer or an fsync is not late until it takes this much longer than it should.
	timerSlack = 5 * time.Millisecond
	syncSlack  = 20 * time.Millisecond
	// maxStretch bounds how much longer a wait gets on a machine that hardly runs.
	maxStretch = 3
)

// stallMeter measures how long the machine itself stands still, so that a server is not blamed for that.
type stallMeter struct {
	// timer is how late the lab's own timers were, processor how long nodes that could run had
	// to wait, and disk how slow the real disk was.
	timer, processor, disk stalls
}

// since takes the first two for the same stalls, seen in two ways.
func (m *stallMeter) since(from time.Duration) time.Duration {
	return max(m.timer.since(from), m.processor.since(from)) + m.disk.since(from)
}

func (m *stallMeter) timeTimer(ctx context.Context, clock func() time.Duration) {
	for began := clock(); tick.Sleep(ctx, stallPause); began = clock() {
		m.timer.note(clock(), clock()-began-stallPause-timerSlack)
	}
}

// timeProcessor notes in each interval the longest wait of any one thread of the servers.
func (m *stallMeter) timeProcessor(ctx context.Context, servers []*local.Server, clock func() time.Duration) {
	var before map[int]time.Duration
	for tick.Sleep(ctx, processorPause) {
		waits := map[int]time.Duration{}
		for _, server := range servers {
			maps.Copy(waits, server.ProcessorWaits())
		}
		var longest time.Duration
		for thread, waited := range before {
			longest = max(longest, waits[thread]-waited)
		}
		m.processor.note(clock(), longest-processorSlack)
		before = waits
	}
}

// timeSync measures the disk that the nodes share.
func (m *stallMeter) timeSync(dir string, clock func() time.Duration) {
	file, err := os.CreateTemp(dir, "sync-")
	if err != nil {
		return // with no measure, no stall is allowed for
	}
	defer os.Remove(file.Name())
	defer file.Close()
	began := clock()
	if _, err := file.WriteString("x"); errors.Join(err, file.Sync()) == nil {
		m.disk.note(clock(), clock()-began-syncSlack)
	}
}

type stalls struct {
	mu   sync.Mutex
	list []stall
}

type stall struct{ ended, length time.Duration }

func (s *stalls) note(ended, length time.Duration) {
	if length > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.list = append(s.list, stall{ended, length})
	}
}

func (s *stalls) since(from time.Duration) (total time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, stall := range slices.Backward(s.list) {
		if stall.ended < from {
			break
		}
		total += min(stall.length, stall.ended-from)
	}
	return total
}

// isOverloaded reports whether the machine has stalled for most of the time since from, or of the whole run.
// A cluster may then not get through a single election, so a missed bound proves nothing.
func (e *experiment) isOverloaded(from time.Duration) bool {
	mostly := func(from time.Duration) bool { return 2*e.stalls.since(from) > e.elapsed()-from }
	return mostly(from) || mostly(0)
}

// isOverdue reports whether a limit has passed since some time, even allowing for the machine's stalls.
// A stall counts twice, up to the limit, since it makes the nodes repeat work such as an election.
func (e *experiment) isOverdue(from, limit time.Duration) bool {
	stalled := e.stalls.since(from)
	return e.elapsed()-from > limit+stalled+min(stalled, limit)
}

// within returns a context that ends when a limit is overdue.
func (e *experiment) within(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	from := e.elapsed()
	go func() {
		for pause := limit; tick.Sleep(ctx, pause); pause = stallPause {
			if e.isOverdue(from, limit) || e.elapsed()-from > maxStretch*limit {
				cancel(context.DeadlineExceeded)
			}
		}
	}()
	return ctx, func() { cancel(context.Canceled) }
}

// patiently bounds the wait for something that must happen.
func (e *experiment) patiently(ctx context.Context) (context.Context, context.CancelFunc) {
	return e.within(ctx, e.patience)
}

// briefly bounds the wait for something that the faults in force may prevent.
func (e *experiment) briefly(ctx context.Context) (context.Context, context.CancelFunc) {
	return e.within(ctx, e.bound())
}

package lab

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

const (
	stallPause = 10 * time.Millisecond
	// A timer or an fsync is not late until it takes this much longer than it should.
	timerSlack = 5 * time.Millisecond
	syncSlack  = 20 * time.Millisecond
	// maxStretch bounds how much longer a wait gets on a machine that hardly runs.
	maxStretch = 5
)

// stallMeter measures how long the machine itself stands still, so that a server is not blamed for that.
type stallMeter struct {
	mu     sync.Mutex
	stalls []stall
}

type stall struct{ ended, length time.Duration }

func (m *stallMeter) run(ctx context.Context, clock func() time.Duration) {
	for began := clock(); tick.Sleep(ctx, stallPause); began = clock() {
		m.note(clock(), clock()-began-stallPause-timerSlack)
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
		m.note(clock(), clock()-began-syncSlack)
	}
}

func (m *stallMeter) note(ended, length time.Duration) {
	if length > 0 {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.stalls = append(m.stalls, stall{ended, length})
	}
}

func (m *stallMeter) since(from time.Duration) (total time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range slices.Backward(m.stalls) {
		if s.ended < from {
			break
		}
		total += min(s.length, s.ended-from)
	}
	return total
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
	return e.within(ctx, e.scenario.patience)
}

// briefly bounds the wait for something that the faults in force may prevent.
func (e *experiment) briefly(ctx context.Context) (context.Context, context.CancelFunc) {
	return e.within(ctx, e.bound())
}

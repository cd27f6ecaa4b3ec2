package migration

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/cluster"
)

// breakpoint is the step at which exports wait, for drills and tests.
type breakpoint struct {
	mu   sync.Mutex
	step Step
	// moved is closed when step changes.
	moved chan struct{}
}

// PauseAt makes this node's exports wait when they reach a step, so that a failure
// can be staged there. The empty step lets them go on.
func (m *Mover) PauseAt(step Step) error {
	steps := []Step{StepConnecting, StepCopying, StepCatchingUp, StepHolding, StepCommitting, StepCleaningUp}
	if step != "" && !slices.Contains(steps, step) {
		return fmt.Errorf("unknown step %.40q: the steps are %v", step, steps)
	}
	b := &m.pause
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.moved != nil {
		close(b.moved)
	}
	b.step, b.moved = step, make(chan struct{})
	return nil
}

// reach records a step, and waits there if that is asked for.
func (a *attempt) reach(ctx context.Context, step Step) {
	for {
		a.pause.mu.Lock()
		paused, moved := a.pause.step == step && ctx.Err() == nil, a.pause.moved
		a.pause.mu.Unlock()
		a.record.update(func(p *Progress) { p.Step, p.Paused = step, paused })
		if !paused {
			return
		}
		select {
		case <-moved:
		case <-ctx.Done():
		}
	}
}

// reachWhileLeading is reach for a step after the attempt's end. A former primary that went on
// holding the slots there could not apply its successor's changes, nor shut down.
func (a *attempt) reachWhileLeading(step Step) {
	leading, cancel := context.WithCancel(a.ctx)
	defer cancel()
	a.helpers.Go(func() {
		defer cancel()
		_, _ = a.opts.Agent.Await(leading, func(v *cluster.View) bool { return !v.Leading })
	})
	a.reach(leading, step)
}

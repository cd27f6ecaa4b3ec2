package keyspace

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
)

// The guard keeps the arena's resident memory near the size of the data, and under the
// ceiling of the process's plan. It looks whenever the arena has grown by a step, and acts
// in three stages:
//
//  1. Near the easy size, it has housekeeping compact at once.
//  2. Past that size, it lets the arena grow only slowly. A heavy writer (see appetite.go) waits
//     its turn, which gives compaction, lazy free and the readers of views the time to return some.
//  3. At the ceiling, it abandons the open views. MakeRoom refuses writes there.

const (
	// growthBytesPerSecond suits a node of any size: the room past the easy size grows with
	// the data, and so does the time that a compaction or a snapshot takes.
	growthBytesPerSecond = 16 << 20
	// maxDebtBytes forgives the rest of a sudden growth, which others would have to wait out.
	maxDebtBytes = 1 << 20
	// stuckAfter this long above the ceiling with nothing being freed, waiting is of no more use.
	stuckAfter = time.Second
	// minSlackBytes allows a tiny maxmemory the partly filled slabs of many size classes.
	minSlackBytes = 4 << 20
	minStepBytes  = 256 << 10
)

// Governor shares out the memory of the process. Its methods are called one at a time.
type Governor interface {
	// Plan returns the shares for a keyspace of this size.
	Plan(dataBytes, arenaBytes int64) budget.Plan
	// ViewsAbandoned says that so many views of the keyspace have been told to close, and that
	// the readers of frozen values should do so too.
	ViewsAbandoned(views int, heldBytes int64)
}

type guard struct {
	plan atomic.Pointer[budget.Plan]
	// Up to carefreeBytes of resident memory, no limit but maxmemory is near. Past
	// allowedBytes, heavy writers wait.
	carefreeBytes, allowedBytes atomic.Int64
	// isPressed is set from stage 1 on.
	isPressed, isCrowded, isStuck, hasOutgrown atomic.Bool
	views                                      atomic.Pointer[viewGeneration]
	// wake makes the guard look at once. Writers that wait keep it doing so.
	wake chan struct{}

	// mu guards the fields below, and is held for a look.
	mu                              sync.Mutex
	governor                        Governor
	lookedAt, movingAt, abandonedAt time.Time
	wasRationing                    bool

	waited atomic.Int64 // by all writers, in nanoseconds
}

// viewGeneration is the views that will be abandoned together.
type viewGeneration struct {
	ctx     context.Context
	abandon context.CancelCauseFunc
}

func newViewGeneration() *viewGeneration {
	ctx, abandon := context.WithCancelCause(context.Background())
	return &viewGeneration{ctx, abandon}
}

// SetGovernor puts the keyspace under a budget. Without one, only maxmemory limits it.
func (ks *Keyspace) SetGovernor(governor Governor) {
	ks.guard.mu.Lock()
	ks.guard.governor = governor
	ks.guard.mu.Unlock()
	ks.Replan()
}

// Replan returns once a change of the limits is in effect.
func (ks *Keyspace) Replan() { ks.look() }

func (ks *Keyspace) guardLoop() {
	for {
		alarm, isRationing := ks.look()
		if isRationing {
			// Housekeeping would do this only after a whole pass of compaction.
			var pacer pace.Pacer
			ks.store.Arena().Trim(0, pacer.Check)
		}
		select {
		case <-alarm:
		case <-ks.guard.wake:
		case <-time.After(tick.Until(tick.Chores)):
		case <-ks.stop:
			return
		}
	}
}

// look brings the guard's answers up to date. The alarm rings when the next look is due.
func (ks *Keyspace) look() (alarm <-chan struct{}, isRationing bool) {
	g := &ks.guard
	g.mu.Lock()
	defer g.mu.Unlock()
	now, m := time.Now(), ks.Memory()
	plan := budget.Divide(0, budget.Use{})
	if g.governor != nil {
		plan = g.governor.Plan(m.DataBytes, m.ResidentBytes)
	}
	g.plan.Store(&plan)
	easy := easyBytes(&plan, ks.config.Get().MaxMemory, &m)

	if g.isPressed.Store(m.ResidentBytes > easy-easy/16); g.isPressed.Load() {
		tick.Nudge(ks.housekeepingWanted)
	}
	if m.ResidentBytes <= plan.CeilingBytes || m.GarbageBytes > 0 {
		g.movingAt = now
	}
	g.isStuck.Store(now.Sub(g.movingAt) > stuckAfter)
	g.isCrowded.Store(m.ResidentBytes > easy && m.ViewBytes+m.GarbageBytes+m.LoadingBytes > plan.CeilingBytes/64)
	// Copies of a key share their pages, so the data can count for more than it takes.
	g.hasOutgrown.Store(min(m.DataBytes, m.ResidentBytes) > plan.ReplicaDataBytes)
	if carefree := plan.DefaultDataBytes - plan.DefaultDataBytes/8; m.DataBytes <= carefree {
		g.carefreeBytes.Store(carefree)
	} else {
		g.carefreeBytes.Store(-1)
	}
	isRationing = g.rationLocked(m.ResidentBytes, easy, plan.CeilingBytes, now)
	if m.ResidentBytes > plan.CeilingBytes && m.ViewBytes > plan.CeilingBytes/64 && now.Sub(g.abandonedAt) > tick.Chores {
		g.abandonedAt = now
		g.governor.ViewsAbandoned(ks.OpenViews(), m.ViewBytes)
		g.views.Swap(newViewGeneration()).abandon(fmt.Errorf("%w: old pages for frozen views took %d bytes", budget.ErrNoRoom, m.ViewBytes))
	}
	g.lookedAt = now
	return ks.store.Arena().AlarmAbove(m.ResidentBytes + max(easy/128, minStepBytes)), isRationing
}

// easyBytes returns how big the arena may be before its growth is rationed.
func easyBytes(plan *budget.Plan, maxMemory int64, m *Memory) int64 {
	easy := (plan.DataBytes(maxMemory) + plan.CeilingBytes) / 2
	if maxMemory != 0 {
		// maxmemory does not limit a replica's data or what views hold, only the waste beside them.
		inUse := min(max(maxMemory, m.DataBytes+m.ViewBytes+m.LoadingBytes), budget.Unlimited)
		easy = min(easy, inUse+inUse/8+minSlackBytes)
	}
	return easy
}

// rationLocked sets allowedBytes, and reports whether it is rationed.
func (g *guard) rationLocked(resident, easy, ceiling int64, now time.Time) bool {
	wasRationing, allowed := g.wasRationing, max(easy, resident)
	g.wasRationing = resident > easy && !g.isStuck.Load()
	switch {
	case g.isStuck.Load():
		allowed = budget.Unlimited
	case g.wasRationing && wasRationing:
		earned := int64(now.Sub(g.lookedAt).Seconds() * growthBytesPerSecond)
		allowed = min(max(g.allowedBytes.Load(), resident-maxDebtBytes)+earned, resident+maxDebtBytes, ceiling)
	default:
		allowed = min(allowed, ceiling)
	}
	g.allowedBytes.Store(allowed)
	return g.wasRationing
}

package migration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

const (
	// holdBacklogBytes is little enough for the target to apply in about a millisecond.
	holdBacklogBytes = 32 << 10
	// firstHoldLimit is how long requests are held for a target that is slow to seal.
	// It doubles with each try, since the target may be that far away.
	firstHoldLimit = 25 * time.Millisecond
	// farewellLimit is how long a job's success waits for the target to know of it.
	farewellLimit = time.Second
)

// exporter is the source's side of an attempt.
type exporter struct {
	*link
	changes *changeFeed
	// copied is the slots that the target has. Only their changes are forwarded.
	copied   slots.Set
	throttle *throttle
	// round is the part of the log that catchUp is forwarding, if it is.
	round *round
	frame []byte
	// overheadBytes is the memory beyond the live keys' when the attempt began.
	overheadBytes int64
}

func (a *attempt) export() {
	keys, bytes := a.measure(a.job.Slots)
	a.record.update(func(p *Progress) { p.KeysTotal, p.BytesTotal = keys, bytes })
	a.reach(a.working, StepConnecting)
	l, err := a.connect(keys, bytes)
	if err != nil {
		a.giveUp(err)
		return
	}
	// The stream stays open until the attempt is over, so that this side's reason is the one recorded.
	defer l.conn.Close()
	context.AfterFunc(a.working, func() { _ = l.conn.SetWriteDeadline(time.Now()) }) // it may be closed

	e := &exporter{link: l, overheadBytes: a.overhead()}
	err = e.move()
	e.unthrottle()
	if e.changes != nil {
		e.changes.close()
	}
	if err != nil {
		a.giveUp(err)
	} else if a.hasCommitted() {
		select {
		case <-l.hungUp:
		case <-time.After(farewellLimit):
		}
	}
}

func (m *Mover) measure(set slots.Set) (keys, bytes int64) {
	for slot := range set.All() {
		slotKeys, slotBytes := m.opts.Keys.SlotStats(slot)
		keys, bytes = keys+slotKeys, bytes+slotBytes
	}
	return keys, bytes
}

func (m *Mover) overhead() int64 {
	return m.opts.Keys.Store().Arena().Stats().UsedBytes - m.opts.Keys.UsedBytes()
}

func (a *attempt) hasCommitted() bool {
	job, _ := a.opts.Agent.View().Job(a.job.ID)
	return job.State == topology.JobSucceeded
}

// move returns nil once the attempt is over, whatever the outcome.
func (e *exporter) move() (err error) {
	if err := e.copySlots(); err != nil {
		return err
	}
	e.reach(e.working, StepCatchingUp)
	// The copy that the target puts on disk should be no older than the source's own.
	if err := e.catchUp(waveBacklogBytes); err != nil {
		return err
	}
	e.unthrottle()
	if e.frame, err = e.ask(e.frame, wantDurable); err != nil {
		return err
	}
	for limit := firstHoldLimit; ; limit = min(2*limit, e.silenceLimit()) {
		if err := e.awaitTurn(); err != nil {
			return err
		}
		if over, err := e.handOver(limit); over || err != nil {
			return err
		}
		e.record.update(func(p *Progress) { p.Step = StepCatchingUp })
	}
}

// awaitTurn keeps the target caught up until a handover stands a chance.
func (e *exporter) awaitTurn() error {
	for {
		if err := e.catchUp(holdBacklogBytes); err != nil {
			return err
		}
		if e.targetIsReady() && e.opts.Agent.Leader() != "" && !e.opts.Keys.WritesPaused() {
			return nil
		}
		e.unthrottle()
		tick.Sleep(e.working, retryInterval)
	}
}

// handOver holds the slots, has the target seal them and commits. It reports
// false, with the slots free again, if it is certain that no commit can happen.
func (e *exporter) handOver(limit time.Duration) (over bool, err error) {
	held, err := e.hold()
	if err != nil {
		return false, err
	}
	start := time.Now()
	release := func() {
		held.End()
		e.record.update(func(p *Progress) { p.Held += time.Since(start) })
	}
	e.unthrottle()
	e.reach(e.working, StepHolding)

	released := make(chan struct{})
	deadline := time.AfterFunc(limit, func() { release(); close(released) })
	err = e.seal()
	if !deadline.Stop() {
		<-released
		return false, err
	}
	defer release()
	if err != nil || !e.targetIsReady() {
		return false, err
	}
	e.reach(e.working, StepCommitting)
	if err := context.Cause(e.working); err != nil {
		return false, err
	}
	if !e.commit() {
		return false, nil
	}
	e.awaitOutcome()
	if e.hasCommitted() {
		e.reachWhileLeading(StepCleaningUp)
		// Before the clients are let go, so that no transaction can still rely on a WATCH there.
		e.tidyUnlessPaused(held, e.job.Slots)
	}
	return true, nil
}

func (e *exporter) seal() (err error) {
	e.unmetered = true
	defer func() { e.unmetered = false }()
	if err = e.forward(e.opts.Replication.Log().End()); err != nil {
		return err
	}
	if e.frame, err = e.ask(e.frame, wantSeal); err != nil {
		return err
	}
	return e.checkData()
}

// commit proposes until the attempt is over or the node closes. It reports false
// instead if no proposal has reached the cluster's log.
func (e *exporter) commit() (proposed bool) {
	entry := topology.CommitJob{ID: e.job.ID, Attempt: e.job.Attempt, NowMs: time.Now().UnixMilli()}
	for {
		_, err := e.opts.Agent.Propose(e.undecided, entry)
		switch {
		case e.undecided.Err() != nil || e.isOver(e.opts.Agent.View()):
			return true
		case errors.Is(err, topology.ErrNoMajority) && !proposed:
			return false
		case !proposed:
			e.log.Warn("holding the slots until the cluster tells whether they have moved", "cause", err)
		}
		proposed = true
		tick.Sleep(e.undecided, retryInterval)
	}
}

// watchBacklog fails the attempt before the changes that it has yet to read fill
// the log's disk, which would hold up the writers of every slot.
func (e *exporter) watchBacklog() error {
	e.record.update(func(p *Progress) { p.CopyOnWriteBytes = max(p.CopyOnWriteBytes, e.overhead()-e.overheadBytes) })
	c := e.opts.Config.Get()
	// Halved apart, since the sum of two huge limits would overflow.
	limit := min(cmp.Or(c.OutputLimits.Replica.HardBytes, replication.DefaultBufferBytes), e.opts.Keys.Plan().LogBytes)/2 + c.ReplSpillLimit/2
	if backlog := e.opts.Replication.Log().End() - e.changes.read.Load(); backlog > limit {
		return refusal(fmt.Sprintf("the move fell %d bytes behind the source's writes: raise migration-max-bandwidth or repl-spill-limit", backlog))
	}
	return nil
}

package migration

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/store/keyspace"
)

const (
	// maxAttempts ends a job that fails again and again.
	maxAttempts = 8
	// retryInterval spaces dials, and proposals that found no majority.
	retryInterval = 50 * time.Millisecond
)

var (
	errFailover = errors.New("a shard has failed over")
	errDeposed  = errors.New("a primary has stepped down")
)

// refusal is a failure that another attempt would only repeat.
type refusal string

func (r refusal) Error() string { return string(r) }

// attempt is this node's side of one attempt at a job.
type attempt struct {
	*Mover
	job     topology.Job
	exports bool
	record  *record
	log     *slog.Logger
	streams chan arrival
	// lineage and tenure are those of the data when the attempt began.
	lineage keyspace.Lineage
	tenure  uint64

	// undecided ends when the attempt is over or the node closes. working also ends
	// with this side's failure.
	undecided, working context.Context
	fail               context.CancelCauseFunc
	helpers            sync.WaitGroup
}

func (m *Mover) newAttemptLocked(job topology.Job, view *cluster.View) *attempt {
	a := &attempt{
		Mover: m, job: job, exports: job.Source.Shard == view.Shard.ID, record: &record{}, streams: make(chan arrival),
		log:     m.opts.Logger.With("migration", job.ID, "attempt", job.Attempt),
		lineage: m.opts.Keys.Lineage(0), tenure: m.opts.Replication.Gate().Tenure(),
	}
	a.record.update(func(p *Progress) { p.Step, p.StartedMs = StepConnecting, time.Now().UnixMilli() })
	m.records[job.ID] = a.record
	return a
}

// isOver reports whether the attempt has committed, or never can.
func (a *attempt) isOver(view *cluster.View) bool {
	now, _ := view.Job(a.job.ID)
	return now.State != topology.JobRunning || now.Attempt != a.job.Attempt || view.Outdated(a.job)
}

func (a *attempt) run() {
	if a.opts.Agent.View().Outdated(a.job) {
		a.replace()
		return
	}
	var decided context.CancelFunc
	a.undecided, decided = context.WithCancel(a.ctx)
	a.working, a.fail = context.WithCancelCause(a.undecided)
	a.helpers.Go(func() {
		defer decided()
		view, _ := a.opts.Agent.Await(a.undecided, func(v *cluster.View) bool { return a.isOver(v) || !v.Leading })
		if !a.isOver(view) {
			a.fail(errDeposed)
			_, _ = a.opts.Agent.Await(a.undecided, a.isOver) // or the node closes
		}
	})
	a.log.Info("moving slots", "slots", a.job.Slots.String(), "source", a.job.Source.Primary, "target", a.job.Target.Primary)
	if a.exports {
		a.export()
	} else {
		a.receive()
	}
	a.helpers.Wait()
	if job, _ := a.opts.Agent.View().Job(a.job.ID); job.State != topology.JobRunning {
		a.log.Info("the move has ended", "state", job.State, "reason", job.Reason)
	}
}

// replace begins the next attempt after a failover.
func (a *attempt) replace() {
	if _, err := a.opts.Agent.Propose(a.ctx, a.entryAfter(errFailover)); err != nil {
		tick.Sleep(a.ctx, retryInterval) // reconcile then tries again, if there is still a need
	}
}

func (a *attempt) entryAfter(failure error) topology.Entry {
	id, number, now := a.job.ID, a.job.Attempt, time.Now().UnixMilli()
	if _, refused := errors.AsType[refusal](failure); refused {
		return topology.AbortJob{ID: id, Attempt: number, Reason: failure.Error(), NowMs: now}
	}
	if number >= maxAttempts {
		return topology.AbortJob{ID: id, Attempt: number, Reason: fmt.Sprintf("gave up after %d attempts: %v", number, failure), NowMs: now}
	}
	return topology.RestartJob{ID: id, Attempt: number, Reason: failure.Error(), NowMs: now}
}

// giveUp ends the attempt in the cluster's state, unless something else does first.
func (a *attempt) giveUp(failure error) {
	a.fail(failure)
	failure = context.Cause(a.working)
	for logged := false; a.undecided.Err() == nil && !a.isOver(a.opts.Agent.View()); logged = true {
		if !logged {
			a.log.Warn("the attempt has failed", "cause", failure)
		}
		if _, err := a.opts.Agent.Propose(a.undecided, a.entryAfter(failure)); err != nil {
			tick.Sleep(a.undecided, retryInterval)
		}
	}
}

// awaitOutcome is for a side that holds slots which may have changed hands. If
// the node closes first, it waits until no client is left to serve.
func (a *attempt) awaitOutcome() {
	if _, err := a.opts.Agent.Await(a.ctx, a.isOver); err != nil {
		<-a.closed
	}
}

// checkData fails if this side's data has changed in a way that the stream does
// not carry.
func (a *attempt) checkData() error {
	switch {
	case a.opts.Replication.Gate().Tenure() != a.tenure:
		return errDeposed
	case a.opts.Keys.Lineage(0) == a.lineage:
		return context.Cause(a.working)
	case a.exports:
		return errors.New("the source was flushed")
	}
	return errors.New("the target was flushed")
}

// hold keeps every request for the job's slots waiting, until the result's End.
func (a *attempt) hold() (*keyspace.Tx, error) {
	tx := a.opts.Keys.NewTx()
	return tx, tx.Begin(a.working, &keyspace.Scope{Slots: &a.job.Slots})
}

// everyBeat calls beat at the heartbeat's interval, until this side's work ends.
func (a *attempt) everyBeat(beat func() error) {
	a.helpers.Go(func() {
		for tick.Sleep(a.working, heartbeatInterval) {
			if err := beat(); err != nil {
				a.fail(err)
			}
		}
	})
}

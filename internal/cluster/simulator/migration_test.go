package simulator

import (
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// export is a source's part in one attempt at a move, from when it holds the slot.
type export struct {
	job     topology.JobID
	attempt int
	slot    slots.Slot
	heldAt  time.Duration
	// staged is set once the target's in-sync set has the slot.
	staged bool
	nextAt time.Duration
}

func (w *world) startMove() {
	state, slot := w.raft.state, slots.Slot(w.IntN(slotCount))
	w.commit(topology.StartJob{
		ID: topology.JobID(fmt.Sprint("j", w.serial)), Slots: only(slot),
		Source: state.PrimaryOf(state.Owners.Owner(slot)).ID, Target: state.PrimaryOf(state.Nodes[w.anyNode().id].Shard).ID,
	})
}

// holds reports whether the slot may be on the point of changing owner.
func (n *node) holds(slot slots.Slot) bool {
	e := &n.export
	if e.job == "" || e.slot != slot || n.bug == sourceResumesOnTimer && n.now-e.heldAt > 300*ms {
		return false
	}
	job, _ := n.state.Job(e.job)
	return job.State == topology.JobRunning && job.Attempt == e.attempt && !n.state.Outdated(job)
}

func (n *node) moveSlots() {
	if !n.leads() || n.now < n.export.nextAt {
		return
	}
	for i := range n.state.Jobs {
		job, own := &n.state.Jobs[i], n.state.Nodes[n.id].Shard
		if job.State == topology.JobRunning && (job.Source.Shard == own || job.Target.Shard == own && n.state.Outdated(*job)) {
			n.advanceMove(*job)
			n.export.nextAt = n.now + 100*ms
			return
		}
	}
}

func (n *node) advanceMove(job topology.Job) {
	e := &n.export
	if n.state.Outdated(job) {
		n.propose(n, topology.RestartJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
		return
	}
	if e.job != job.ID || e.attempt != job.Attempt {
		*e = export{job: job.ID, attempt: job.Attempt, slot: job.Slots.Ranges()[0].First, heldAt: n.now}
	}
	switch {
	case n.now-e.heldAt > 3*nodeTimeout:
		n.propose(n, topology.AbortJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
	case e.staged:
		n.propose(n, topology.CommitJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
	case n.longWrite == nil:
		n.transfer(job, e.slot)
	}
}

func (n *node) transfer(job topology.Job, slot slots.Slot) {
	target, value := n.byID[job.Target.Primary], n.contents()[slot]
	confirm := func() {
		n.export.staged = n.export.staged || n.export.job == job.ID && n.export.attempt == job.Attempt
	}
	n.send(n, target, func() {
		known, _ := target.state.Job(job.ID)
		if target.leads() && !target.role.Paused && target.admitsWrites() && target.role.Epoch == job.Target.Epoch && known == job {
			target.write(slot, value, func() { n.send(target, n, confirm) })
		}
	})
}

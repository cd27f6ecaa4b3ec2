package simulator

import (
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// This file models jobs, which move a slot as a whole. keymove_test.go has the other kind of move.

// copyTime is how long a target has only a part of a slot, at least.
const copyTime = 300 * ms

// stage is what a node's data says about its copy of a slot.
type stage int

const (
	unstaged stage = iota
	partial
	whole
)

// attempt is one side's part in an attempt at a job.
type attempt struct {
	job    topology.JobID
	number int
	// reached is how far the target has staged the slot, as far as this side knows.
	reached stage
}

func (a attempt) isAt(job topology.Job) bool { return a.job == job.ID && a.number == job.Attempt }

// export is the source's part.
type export struct {
	attempt
	slot slots.Slot
	// heldAt is zero until the source holds the slot.
	beganAt, heldAt, nextAt time.Duration
}

// halfBuilt is contents that no client has written.
func halfBuilt() *version { return &version{} }

func (w *world) startMove() {
	state, slot := w.raft.state, slots.Slot(w.IntN(slotCount))
	w.commit(topology.StartJob{
		ID: topology.JobID(fmt.Sprint("j", w.serial)), Slots: only(slot),
		Source: state.PrimaryOf(state.Owners.Owner(slot)).ID, Target: state.PrimaryOf(state.Nodes[w.anyNode().id].Shard).ID,
	})
}

// holds reports whether the slot may be on the point of changing owner, or awaits its publication.
func (n *node) holds(slot slots.Slot) bool {
	if n.visible().staged[slot] != unstaged {
		return true
	}
	e := &n.export
	if e.heldAt == 0 || e.slot != slot || n.bug == sourceResumesOnTimer && n.now-e.heldAt > 300*ms {
		return false
	}
	job, _ := n.state.Job(e.job)
	return job.State == topology.JobRunning && e.isAt(job) && !n.state.Outdated(job)
}

func (n *node) moveSlots() {
	if !n.leads() {
		return
	}
	n.tidyCopies()
	n.resolveDoubt()
	if n.now < n.export.nextAt {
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

// tidyCopies carries out the real verdict on what the data has staged.
func (n *node) tidyCopies() {
	staged := n.visible().staged
	if staged == [slotCount]stage{} || n.role.Paused {
		return
	}
	var sets [whole + 1]slots.Set
	for slot, reached := range staged {
		if reached == partial && n.bug == publishesAPartialCopy {
			reached = whole
		}
		sets[reached].Add(slots.Slot(slot))
	}
	publish, drop := n.state.JudgeCopies(n.state.Nodes[n.id].Shard, sets[partial], sets[whole])
	for slot := range slots.Slot(slotCount) {
		switch {
		case publish.Has(slot):
			n.appendOwn(func(c *change) { c.staged[slot] = unstaged })
			if v := n.contents()[slot]; v != nil && v.writes == 0 {
				n.violate(errHalfBuilt, "slot %d on %s", slot, n.id)
			}
		case drop.Has(slot) && staged[slot] != unstaged:
			n.appendOwn(func(c *change) { c.staged[slot], c.contents[slot] = unstaged, nil })
		}
	}
}

func (n *node) advanceMove(job topology.Job) {
	e := &n.export
	if n.state.Outdated(job) {
		n.propose(n, topology.RestartJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
		return
	}
	if !e.isAt(job) {
		*e = export{attempt: attempt{job: job.ID, number: job.Attempt}, slot: job.Slots.Ranges()[0].First, beganAt: n.now}
	}
	switch {
	case n.now-e.beganAt > 3*nodeTimeout:
		n.propose(n, topology.AbortJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
	case e.reached == whole:
		n.propose(n, topology.CommitJob{ID: job.ID, Attempt: job.Attempt}, func(bool) {})
	case e.reached == unstaged:
		n.transfer(job, partial, halfBuilt())
	case n.now-e.beganAt > copyTime && n.longWrite == nil && n.visible().staged[e.slot] == unstaged:
		if e.heldAt == 0 {
			e.heldAt = n.now
		}
		n.transfer(job, whole, n.contents()[e.slot])
	}
}

// transfer takes the target to a stage, and has it confirm that once it is safe.
func (n *node) transfer(job topology.Job, reached stage, value *version) {
	target, slot := n.byID[job.Target.Primary], n.export.slot
	confirm := func() {
		if n.export.isAt(job) {
			n.export.reached = max(n.export.reached, reached)
		}
	}
	n.send(n, target, func() {
		known, _ := target.state.Job(job.ID)
		if !target.leads() || target.role.Paused || !target.admitsWrites() || target.role.Epoch != job.Target.Epoch || known != job {
			return
		}
		// A real stream is in order.
		if latest := &target.imports[slot]; !latest.isAt(job) || latest.reached < reached {
			*latest = attempt{job: job.ID, number: job.Attempt, reached: reached}
			target.appendOwn(func(c *change) {
				c.contents[slot], c.staged[slot], c.broughtBy[slot] = value, target.stageAtItsLevel(reached), *latest
			})
		}
		target.whenSafe(func() {
			if reached == partial || target.state.Level < topology.Level2 || target.state.LacksCopies(job, n.minReplicas) == "" {
				n.send(target, n, confirm)
			}
		})
	})
}

// stageAtItsLevel leaves the stage out of the data below level 2, which has no record for it.
func (n *node) stageAtItsLevel(reached stage) stage {
	if n.state.Level < topology.Level2 {
		return unstaged
	}
	return reached
}

package simulator

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/slots"
)

// fault begins something that lasts for about the given time.
type fault func(length time.Duration)

func (w *world) scheduleFaults() {
	move := func(time.Duration) { w.startMove() }
	faults := []fault{
		w.crashOne, w.crashOne, w.crashShard, w.losePower, w.stopCleanly, w.stopAllCleanly, w.freeze,
		w.cutOneWay, w.cutBothWays, w.cutBothWays, w.isolate, w.outrunBacklog,
		w.upsetRaft, w.upsetRaft, w.stopRaft, w.operate, w.operate, move, move,
		w.fillDisk, w.slowDisk, w.runLongWrite, w.stallApplier,
	}
	if !w.staysAtLevel1 {
		faults = append(faults, w.swapFiles, w.swapFiles, w.takeOver, w.startKeyMove, w.startKeyMove)
	}
	// Each run has its own few kinds, so that those meet each other often.
	w.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	faults = faults[:3+w.IntN(len(faults)/2)]
	for range 4 + w.IntN(24) {
		fault, length := faults[w.IntN(len(faults))], ms+w.upTo(3*time.Second)
		if w.chance(40) {
			length /= 10
		}
		w.after(w.upTo(faultPhase-w.now), func() { fault(length) })
	}
}

func (w *world) crashFor(n *node, length time.Duration) {
	if n.up {
		w.log("%s crashes for %v", n.id, length)
		n.crash()
		w.after(length, n.start)
	}
}

func (w *world) crashOne(length time.Duration) { w.crashFor(w.anyNode(), length) }

func (w *world) crashShard(length time.Duration) {
	for _, id := range w.raft.state.Members(w.raft.state.Nodes[w.anyNode().id].Shard) {
		w.crashFor(w.byID[id], w.upTo(length))
	}
}

func (w *world) losePower(length time.Duration) {
	w.log("the power fails")
	for _, n := range w.nodes {
		w.crashFor(n, w.upTo(length))
		if w.chance(80) {
			n.disk.written = n.disk.synced
		}
		n.disk.synced = n.disk.written
	}
}

// swapFiles restarts a node with data files that are not its latest.
func (w *world) swapFiles(length time.Duration) {
	n := w.anyNode()
	w.crashFor(n, length)
	var files changeLog
	switch backups := n.disk.backups; {
	case w.chance(30) || len(backups) == 0:
		w.log("%s has lost its files", n.id)
	case w.chance(20):
		w.log("%s has the files of another shard", n.id)
		files = slices.Repeat(changeLog{{history: fmt.Sprint("foreign", w.serial)}}, w.IntN(200))
	default:
		files = backups[w.IntN(len(backups))]
		w.log("%s has older files, of %d changes", n.id, len(files))
	}
	n.disk.written, n.disk.synced, n.disk.complete = files, files, nil
	n.disk.swappedAt = w.now
}

func (w *world) stopCleanly(length time.Duration) { w.anyNode().shutDown(length) }

func (w *world) stopAllCleanly(length time.Duration) {
	for _, n := range w.nodes {
		n.shutDown(w.upTo(length))
	}
}

// shutDown hands over if that is quick, saves the data, and vouches for it.
func (n *node) shutDown(length time.Duration) {
	if !n.running() {
		return
	}
	n.log("%s shuts down for %v", n.id, length)
	n.do(func() { n.member.Request(failover.Leave) })
	var save func()
	save = func() {
		switch {
		case n.healing || n.disk.full:
			n.stopping = false
			n.member.Retire(false)
			n.member.Request(failover.None)
		case !n.isSettled():
			n.later(10*ms, save)
		default:
			if n.persistence != nothingSaved {
				n.disk.written, n.disk.synced = n.changes, n.changes
				n.vouch(n.changes)
			}
			n.crashFor(n, length)
		}
	}
	n.later(n.upTo(300*ms), func() {
		n.stopping = true
		n.member.Retire(true)
		n.later(ms+n.upTo(300*ms), save)
	})
}

func (w *world) freeze(length time.Duration) {
	if n := w.anyNode(); n.running() {
		w.log("%s freezes for %v", n.id, length)
		n.frozen = true
		w.after(length, n.thaw)
	}
}

// undoAfter ends a fault, unless the healing has done so and may have set up its own.
func (w *world) undoAfter(length time.Duration, undo func()) {
	w.after(length, func() {
		if !w.healing {
			undo()
		}
	})
}

func (w *world) fillDisk(length time.Duration) {
	n := w.anyNode()
	w.log("the disk of %s is full for %v", n.id, length)
	n.disk.full = true
	w.undoAfter(length, func() { n.disk.full = false })
}

func (w *world) slowDisk(length time.Duration) {
	n := w.anyNode()
	w.log("the disk of %s is slow for %v", n.id, length)
	n.disk.slow = true
	w.undoAfter(length, func() { n.disk.slow = false })
}

// runLongWrite starts a script that commits much later, whatever the node's role is by then.
func (w *world) runLongWrite(length time.Duration) {
	slot := slots.Slot(w.IntN(slotCount))
	n := w.byID[w.raft.state.PrimaryOf(w.raft.state.Owners.Owner(slot)).ID]
	if !n.running() || !n.accepts(slot) || !n.admitsWrites() || n.longWrite != nil {
		return
	}
	w.log("%s runs a write on slot %d for %v", n.id, slot, length)
	tenure, request := n.ledger.Tenure(), w.begin(slot)
	n.longWrite = &slot
	n.later(min(length, faultPhase-w.now), func() {
		n.longWrite = nil
		value := n.contents()[slot].next()
		n.finishWrite(tenure, slot, value, func() { n.checkWrite(request, value) })
	})
}

func (w *world) stallApplier(length time.Duration) {
	n := w.anyNode()
	w.log("%s applies nothing for %v", n.id, length)
	n.stuckUntil = min(w.now+length, faultPhase)
}

func (w *world) degrade(from, to *node, condition link, length time.Duration) {
	if from != to {
		w.log("link from %s to %s is in condition %d for %v", from.id, to.id, condition, length)
		w.network[from.index][to.index] = condition
		w.undoAfter(length, func() { w.network[from.index][to.index] = open })
	}
}

func (w *world) badLink() link { return far + link(w.IntN(4)) }

func (w *world) cutOneWay(length time.Duration) {
	w.degrade(w.anyNode(), w.anyNode(), w.badLink(), length)
}

func (w *world) cutBothWays(length time.Duration) {
	a, b, condition := w.anyNode(), w.anyNode(), w.badLink()
	w.degrade(a, b, condition, length)
	w.degrade(b, a, condition, length)
}

func (w *world) isolate(length time.Duration) {
	n, condition, directions := w.anyNode(), w.badLink(), 1+w.IntN(3)
	for _, other := range w.nodes {
		if directions&1 != 0 {
			w.degrade(n, other, condition, length)
		}
		if directions&2 != 0 {
			w.degrade(other, n, condition, length)
		}
	}
}

func (w *world) upsetRaft(length time.Duration) {
	w.raft.erratic = true
	w.after(2*length, func() { w.raft.erratic = false })
}

func (w *world) stopRaft(length time.Duration) { w.raft.outageUntil = w.now + length }

// operate makes one of the requests that must lose nothing.
func (w *world) operate(length time.Duration) {
	w.ask(w.anyNode(), []failover.Request{failover.Failover, failover.Force, failover.Leave}[w.IntN(3)], length)
}

// takeOver is the operator who knows that a primary is down, and will not wait for it.
func (w *world) takeOver(length time.Duration) {
	n := w.anyNode()
	shard, _ := w.raft.state.ShardOf(n.id)
	primary := w.byID[shard.Primary]
	w.crashFor(primary, length)
	if n.running() && n.state.Shards[shard.ID].Epoch == shard.Epoch {
		w.ask(n, failover.Takeover, length)
	}
}

func (w *world) ask(n *node, request failover.Request, length time.Duration) {
	w.log("%s gets request %d", n.id, request)
	n.do(func() { n.member.Request(request) })
	w.after(min(length, faultPhase-w.now), func() { n.do(func() { n.member.Request(failover.None) }) })
}

// outrunBacklog breaks a replica's link so that only a full sync can mend it.
func (w *world) outrunBacklog(time.Duration) {
	if n := w.anyNode(); n.running() && n.linked {
		w.log("%s needs a full sync", n.id)
		n.linked, n.needsSnapshot = false, true
	}
}

// heal ends every fault, except on the given nodes.
func (w *world) heal(except []*node) {
	w.healing, w.raft.erratic, w.raft.outageUntil = true, false, 0
	for _, n := range w.nodes {
		clear(w.network[n.index])
		n.disk.full, n.disk.slow, n.staysDown = false, false, slices.Contains(except, n)
		if n.start(); n.frozen {
			n.thaw()
		}
	}
}

// leaveSomeUnwell heals all but a minority of the voters, which stay down or sick.
func (w *world) leaveSomeUnwell() (unwell []*node) {
	for _, i := range w.Perm(len(w.nodes))[:w.IntN((len(w.raft.voters)+1)/2)] {
		unwell = append(unwell, w.nodes[i])
	}
	w.heal(unwell)
	w.raft.votersFixed = true
	for _, n := range unwell {
		w.makeUnwell(n)
	}
	return unwell
}

func (w *world) makeUnwell(n *node) {
	switch kind := w.IntN(4); {
	case kind == 0 && n.up:
		w.log("the disk of %s stays full", n.id)
		n.disk.full = true
	case kind == 1 && n.up:
		w.log("%s stays far away", n.id)
		for _, other := range w.nodes {
			if other != n {
				w.network[n.index][other.index], w.network[other.index][n.index] = far, far
			}
		}
	default:
		w.log("%s stays down", n.id)
		w.crashFor(n, ms)
	}
}

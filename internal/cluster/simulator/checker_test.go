package simulator

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// These are all that a run can find. There are no excuses: a write may go missing only
// in a promotion that records a possible loss, and checkLoss judges each of those.
var (
	errTwoPrimaries   = errors.New("a slot has two serving primaries")
	errTwoAuthorities = errors.New("a key that was changed or deleted came back from the other side of its move")
	errHalfBuilt      = errors.New("a part of a staged slot became data")
	errLost           = errors.New("a reply lacks an acknowledged write")
	errNotHeld        = errors.New("an in-sync node does not hold an acknowledged write as its options say")
	errTooFewCopies   = errors.New("a write was acknowledged with fewer copies than the user demands")
	errWorseCopy      = errors.New("a shard went on from a copy that was not the best")
	errDestroyed      = errors.New("acknowledged writes that the shard gave up were not set aside")
	errFalseAlarm     = errors.New("a possible loss was recorded although a copy was complete")
	errUnavailable    = errors.New("a shard with a complete copy took no write in time")
	errStuck          = errors.New("the healed cluster did not converge")
)

type checker struct {
	violation error
	// acknowledged is the newest version of each slot that a client has seen, and
	// written the newest that a writer was told of.
	acknowledged, written contents
	// broughtBy is the attempt that gave each slot to its owner.
	broughtBy [slotCount]attempt
	// lastWriteAt is when each shard last acknowledged a write.
	lastWriteAt map[topology.ShardID]time.Duration
	// lossesOf counts the possible losses that were recorded for each slot.
	lossesOf [slotCount]int
	// undecidedLosses has the shards whose recorded loss had an heir that crashed before it could lead.
	undecidedLosses []topology.ShardID
	tally
}

// tally shows that runs reach the situations that they are meant to.
type tally struct {
	replies, failovers, provedRecoveries, losses, setAside, moves, migratedKeys int
}

func (t *tally) add(other tally) {
	t.replies += other.replies
	t.failovers += other.failovers
	t.provedRecoveries += other.provedRecoveries
	t.losses += other.losses
	t.setAside += other.setAside
	t.moves += other.moves
	t.migratedKeys += other.migratedKeys
}

func (w *world) violate(kind error, format string, args ...any) {
	if w.checker.violation == nil {
		w.checker.violation = fmt.Errorf("at %v: %w: %s", w.now, kind, fmt.Sprintf(format, args...))
	}
}

// checkCommit looks at an entry that has just turned the state before into the present one.
func (w *world) checkCommit(before *topology.State, entry topology.Entry) {
	switch entry := entry.(type) {
	case topology.Promote:
		if _, wasListed := before.Shards[entry.Shard].InSync[entry.Node]; !wasListed {
			w.byID[entry.Node].enterSetWith(entry)
		}
		if !slices.Equal(before.Losses, w.raft.state.Losses) || slices.Contains(w.checker.undecidedLosses, entry.Shard) {
			w.checker.losses++
			w.checkLoss(before, entry)
		} else if entry.Grounds == topology.InSync {
			w.checker.failovers++
		} else {
			w.checker.provedRecoveries++
		}
	case topology.CommitJob:
		w.checker.moves++
		job, _ := before.Job(entry.ID)
		w.checker.broughtBy[job.Slots.Ranges()[0].First] = attempt{job: job.ID, number: job.Attempt, reached: whole}
	}
	w.checkInSyncSets()
}

// copy returns the data that a node has, or would have if it were started.
func (n *node) copy() contents {
	if n.up {
		return n.changes.last().contents
	}
	return n.disk.written.last().contents
}

// ownedCopy is copy for one slot, if the node has got as far as the slot's arrival. What it
// has from before then, its shard had already discarded.
func (n *node) ownedCopy(slot slots.Slot) *version {
	last := n.disk.written.last()
	if n.up {
		last = n.changes.last()
	}
	if last.broughtBy[slot] != n.checker.broughtBy[slot] {
		return nil
	}
	return last.contents[slot]
}

// hasCompleteCopy is the truth that the cluster's proofs are about.
func (n *node) hasCompleteCopy(state *topology.State) bool {
	shard, _ := state.ShardOf(n.id)
	run, listed := shard.InSync[n.id]
	return listed && (n.up && run == n.boot || slices.Contains(n.disk.complete, run) && state.Level >= topology.Level2)
}

// checkLoss judges a promotion that records a possible loss, and then expects only what
// the new primary has.
func (w *world) checkLoss(before *topology.State, entry topology.Promote) {
	heir, byItself := w.byID[entry.Node], entry.Grounds == topology.MostData
	undecided := &w.checker.undecidedLosses
	*undecided = slices.DeleteFunc(*undecided, func(shard topology.ShardID) bool { return shard == entry.Shard })
	if heir.boot != entry.Boot {
		*undecided = append(*undecided, entry.Shard)
	}
	members := before.Members(entry.Shard)
	for _, id := range members {
		if byItself && w.byID[id].hasCompleteCopy(before) {
			w.violate(errFalseAlarm, "on %s", id)
		}
	}
	for slot := range w.slotsOf(entry.Shard) {
		c := &w.checker
		c.lossesOf[slot]++
		kept := c.acknowledged[slot].sharedWith(heir.copy()[slot])
		for _, id := range members {
			// Files that were put there after the choice show nothing about it, nor does an heir that has crashed since.
			if w.byID[id].disk.swappedAt.Milliseconds() > entry.NowMs {
				continue
			}
			if other := c.acknowledged[slot].sharedWith(w.byID[id].ownedCopy(slot)); byItself && heir.boot == entry.Boot && !kept.includes(other) {
				w.violate(errWorseCopy, "slot %d is newer on %s than on %s", slot, id, heir.id)
			}
		}
		for v := c.written[slot]; !kept.includes(v) && heir.boot == entry.Boot; v = v.parent {
			v.givenUp = true
		}
		if heir.boot == entry.Boot { // or else the next promotion decides what is kept
			c.acknowledged[slot], c.written[slot] = kept, c.written[slot].sharedWith(kept)
		}
	}
}

func (w *world) slotsOf(shard topology.ShardID) func(func(slots.Slot) bool) {
	return func(yield func(slots.Slot) bool) {
		for slot := range slots.Slot(slotCount) {
			if w.raft.state.Owners.Owner(slot) == shard && !yield(slot) {
				return
			}
		}
	}
}

// checkNothingIsDestroyed runs before a node's data is replaced.
func (n *node) checkNothingIsDestroyed() {
	for slot := range n.slotsOf(n.raft.state.Nodes[n.id].Shard) {
		v := n.ownedCopy(slot)
		for v != nil && !v.givenUp {
			v = v.parent
		}
		saved := slices.ContainsFunc(n.disk.asideFiles, func(file changeLog) bool { return file.last().contents[slot].includes(v) })
		if v != nil && !saved && !n.byID[n.role.Primary].copy()[slot].includes(v) && n.changes.last().history != "" {
			n.violate(errDestroyed, "slot %d on %s", slot, n.id)
		}
	}
}

// checkInSyncSets demands every acknowledged write of every running member.
func (w *world) checkInSyncSets() {
	state := w.raft.state
	for _, n := range w.nodes {
		shard, _ := state.ShardOf(n.id)
		if !n.up || shard.InSync[n.id] != n.boot {
			continue
		}
		// A primary that was promoted from outside the set may still be writing its files, even
		// after a handover. No write is acknowledged until it has, and checkWrite sees to that.
		files := n.ledger.Files
		n.ledBeforeItsFiles = files.Written < files.Origin && (n.ledBeforeItsFiles || shard.Primary == n.id)
		inFiles := n.persistence.hasAOF() && shard.Primary != n.id && !n.ledBeforeItsFiles
		for slot := range w.slotsOf(shard.ID) {
			if !n.copy()[slot].includes(w.checker.acknowledged[slot]) || inFiles && !n.durableCopy()[slot].includes(w.checker.written[slot]) {
				w.violate(errNotHeld, "slot %d on %s", slot, n.id)
			}
		}
	}
}

// durableCopy returns what the node's options promise to keep.
func (n *node) durableCopy() contents {
	if n.persistence == syncAlways {
		return n.disk.synced.last().contents
	}
	return n.disk.written.last().contents
}

// request is what was known of a slot when a client's request for it ran.
type request struct {
	slot slots.Slot
	// floor is what clients had seen.
	floor  *version
	losses int
}

func (w *world) begin(slot slots.Slot) request {
	return request{slot, w.checker.acknowledged[slot], w.checker.lossesOf[slot]}
}

// predatesLoss reports whether the slot has moved since the request ran, and its new shard
// has recorded a possible loss. The request took effect before that, however late its reply is.
func (n *node) predatesLoss(r request) bool {
	return r.losses != n.checker.lossesOf[r.slot] && n.raft.state.Owners.Owner(r.slot) != n.raft.state.Nodes[n.id].Shard
}

// checkOrder checks a reply that shows a version. All replies must lie on one line of versions.
func (n *node) checkOrder(r request, shown *version) (newest bool) {
	c := &n.checker
	c.replies++
	newest = shown.includes(c.acknowledged[r.slot])
	if !shown.includes(r.floor) || !newest && !c.acknowledged[r.slot].includes(shown) {
		n.violate(errLost, "slot %d on %s", r.slot, n.id)
	}
	return newest
}

// checkRead holds later replies to what this one showed. The exception is a write that
// is being kept from its own client, which reads may see while the disk is out of service.
func (n *node) checkRead(r request, shown *version) {
	files := n.ledger.Files
	if !n.predatesLoss(r) && n.checkOrder(r, shown) && files.Failure == nil && files.Safe() != holdings.Nothing {
		n.checker.acknowledged[r.slot] = shown
	}
}

func (n *node) checkWrite(r request, shown *version) {
	if n.predatesLoss(r) {
		return
	}
	c, slot := &n.checker, r.slot
	if n.checkOrder(r, shown) {
		c.acknowledged[slot] = shown
	}
	if shown.includes(c.written[slot]) {
		c.written[slot] = shown
	}
	c.lastWriteAt[n.state.Nodes[n.id].Shard] = n.now
	if n.persistence.hasAOF() && n.leads() && n.accepts(slot) && !n.durableCopy()[slot].includes(shown) {
		n.violate(errNotHeld, "slot %d on the primary %s", slot, n.id)
	}
	if copies := bits.OnesCount(shown.loggedBy); copies <= n.minReplicas {
		n.violate(errTooFewCopies, "%d, for slot %d on %s", copies, slot, n.id)
	}
	n.checkInSyncSets()
}

// serves counts a frozen node too, which could wake at any moment.
func (n *node) serves(slot slots.Slot) bool { return n.leads() && n.leased() && n.accepts(slot) }

func (n *node) checkOnePrimary() {
	for slot := range slots.Slot(slotCount) {
		if !n.serves(slot) {
			continue
		}
		for _, other := range n.nodes {
			if other != n && other.serves(slot) {
				n.violate(errTwoPrimaries, "%s and %s for slot %d", n.id, other.id, slot)
			}
		}
	}
}

// converged reports whether every node is in sync with the same data, every slot is
// served, and no move is left unfinished.
func (w *world) converged() bool {
	state := w.raft.state
	if slices.ContainsFunc(state.Jobs, func(job topology.Job) bool { return job.State == topology.JobRunning }) {
		return false
	}
	for _, n := range w.nodes {
		if n.state != state || state.Nodes[n.id].Boot != n.boot || !state.IsInSync(n.id) {
			return false
		}
		for slot := range w.slotsOf(state.Nodes[n.id].Shard) {
			if state.IsPrimary(n.id) && !n.serves(slot) {
				return false
			}
		}
	}
	w.checkInSyncSets()
	return true
}

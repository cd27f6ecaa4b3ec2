package simulator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

var (
	errTwoPrimaries = errors.New("a slot has two serving primaries")
	errLost         = errors.New("a reply lacks an acknowledged write")
	errStuck        = errors.New("the healed cluster did not converge")
)

type checker struct {
	violation error
	// acknowledged is the newest version of each slot that a client has seen.
	acknowledged contents
	// excused is set once every in-sync node of a shard has lost its memory, with
	// nothing durable on disk. No promise covers that.
	excused bool
	tally
}

// tally shows that runs reach the situations that they are meant to.
type tally struct {
	replies, failovers, recoveries, moves, excusedRuns int
}

func (t *tally) count(entry topology.Entry) {
	switch entry := entry.(type) {
	case topology.Promote:
		if entry.Grounds == topology.MostData {
			t.recoveries++
		} else {
			t.failovers++
		}
	case topology.CommitJob:
		t.moves++
	}
}

func (t *tally) add(other tally) {
	*t = tally{
		t.replies + other.replies, t.failovers + other.failovers, t.recoveries + other.recoveries,
		t.moves + other.moves, t.excusedRuns + other.excusedRuns,
	}
}

func (w *world) violate(kind error, format string, args ...any) {
	if w.checker.violation == nil {
		w.checker.violation = fmt.Errorf("at %v: %w: %s", w.now, kind, fmt.Sprintf(format, args...))
	}
}

func (w *world) excuseTotalLoss() {
	for _, n := range w.nodes {
		shard, _ := w.raft.state.ShardOf(n.id)
		intact := n.up && shard.InSync[n.id] == n.boot && !n.data.partial
		if !w.durable && shard.Primary == n.id && !intact && !w.hasOtherCopy(n) {
			w.checker.excused, w.checker.excusedRuns = true, 1
		}
	}
}

// acknowledge checks a reply that shows a version. floor is what clients had
// seen when the request began. All replies must lie on one line of versions.
func (n *node) acknowledge(slot slots.Slot, shown, floor *version) {
	c := &n.checker
	c.replies++
	newest := shown.includes(c.acknowledged[slot])
	if !c.excused && (!shown.includes(floor) || !newest && !c.acknowledged[slot].includes(shown)) {
		n.violate(errLost, "slot %d on %s", slot, n.id)
	}
	if newest {
		c.acknowledged[slot] = shown
	}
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

// converged reports whether every node is in sync with all that was
// acknowledged, every slot is served, and no move is left unfinished.
func (w *world) converged() bool {
	state := w.raft.state
	if slices.ContainsFunc(state.Jobs, func(job topology.Job) bool { return job.State == topology.JobRunning }) {
		return false
	}
	for _, n := range w.nodes {
		if n.state != state || state.Nodes[n.id].Boot != n.boot || !state.IsInSync(n.id) || n.syncing {
			return false
		}
		for slot := range slots.Slot(slotCount) {
			if state.Owners.Owner(slot) != state.Nodes[n.id].Shard {
				continue
			}
			if state.IsPrimary(n.id) && !n.serves(slot) {
				return false
			}
			if !w.checker.excused && !n.data.contents()[slot].includes(w.checker.acknowledged[slot]) {
				w.violate(errLost, "slot %d on %s, which is in sync", slot, n.id)
			}
		}
	}
	return true
}

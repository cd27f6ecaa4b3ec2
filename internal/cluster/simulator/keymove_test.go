package simulator

import (
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// This file models a slot that moves key by key. Beside its contents, which stay with the
// owner, the slot gets a few keys that MIGRATE moves while clients change and delete them.

const (
	looseKeyCount  = 6
	migrateTimeout = 150 * ms
)

// looseKeys has nil for a key that is missing.
type looseKeys [looseKeyCount]*version

type keyMask [looseKeyCount]bool

// keyMove is the world's one move of this kind, and what its clients have been told.
type keyMove struct {
	begun          bool
	slot           slots.Slot
	source, target topology.ShardID
	// losses is the checker's count at the start. A possible loss ends the move's clients.
	losses int

	acknowledged         looseKeys
	deleteSent, deleteOK keyMask
}

// keyMover is a process's part in it.
type keyMover struct {
	// doubtEpoch is the one that the doubts belong to, and doubtSerial changes when they do.
	doubtEpoch       uint64
	doubtSerial      int
	inFlight, doubts keyMask
	nextInquiryAt    time.Duration
	// accepted counts the connections of a target, and barred those that it shuts out.
	accepted, barred int
}

func (n *node) whenSafe(run func()) { n.await(holdings.Reply{Tenure: n.ledger.Tenure()}, run) }

func (n *node) setKey(key int, v *version) { n.appendOwn(func(c *change) { c.keys[key] = v }) }

func (n *node) takesWrites() bool {
	return n.leads() && !n.role.Paused && n.role.Trouble == "" && n.admitsWrites()
}

func (w *world) startKeyMove(time.Duration) {
	state, slot := w.raft.state, slots.Slot(w.IntN(slotCount))
	source, target := w.byID[state.PrimaryOf(state.Owners.Owner(slot)).ID], w.byID[state.PrimaryOf(state.Nodes[w.anyNode().id].Shard).ID]
	if w.keyMove.begun || source == target || !source.running() || !source.accepts(slot) || !source.takesWrites() {
		return
	}
	m := &w.keyMove
	*m = keyMove{begun: true, slot: slot, source: state.Nodes[source.id].Shard, target: state.Nodes[target.id].Shard, losses: w.checker.losses}
	for key := range m.acknowledged {
		m.acknowledged[key] = &version{writes: 1}
		source.setKey(key, m.acknowledged[key])
	}
	source.whenSafe(func() {
		w.after(0, func() {
			w.commit(topology.SetSlot{Node: target.id, Slot: slot, Action: topology.SlotImporting, Peer: source.id})
			w.commit(topology.SetSlot{Node: source.id, Slot: slot, Action: topology.SlotMigrating, Peer: target.id})
			if now := w.raft.state; now.Importing[slot].Target == m.target && now.Migrating[slot] == m.target {
				w.every(60*ms, w.useLooseKeys)
			}
		})
	})
}

// useLooseKeys asks every node that believes that it leads the source.
func (w *world) useLooseKeys() {
	m := &w.keyMove
	for _, n := range w.nodes {
		if !n.running() || !n.accepts(m.slot) || !n.takesWrites() || n.state.Migrating[m.slot] == "" {
			continue
		}
		n.enterEpoch()
		switch key := w.IntN(looseKeyCount); {
		case n.inFlight[key]:
		case n.visible().keys[key] == nil:
			n.whenSafe(func() { n.redirect(key) })
		case n.doubts[key]:
		case w.chance(15):
			n.migrate(key)
		default:
			n.useKey(key)
		}
	}
}

// enterEpoch starts a primary in doubt about every key, if the slot is on the move.
func (n *node) enterEpoch() {
	if n.doubtEpoch == n.role.Epoch {
		return
	}
	n.doubtEpoch, n.inFlight = n.role.Epoch, keyMask{}
	n.doubtSerial++
	for key := range n.doubts {
		n.doubts[key] = len(n.state.Migrating) > 0
	}
}

func (n *node) moveTarget() *node { return n.byID[n.state.PrimaryOf(n.keyMove.target).ID] }

// redirect is a client that follows ASK.
func (n *node) redirect(key int) {
	target := n.moveTarget()
	n.after(n.upTo(5*ms), func() {
		if target.running() && target.takesWrites() && target.state.Importing[n.keyMove.slot].Target != "" {
			target.useKey(key)
		}
	})
}

// useKey changes or deletes a key if it exists, and checks what it found.
func (n *node) useKey(key int) {
	m := &n.keyMove
	found, floor, wasDeleted := n.visible().keys[key], m.acknowledged[key], m.deleteOK[key]
	var next *version
	if found != nil {
		if n.chance(85) {
			next = found.next()
		}
		m.deleteSent[key] = m.deleteSent[key] || next == nil
		n.setKey(key, next)
	}
	n.whenSafe(func() {
		switch {
		case n.checker.losses != m.losses:
		case found == nil && !m.deleteSent[key]:
			n.violate(errLost, "key %d is missing on %s", key, n.id)
		case found != nil && (wasDeleted || !found.includes(floor)):
			n.violate(errTwoAuthorities, "an old value of key %d is on %s", key, n.id)
		case next == nil:
			m.deleteOK[key] = m.deleteOK[key] || found != nil
		case next.includes(m.acknowledged[key]):
			m.acknowledged[key] = next
		}
	})
}

// migrate connects, confirms that this node still leads, and only then sends the key.
func (n *node) migrate(key int) {
	target, value, epoch := n.moveTarget(), n.visible().keys[key], n.role.Epoch
	if !target.running() {
		return
	}
	target.accepted++
	connection, targetRun, ended := target.accepted, target.member, false
	end := func(delivered bool) {
		if ended || !n.leads() || n.role.Epoch != epoch {
			return
		}
		ended, n.inFlight[key] = true, false
		if delivered {
			n.checker.migratedKeys++
			n.setKey(key, nil)
		} else if n.bug != takesSilenceForARefusal {
			n.doubts[key] = true
			n.doubtSerial++
		}
	}
	restore := func() {
		if target.member == targetRun && target.takesWrites() && connection > target.barred {
			target.setKey(key, value)
			target.whenSafe(func() { n.send(target, n, func() { end(true) }) })
		}
	}
	n.inFlight[key] = true
	n.later(migrateTimeout, func() { end(false) })
	n.whenSafe(func() {
		delay := time.Duration(0)
		if n.chance(25) {
			delay = n.upTo(4 * migrateTimeout)
		}
		n.after(delay, func() { n.send(n, target, restore) })
	})
}

// resolveDoubt asks the target which keys it has, and deletes those here.
func (n *node) resolveDoubt() {
	n.enterEpoch()
	if n.doubts == (keyMask{}) || n.now < n.nextInquiryAt || n.state.Nodes[n.id].Shard != n.keyMove.source {
		return
	}
	n.nextInquiryAt = n.now + 200*ms
	target, run, serial := n.moveTarget(), n.member, n.doubtSerial
	n.send(n, target, func() {
		if !target.leads() {
			return
		}
		target.barred = target.accepted
		found, epoch := target.visible().keys, target.role.Epoch
		target.whenSafe(func() {
			n.send(target, n, func() {
				isCurrent := n.reachesLeader(n) && n.raft.state.Shards[n.keyMove.target].Epoch == epoch
				if isCurrent && n.member == run && n.doubtSerial == serial && n.leads() && !n.role.Paused {
					n.yield(found)
				}
			})
		})
	})
}

func (n *node) yield(atTarget looseKeys) {
	for key, inDoubt := range n.doubts {
		if inDoubt && atTarget[key] != nil {
			n.setKey(key, nil)
		}
	}
	n.doubts = keyMask{}
	n.doubtSerial++
}

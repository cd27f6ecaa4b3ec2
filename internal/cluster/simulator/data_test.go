package simulator

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// version is a slot's contents: a write on top of an earlier version. The empty
// slot is nil.
type version struct {
	parent *version
	writes int
}

func (v *version) next() *version {
	if v == nil {
		return &version{writes: 1}
	}
	return &version{v, v.writes + 1}
}

func (v *version) includes(old *version) bool {
	for v != nil && old != nil && v.writes > old.writes {
		v = v.parent
	}
	return old == nil || v == old
}

type contents [slotCount]*version

// dataset is a change log. Each element is the contents after one change, and
// is never overwritten, so that nodes can share slices of it.
type dataset struct {
	log               []contents
	history, previous string
	forkOffset        int
	partial           bool
}

func (d dataset) contents() (latest contents) {
	if len(d.log) > 0 {
		latest = d.log[len(d.log)-1]
	}
	return latest
}

func (d dataset) position() failover.Position {
	return failover.Position{
		History: d.history, Previous: d.previous, Offset: int64(len(d.log)),
		Complete: !d.partial, HasKeys: d.contents() != contents{},
	}
}

// continues is the test for a partial resync.
func (d dataset) continues(old dataset) bool {
	return old.history != "" && (old.history == d.history && len(old.log) <= len(d.log) ||
		old.history == d.previous && len(old.log) <= d.forkOffset)
}

// replication is the model of links and of the reply gate, for one role.
type replication struct {
	linked, syncing bool
	session         int
	// acked outlives the run that acknowledged, as a dead connection can.
	acked   map[topology.NodeID]int64
	waiters []waiter
}

type waiter struct {
	offset int64
	reply  func()
}

// batch is a primary's stream up to some point.
type batch struct {
	epoch uint64
	data  dataset
}

func (n *node) batch() batch {
	if !n.leads() {
		return batch{}
	}
	return batch{n.role.Epoch + 1, n.data}
}

func (n *node) assume(role failover.Role) {
	if role.Duty != n.role.Duty || role.Epoch != n.role.Epoch {
		n.log("%s: duty %d in epoch %d at offset %d", n.id, role.Duty, role.Epoch, len(n.data.log))
		n.replication = replication{session: n.session + 1, acked: map[topology.NodeID]int64{}}
		if d := &n.data; role.Duty == failover.Lead {
			*d = dataset{log: slices.Clip(d.log), history: fmt.Sprint("h", role.Epoch), previous: d.history, forkOffset: len(d.log)}
		}
	}
	if n.role = role; role.Trouble != "" {
		n.waiters = nil
	}
}

// write changes a slot, and replies once the gate allows it.
func (n *node) write(slot slots.Slot, value *version, reply func()) {
	next := n.data.contents()
	next[slot] = value
	n.data.log = append(n.data.log, next)
	batch := n.batch()
	for _, id := range n.role.WaitFor {
		to := n.byID[id]
		n.send(n, to, func() { to.receive(n, batch) })
	}
	n.await(reply)
}

func (n *node) await(reply func()) {
	n.waiters = append(n.waiters, waiter{int64(len(n.data.log)), reply})
	n.openGate()
}

func (n *node) openGate() {
	for len(n.waiters) > 0 && n.leased() {
		first := n.waiters[0]
		if slices.ContainsFunc(n.role.WaitFor, func(id topology.NodeID) bool { return n.acked[id] < first.offset }) {
			return
		}
		n.waiters = n.waiters[1:]
		first.reply()
	}
}

func (n *node) receive(primary *node, b batch) {
	if n.role.Duty != failover.Follow || b.epoch != n.role.Epoch+1 || n.syncing {
		return
	}
	if n.linked && len(b.data.log) < len(n.data.log) {
		return
	}
	if !n.linked && !b.data.continues(n.data) {
		n.fullSync(b.data)
		return
	}
	n.data, n.linked = b.data, true
	offset, epoch := int64(len(n.data.log)), n.role.Epoch
	n.send(n, primary, func() {
		if primary.leads() && primary.role.Epoch == epoch {
			primary.acked[n.id] = max(primary.acked[n.id], offset)
		}
	})
}

// fullSync takes its time, and now and then has to flush the old data first.
func (n *node) fullSync(snapshot dataset) {
	n.syncing = true
	if n.chance(20) {
		n.data = dataset{partial: true}
		n.excuseTotalLoss()
	}
	run, session := n.member, n.session
	n.after(n.upTo(time.Second/2), func() {
		n.do(func() {
			if n.member == run && n.session == session {
				n.data, n.linked, n.syncing = snapshot, true, false
			}
		})
	})
}

// request sends a client to every node, since any may believe that it leads.
func (w *world) request() {
	for _, n := range w.nodes {
		if n.running() && n.leads() {
			n.serveClient()
		}
	}
}

func (n *node) serveClient() {
	slot := slots.Slot(n.IntN(slotCount))
	if !n.accepts(slot) {
		return
	}
	value, floor := n.data.contents()[slot], n.checker.acknowledged[slot]
	if n.chance(50) {
		value = value.next()
		n.write(slot, value, func() { n.acknowledge(slot, value, floor) })
	} else {
		n.await(func() { n.acknowledge(slot, value, floor) })
	}
}

package simulator

import (
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// links is the model of replication, for one role.
type links struct {
	// session changes with the role, and so ends what the last one began.
	session int

	// On a replica:
	linked bool
	// connection numbers the latest attempt to link.
	connection int
	// needsSnapshot is set when the primary's backlog no longer reaches back far enough.
	needsSnapshot bool
	// busyUntil keeps it from asking for a second snapshot while it waits for one.
	busyUntil time.Duration
	lastAck   [2]int64

	// On a primary. Like a dead connection, these outlive the run that acknowledged, until
	// the node connects again.
	connections      map[topology.NodeID]int
	acked, appliedBy map[topology.NodeID]int64
	unresumable      []topology.NodeID
}

func (n *node) follows(epoch uint64) bool {
	return n.role.Duty == failover.Follow && n.role.Epoch == epoch && (n.longWrite == nil)
}

func (n *node) feedReplicas() {
	for _, id := range n.role.WaitFor {
		n.feed(n.byID[id], func() {})
	}
}

// feed sends a replica the log so far, along with another message.
func (n *node) feed(to *node, also func()) {
	leads, epoch, stream := n.leads(), n.role.Epoch, n.changes
	n.send(n, to, func() {
		if also(); leads && to.follows(epoch) {
			to.receive(n, stream)
		}
	})
}

// connect makes the primary forget the node's earlier connections.
func (n *node) connect(primary *node) {
	n.serial++
	n.connection = n.serial
	if primary.leads() {
		primary.connections[n.id] = n.connection
		delete(primary.acked, n.id)
		delete(primary.appliedBy, n.id)
	}
}

func (n *node) receive(primary *node, stream changeLog) {
	if !n.linked && (n.needsSnapshot || !stream.continues(n.changes)) {
		n.askForSnapshot(primary)
		return
	}
	if !n.linked {
		n.connect(primary)
	}
	if lag := len(stream) - len(n.changes); lag > 0 {
		n.toldHistory = stream.last().history
		// A long way is not caught up in one go.
		n.changes = stream[:len(n.changes)+min(lag, 1+n.IntN(n.catchUpStep))]
		n.noteLogged(n.changes.last())
		n.writeFiles()
		n.applySoon()
	}
	n.linked, n.lastAck = true, [2]int64{}
	n.acknowledgeToPrimary()
}

func (n *node) acknowledgeToPrimary() {
	held, applied := n.held(), int64(n.applied)
	if !n.linked || held < 0 || n.lastAck == [2]int64{held, applied} {
		return
	}
	n.lastAck = [2]int64{held, applied}
	primary, connection := n.byID[n.role.Primary], n.connection
	n.send(n, primary, func() {
		if primary.leads() && primary.connections[n.id] == connection {
			primary.acked[n.id], primary.appliedBy[n.id] = max(primary.acked[n.id], held), max(primary.appliedBy[n.id], applied)
			primary.ledger.Acknowledge(primary.ledger.Tenure(), string(n.id), primary.acked[n.id]+primary.shift)
		}
	})
}

func (n *node) askForSnapshot(primary *node) {
	if n.now < n.busyUntil {
		return
	}
	n.busyUntil = n.now + 100*ms
	n.connect(primary)
	epoch, run, session := n.role.Epoch, n.member, n.session
	n.send(n, primary, func() {
		switch {
		case !primary.leads() || primary.role.Epoch != epoch || n.member != run || n.session != session || n.linked:
		case primary.ledger.Requires(string(n.id)) && n.bug != syncsAListedReplica:
			if !slices.Contains(primary.unresumable, n.id) {
				primary.unresumable = append(primary.unresumable, n.id)
			}
		default:
			snapshot := primary.changes
			n.send(primary, n, func() {
				if n.member == run && n.session == session && !n.linked {
					n.load(snapshot)
				}
			})
		}
	})
}

// load takes its time, and now and then has to flush the old data first.
func (n *node) load(snapshot changeLog) {
	duration := n.upTo(time.Second / 2)
	n.session++
	n.busyUntil, n.needsSnapshot = n.now+duration+ms, true
	if n.chance(20) {
		n.replaceData(nil)
		n.emptied = true
	}
	session := n.session
	n.later(duration, func() {
		if n.session == session {
			n.replaceData(snapshot)
			n.emptied, n.linked, n.needsSnapshot = false, true, false
			n.acknowledgeToPrimary()
		}
	})
}

func (n *node) replaceData(data changeLog) {
	n.log("%s replaces its %d changes by %d", n.id, len(n.changes), len(data))
	n.checkNothingIsDestroyed()
	n.restartLog(data)
	n.enteredSetWith = 0
	// Until they are rewritten, the files lack what this run now holds.
	n.disk.complete = slices.DeleteFunc(n.disk.complete, func(run topology.Boot) bool { return run == n.boot })
	n.writeFiles()
	n.checkInSyncSets()
}

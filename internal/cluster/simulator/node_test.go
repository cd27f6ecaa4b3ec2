package simulator

import (
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// maxDrift is how far each clock's rate may be from true time.
const maxDrift = 0.045

// node is a machine. Its process is what a crash takes away.
type node struct {
	*world
	index        int
	id           topology.NodeID
	boot         topology.Boot
	saved        *topology.State
	data         dataset
	leaderSeenAt time.Duration
	process
}

type process struct {
	up, frozen bool
	backlog    []func() // what arrived while it was frozen
	startedAt  time.Duration
	clockRate  float64
	wakeAt     failover.Instant

	member *failover.Member
	state  *topology.State
	role   failover.Role
	replication
	export export
}

func (n *node) running() bool { return n.up && !n.frozen }

func (n *node) clock() failover.Instant {
	return time.Duration(float64(n.now-n.startedAt) * n.clockRate)
}

func (n *node) start() {
	n.process = process{
		up: true, startedAt: n.now, clockRate: 1 + maxDrift*float64(n.IntN(3)-1), wakeAt: -1,
		member: failover.NewMember(n.id, n.boot), state: n.saved,
	}
	n.step()
}

func (n *node) crash() {
	n.process = process{}
	if n.bug != restartKeepsItsPlace {
		n.boot++
	}
	switch {
	case n.durable:
		if n.chance(50) { // as after a rewrite of the AOF
			n.data.previous = ""
		}
	case n.chance(50):
		n.data = dataset{}
	default: // an old snapshot
		n.data.log = n.data.log[:n.IntN(len(n.data.log)+1)]
	}
	n.excuseTotalLoss()
}

func (n *node) thaw() {
	backlog := n.backlog
	n.frozen, n.backlog = false, nil
	// A woken process may serve a client before it notices anything else.
	n.serveClient()
	for _, run := range backlog {
		n.do(run)
	}
}

// do runs an event in the node's process, and then its decisions.
func (n *node) do(run func()) {
	switch {
	case n.frozen:
		n.backlog = append(n.backlog, run)
	case n.up:
		run()
		n.step()
	}
}

func (n *node) adopt(state *topology.State) {
	if state.NewerThan(n.state) {
		n.state = state
		if n.chance(50) {
			n.saved = state
		}
	}
}

func (n *node) step() {
	seen := failover.Observation{
		Now: n.clock(), Timing: timing, State: n.state,
		CanDecide: n.now-n.leaderSeenAt < 400*ms,
		Position:  n.data.position(), Acked: n.acked, Drained: n.role.Paused,
	}
	effects := n.member.Step(seen)
	n.bug.distort(n, &effects)
	n.assume(effects.Role)
	for _, beat := range effects.Send {
		to, batch := n.byID[beat.To], n.batch()
		n.send(n, to, func() {
			to.member.Receive(to.clock(), beat)
			to.receive(n, batch)
		})
	}
	if effects.Propose != nil {
		n.propose(n, effects.Propose, func(sent bool) { n.member.Proposed(sent && n.bug != forgetsOpenProposal) })
	}
	if effects.WakeAt != n.wakeAt {
		n.wakeAt = effects.WakeAt
		n.after(time.Duration(float64(effects.WakeAt-seen.Now)/n.clockRate)+time.Microsecond, func() {
			if n.wakeAt == effects.WakeAt {
				n.do(func() {})
			}
		})
	}
	n.openGate()
	n.moveSlots()
	n.checkOnePrimary()
}

// accepts is the router: whether the node runs a request for the slot.
func (n *node) accepts(slot slots.Slot) bool {
	if !n.leads() || n.role.Paused || n.role.Trouble != "" || n.holds(slot) {
		return false
	}
	return n.state.Owners.Owner(slot) == n.state.Nodes[n.id].Shard
}

func (n *node) leads() bool { return n.up && n.role.Duty == failover.Lead }

func (n *node) leased() bool { return n.clock() < n.role.LeaseUntil }

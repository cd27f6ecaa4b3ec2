package simulator

import (
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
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
	persistence  persistence
	saved        *topology.State
	disk         disk
	leaderSeenAt time.Duration
	// staysDown keeps it from being restarted.
	staysDown bool
	process
}

type process struct {
	up, frozen bool
	// stopping is set while it saves its data in order to stop.
	stopping  bool
	backlog   []func() // what arrived while it was frozen
	startedAt time.Duration
	clockRate float64
	wakeAt    failover.Instant

	member *failover.Member
	state  *topology.State
	role   failover.Role
	// setAside is set once the data is saved, while the role asks for that.
	setAside bool
	ledger   holdings.Ledger
	waiters  []waiter
	memory
	fileWriter
	links
	export  export
	imports [slotCount]attempt
	keyMover
}

func (n *node) running() bool { return n.up && !n.frozen }

func (n *node) clock() failover.Instant {
	return time.Duration(float64(n.now-n.startedAt) * n.clockRate)
}

func (n *node) start() {
	if n.up || n.staysDown {
		return
	}
	n.process = process{
		up: true, startedAt: n.now, clockRate: 1 + maxDrift*float64(n.IntN(3)-1), wakeAt: -1,
		member: failover.NewMember(n.id, n.boot), state: n.saved, ledger: holdings.NewLedger(),
	}
	n.loadFiles()
	n.log("%s starts with %d changes, vouched for %v", n.id, len(n.changes), n.vouched)
	n.step()
}

func (n *node) crash() {
	n.process = process{}
	if n.bug != restartKeepsItsPlace {
		n.boot++
	}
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
		if n.up {
			n.step()
		}
	}
}

// later is do after a delay, unless the process has ended by then.
func (n *node) later(delay time.Duration, run func()) {
	process := n.member
	n.after(delay, func() {
		if n.member == process {
			n.do(func() {
				if n.member == process {
					run()
				}
			})
		}
	})
}

func (n *node) adopt(state *topology.State) {
	if state.NewerThan(n.state) {
		n.state = state
		if n.chance(50) {
			n.saved = state
		}
	}
}

func (n *node) observe() failover.Observation {
	shard, _ := n.state.ShardOf(n.id)
	return failover.Observation{
		Now: n.clock(), Timing: timing, State: n.state, WallMs: n.now.Milliseconds(),
		CanDecide: n.now-n.leaderSeenAt < 400*ms, PrimaryDown: !n.byID[shard.Primary].up,
		Position: n.position(), Held: n.held(), DiskFault: n.diskFault(), Vouched: n.vouched,
		Acked: n.acked, Applied: n.appliedBy, Unresumable: n.unresumable,
		Drained: n.role.Paused && n.longWrite == nil, Settled: n.isSettled(), SetAside: n.setAside,
	}
}

func (n *node) step() {
	seen := n.observe()
	n.bug.mislead(&seen)
	effects := n.member.Step(seen)
	n.bug.distort(n, &effects)
	n.assume(effects.Role)
	for _, beat := range effects.Send {
		to := n.byID[beat.To]
		n.feed(to, func() { to.member.Receive(to.clock(), beat) })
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

// assume puts a role into effect, as a node's driver does.
func (n *node) assume(role failover.Role) {
	last, leased := n.role, n.leased()
	changed := role.Duty != last.Duty || role.Epoch != last.Epoch
	if changed {
		n.log("%s: duty %d in epoch %d at offset %d", n.id, role.Duty, role.Epoch, len(n.changes))
		n.links = links{
			session: n.session + 1, connections: map[topology.NodeID]int{},
			acked: map[topology.NodeID]int64{}, appliedBy: map[topology.NodeID]int64{},
		}
		if last.Duty == failover.Lead {
			n.ledger.Depose(n.logEnd(), leased)
		}
	}
	n.role = role
	if role.Duty == failover.Lead {
		n.lead(changed)
		if role.Paused && !last.Paused {
			n.appendOwn(func(*change) {}) // the request for acknowledgements
		}
	}
	if role.SetAside && !last.SetAside && n.bug != setsNothingAside {
		n.saveAside()
	}
	n.setAside = n.setAside && role.SetAside
}

func (n *node) lead(promoted bool) {
	role := n.role
	replicas := holdings.Replicas{TooFew: role.Listed < n.minReplicas && n.bug != countsCopiesOnlyAtAdmission}
	for _, id := range role.WaitFor {
		replicas.Required = append(replicas.Required, string(id))
	}
	n.ledger.Require(replicas, n.logEnd())
	n.unresumable = slices.DeleteFunc(n.unresumable, func(id topology.NodeID) bool { return !slices.Contains(role.WaitFor, id) })
	if promoted || !n.bearsPrefix(role.HistoryPrefix) {
		n.fork(role.HistoryPrefix)
	}
	if promoted {
		n.emptied = false
		n.ledger.Promote(n.logEnd())
	}
	if role.Trouble != "" {
		n.waiters = nil
	}
}

func (n *node) saveAside() {
	n.later(n.diskDelay(300*ms), func() {
		switch {
		case !n.role.SetAside:
		case n.disk.full:
			n.saveAside()
		default:
			n.log("%s sets %d changes aside", n.id, len(n.changes))
			n.checker.setAside++
			n.disk.asideFiles, n.setAside = append(n.disk.asideFiles, n.changes), true
		}
	})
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

package failover

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// term is what a primary remembers for one epoch.
type term struct {
	replicas map[topology.NodeID]*replica
	// lastHealthyAt is the last time that every required replica was healthy.
	lastHealthyAt Instant
	// nextFloor is an offset of the primary's that becomes the floor once all hold it.
	nextFloor int64
	handover  handover
}

// stage is how far a replica has come towards the in-sync set.
type stage int

const (
	trailing stage = iota // replies do not wait for it
	awaited               // replies wait for it from this step on
	closing               // it must reach target, which covers all that did not wait
	caughtUp              // it has every acknowledged write
	proposed              // it is in the set, or an open proposal may put it there
)

// replica is the primary's record of one run of a replica.
type replica struct {
	boot       topology.Boot
	stage      stage
	target     int64
	targetAt   Instant
	acked      int64
	progressAt Instant
	leaseUntil Instant
	// leasedAt is the last time that its lease was running, or was not needed.
	leasedAt Instant
}

// excuse moves every clock that measures a failure past a pause of this node's own.
func (t *term) excuse(gap time.Duration, now Instant) {
	t.lastHealthyAt = min(t.lastHealthyAt+gap, now)
	for _, r := range t.replicas {
		r.progressAt, r.leasedAt = min(r.progressAt+gap, now), min(r.leasedAt+gap, now)
	}
}

// lead is the step of a primary.
func (m *Member) lead() (Role, topology.Entry) {
	role := Role{Duty: Lead, Primary: m.id, Epoch: m.shard.Epoch, HistoryPrefix: m.historyPrefix, LeaseUntil: Forever, Sickness: m.sickness()}
	if m.term.replicas == nil {
		m.term = term{replicas: map[topology.NodeID]*replica{}, lastHealthyAt: m.seen.Now}
	}
	wanted := map[topology.NodeID]topology.Boot{m.id: m.boot}
	var failed topology.NodeID
	for _, id := range m.mates {
		r := m.track(id)
		if r.stage >= awaited {
			role.WaitFor = append(role.WaitFor, id)
		}
		if m.seen.State.IsInSync(id) {
			role.Listed++
		}
		if r.stage >= caughtUp {
			role.LeaseUntil = min(role.LeaseUntil, r.leaseUntil)
			if m.hasFailed(id, r) {
				failed = id
			} else if m.peers[id].last.Request != Leave {
				wanted[id] = r.boot
			}
		}
	}
	maps.DeleteFunc(m.term.replicas, func(id topology.NodeID, _ *replica) bool { return m.peers[id] == nil })
	m.raiseFloor(role.WaitFor)

	if failed == "" {
		m.term.lastHealthyAt = m.seen.Now
	} else if m.seen.Now-m.term.lastHealthyAt > m.seen.Timing.NodeTimeout && !m.proposalMayStillCommit() {
		role.Trouble = fmt.Sprintf("replica %s has failed, and no majority of the voters can be reached to go on without it", failed)
	}

	handover := m.handOver(wanted, role.WaitFor)
	role.Paused = m.term.handover.paused
	if maps.Equal(wanted, m.shard.InSync) && (m.ranksByEpoch() || m.shard.Lineage.EndsWith(m.id, m.seen.Position.History)) {
		return role, handover
	}
	if m.canPropose() {
		for id := range wanted {
			if id != m.id {
				m.term.replicas[id].stage = proposed
			}
		}
	}
	return role, topology.SetInSync{Shard: m.shard.ID, Revision: m.shard.Revision, InSync: wanted, History: m.seen.Position.History, Floor: m.floor}
}

// proposalMayStillCommit gives slow voters one more timeout before the shard is called down.
func (m *Member) proposalMayStillCommit() bool {
	return m.proposal.inFlight && m.seen.CanDecide && m.seen.Now-m.term.lastHealthyAt <= 2*m.seen.Timing.NodeTimeout
}

// writesOwnHistory reports whether the primary's data bears its epoch, where it must.
func (m *Member) writesOwnHistory() bool {
	return m.role.Duty == Lead && m.role.Epoch == m.shard.Epoch && strings.HasPrefix(m.seen.Position.History, m.historyPrefix)
}

// raiseFloor notes what this node and all that it waits for hold by now. Acknowledgements
// can fall inside a change, which a restart would cut off, so the floor is always an
// earlier offset of the primary's own.
func (m *Member) raiseFloor(waitFor []topology.NodeID) {
	next := m.term.nextFloor
	if m.historyPrefix == "" || !m.writesOwnHistory() || m.retired || m.seen.Held < next ||
		slices.ContainsFunc(waitFor, func(id topology.NodeID) bool { return m.seen.Acked[id] < next }) {
		return
	}
	if next > 0 {
		m.floor = m.floor.Max(topology.Mark{Standing: topology.InEpoch, Epoch: m.shard.Epoch, Offset: next})
	}
	m.term.nextFloor = m.seen.Position.Offset
}

// track brings the record of a replica up to date.
func (m *Member) track(id topology.NodeID) *replica {
	now := m.seen.Now
	boot, listed := m.shard.InSync[id]
	if !listed {
		boot = m.seen.State.Nodes[id].Boot
	}
	r := m.term.replicas[id]
	bound := r != nil && r.stage == proposed && (listed || m.proposal.open())
	if !bound && (r == nil || r.boot != boot || r.stage == proposed) {
		r = &replica{boot: boot, target: m.seen.Position.Offset, targetAt: now, progressAt: now, leasedAt: now}
		m.term.replicas[id] = r
	}

	last := m.peers[id].last
	follows := last.Boot == r.boot && last.Epoch == m.shard.Epoch
	if follows && last.Grant.Length > 0 {
		r.leaseUntil = max(r.leaseUntil, last.Grant.Since+trusted(last.Grant.Length))
	}
	if r.leaseUntil > now || r.stage < awaited && !listed {
		r.leasedAt = now
	}
	acked, connected := m.seen.Acked[id]
	if connected && (acked > r.acked || acked >= m.seen.Position.Offset) {
		r.acked, r.progressAt = acked, now
	}

	switch {
	case listed || bound:
		r.stage = proposed
	case !follows || !connected || !m.seen.CanDecide || m.hasFailed(id, r) || !m.writesOwnHistory() || last.Request == Leave:
		r.stage = trailing
	default:
		m.advance(r, acked, last.Position)
	}
	return r
}

// advance moves a healthy replica one stage towards the in-sync set.
func (m *Member) advance(r *replica, acked int64, reported Position) {
	now, own := m.seen.Now, m.seen.Position
	switch r.stage {
	case trailing:
		// Clients will wait out its lag, so it must be a short one.
		if acked < r.target {
			break
		}
		if now-r.targetAt <= m.seen.Timing.Lease() && r.leaseUntil > now {
			r.stage = awaited
		}
		r.target, r.targetAt = own.Offset, now
	case awaited:
		r.stage, r.target = closing, own.Offset
	case closing:
		// An acknowledgement names the node but not its run; the heartbeat does.
		if acked >= r.target && reported.History == own.History && reported.Offset >= r.target && r.leaseUntil > now {
			r.stage = caughtUp
		}
	}
}

// hasFailed reports whether replies would wait for the replica in vain.
func (m *Member) hasFailed(id topology.NodeID, r *replica) bool {
	now, timeout := m.seen.Now, m.seen.Timing.NodeTimeout
	return m.unreachable(id) || m.restarted(id, r.boot) || !m.peers[id].last.Position.isWhole() ||
		slices.Contains(m.seen.Unresumable, id) || now-r.progressAt > timeout || now-r.leasedAt > timeout
}

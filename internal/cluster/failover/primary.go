package failover

import (
	"fmt"
	"maps"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// reign is what a primary remembers for one epoch.
type reign struct {
	replicas map[topology.NodeID]*replica
	// soundAt is when replies last waited for no failed replica.
	soundAt Instant
	// handover is under way while heir is set.
	heir        topology.NodeID
	pausedAt    Instant
	noPauseTill Instant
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
}

func (r *reign) excuse(gap time.Duration, now Instant) {
	r.soundAt = min(r.soundAt+gap, now)
	for _, replica := range r.replicas {
		replica.progressAt = min(replica.progressAt+gap, now)
	}
}

// lead is the step of a primary.
func (m *Member) lead() (Role, topology.Entry) {
	role := Role{Duty: Lead, Primary: m.id, Epoch: m.shard.Epoch, LeaseUntil: Forever}
	if m.reign.replicas == nil {
		m.reign = reign{replicas: map[topology.NodeID]*replica{}, soundAt: m.seen.Now}
	}
	wanted := map[topology.NodeID]topology.Boot{m.id: m.boot}
	var failed topology.NodeID
	for _, id := range m.mates {
		r := m.track(id)
		if r.stage >= awaited {
			role.WaitFor = append(role.WaitFor, id)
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
	maps.DeleteFunc(m.reign.replicas, func(id topology.NodeID, _ *replica) bool { return m.peers[id] == nil })

	if failed == "" {
		m.reign.soundAt = m.seen.Now
	} else if m.seen.Now-m.reign.soundAt > m.seen.Timing.NodeTimeout {
		role.Trouble = fmt.Sprintf("replica %s has failed, and no majority of the voters can be reached to go on without it", failed)
	}

	handover := m.handOver(wanted, role.WaitFor)
	// Once an heir is chosen, any open proposal may be its promotion.
	role.Paused = m.reign.heir != ""
	history := m.seen.Position.History
	if maps.Equal(wanted, m.shard.InSync) && m.shard.Lineage.EndsWith(m.id, history) {
		return role, handover
	}
	if m.canPropose() {
		for id := range wanted {
			if id != m.id {
				m.reign.replicas[id].stage = proposed
			}
		}
	}
	return role, topology.SetInSync{Shard: m.shard.ID, Revision: m.shard.Revision, InSync: wanted, History: history}
}

// track brings the record of a replica up to date.
func (m *Member) track(id topology.NodeID) *replica {
	now := m.seen.Now
	boot, listed := m.shard.InSync[id]
	if !listed {
		boot = m.seen.State.Nodes[id].Boot
	}
	r := m.reign.replicas[id]
	bound := r != nil && r.stage == proposed && (listed || m.proposal.open())
	if !bound && (r == nil || r.boot != boot || r.stage == proposed) {
		r = &replica{boot: boot, target: m.seen.Position.Offset, targetAt: now, progressAt: now}
		m.reign.replicas[id] = r
	}

	last := m.peers[id].last
	follows := last.Boot == r.boot && last.Epoch == m.shard.Epoch
	if follows && last.Grant.Length > 0 {
		r.leaseUntil = max(r.leaseUntil, last.Grant.Since+trusted(last.Grant.Length))
	}
	acked, connected := m.seen.Acked[id]
	if connected && (acked > r.acked || acked >= m.seen.Position.Offset) {
		r.acked, r.progressAt = acked, now
	}

	switch {
	case listed || bound:
		r.stage = proposed
	case !follows || !connected || !m.seen.CanDecide || m.hasFailed(id, r) || m.role.Duty != Lead || last.Request == Leave:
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
		if now-r.targetAt <= m.seen.Timing.Lease() {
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
		now-r.progressAt > timeout || r.stage >= caughtUp && now-r.leaseUntil > timeout
}

// handOver runs a planned change of primary: pause, wait until the replicas
// have everything, then propose the heir. No lease has to run out, because this
// node serves nothing more unless the proposal has certainly failed.
func (m *Member) handOver(healthy map[topology.NodeID]topology.Boot, waitFor []topology.NodeID) topology.Entry {
	r, now, timeout := &m.reign, m.seen.Now, m.seen.Timing.NodeTimeout
	if r.heir == "" {
		if now >= r.noPauseTill && m.seen.CanDecide {
			r.heir, r.pausedAt = m.chooseHeir(healthy), now
		}
		return nil
	}
	if _, ok := healthy[r.heir]; !ok || now-r.pausedAt > timeout {
		if !m.proposal.open() {
			r.heir, r.noPauseTill = "", now+timeout
		}
		return nil
	}
	for _, id := range waitFor {
		if m.seen.Acked[id] < m.seen.Position.Offset {
			return nil
		}
	}
	if !m.seen.Drained {
		return nil
	}
	return m.promote(r.heir, topology.InSync)
}

func (m *Member) chooseHeir(healthy map[topology.NodeID]topology.Boot) topology.NodeID {
	for _, id := range m.mates {
		_, isHealthy := healthy[id]
		last := m.peers[id].last
		if isHealthy && m.seen.State.IsInSync(id) && (last.Request == Failover || m.request == Leave && !last.NeverPromote) {
			return id
		}
	}
	return ""
}

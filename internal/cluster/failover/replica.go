package failover

import "github.com/sluice/sluice/internal/cluster/topology"

// standby is what a replica remembers.
type standby struct {
	// promisedUntil is when the last lease that it granted runs out.
	promisedUntil Instant
	// followedAt is when it last had no reason to take over.
	followedAt Instant
	// holdUntil bounds how long a primary that has handed over keeps clients
	// waiting, so as not to redirect them before its successor serves.
	holdUntil Instant
}

func (s *standby) newReign(last Role, seen Observation) {
	s.followedAt = seen.Now
	if last.Duty == Lead && last.Paused {
		s.holdUntil = seen.Now + seen.Timing.NodeTimeout
	}
}

// follow is the step of a replica.
func (m *Member) follow() (Role, topology.Entry) {
	grounds := m.groundsToTakeOver()
	if grounds == "" {
		m.standby.followedAt = m.seen.Now
	}
	if grounds != "" && m.seen.CanDecide && m.role.Duty == Idle && m.mayTakeOver() {
		return Role{}, m.promote(m.id, grounds)
	}
	if grounds != "" && m.seen.CanDecide || m.proposal.open() {
		return Role{}, nil
	}
	// What a restarted member found on disk may be the newest data there is,
	// until a live primary has struck it off.
	if _, listed := m.shard.InSync[m.id]; listed && !m.seen.State.IsInSync(m.id) {
		return Role{}, nil
	}
	return Role{
		Duty: Follow, Primary: m.shard.Primary, Epoch: m.shard.Epoch,
		Paused: m.seen.Now < m.standby.holdUntil && !m.primaryLeads(),
	}, nil
}

func (m *Member) groundsToTakeOver() topology.Grounds {
	eligible := m.seen.State.IsInSync(m.id) && m.seen.Position.isWhole()
	failed := m.primaryRestarted() || m.unreachable(m.shard.Primary) ||
		m.primaryLeads() && m.peers[m.shard.Primary].last.Stalled
	switch {
	case m.request == Takeover:
		return topology.LossAccepted
	case eligible && (m.request == Force || failed && !m.seen.NeverPromote && m.request != Leave):
		return topology.InSync
	}
	return ""
}

// mayTakeOver reports whether the old primary has certainly stopped answering
// clients, and a better placed replica has had its turn.
func (m *Member) mayTakeOver() bool {
	now := m.seen.Now
	if now < m.standby.promisedUntil && !m.primaryRestarted() {
		return false
	}
	if m.request == Force || m.request == Takeover || now-m.standby.followedAt > m.seen.Timing.Lease()+2*m.seen.Timing.Beat() {
		return true
	}
	// Any in-sync replica is safe, but one that is ahead of its new primary
	// needs a full copy.
	for _, id := range m.mates {
		if id != m.shard.Primary && m.seen.State.IsInSync(id) && m.reporting(id) &&
			m.peers[id].last.Position.Offset > m.seen.Position.Offset {
			return false
		}
	}
	return true
}

func (m *Member) primaryRestarted() bool {
	return m.restarted(m.shard.Primary, m.shard.InSync[m.shard.Primary])
}

func (m *Member) primaryLeads() bool {
	last := m.peers[m.shard.Primary].last
	return last.Leading && last.Epoch == m.shard.Epoch
}

// grant answers the last heartbeat of the primary that this node follows.
func (m *Member) grant(to topology.NodeID) Grant {
	if m.role.Duty != Follow || to != m.shard.Primary || !m.primaryLeads() {
		return Grant{}
	}
	p, lease := m.peers[to], m.seen.Timing.Lease()
	m.standby.promisedUntil = max(m.standby.promisedUntil, p.heardAt+lease)
	return Grant{Since: p.last.Sent, Length: lease}
}

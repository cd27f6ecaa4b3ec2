package failover

import (
	"cmp"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// standby is what a node remembers while it does not lead.
type standby struct {
	// promisedUntil is when the last lease that it granted runs out.
	promisedUntil Instant
	// primaryFailedAt is the last time that the primary did not seem to have failed.
	primaryFailedAt Instant
	// holdUntil bounds how long a primary that has handed over keeps clients
	// waiting, so as not to redirect them before its successor serves.
	holdUntil Instant
	// setAside is the data that it has saved because the shard gave it up.
	setAside topology.Mark
}

func (s *standby) newEpoch(last Role, seen Observation) {
	s.primaryFailedAt = seen.Now
	if last.Duty == Lead && last.Paused {
		s.holdUntil = seen.Now + seen.Timing.NodeTimeout
	}
}

// standBy is the step of a replica, and of a primary that has restarted.
func (m *Member) standBy() (Role, topology.Entry) {
	if !m.primaryHasFailed() {
		m.standby.primaryFailedAt = m.seen.Now
	}
	grounds, trouble := m.groundsToTakeOver()
	if m.shard.Primary == m.id {
		trouble = cmp.Or(trouble, "this node has restarted, and its shard is choosing a primary")
	}
	idle := Role{Trouble: trouble}
	// A node proposes itself only when it could serve at once.
	if grounds != "" && m.seen.CanDecide && m.isSettled() && m.mayTakeOver(grounds) {
		return idle, m.promote(m.id, grounds, m.fencedMates())
	}
	_, listed := m.shard.InSync[m.id]
	switch {
	case grounds != "" && m.seen.CanDecide, m.proposal.open():
		return idle, nil
	case listed && !m.seen.State.IsInSync(m.id):
		// What a restarted member found on disk may be the newest data there is,
		// until a live primary has struck it off.
		return idle, nil
	case m.ranksByEpoch() && m.primaryRestarted():
		return idle, nil // so that the data which it reports is final
	case m.mustSetAside():
		return Role{SetAside: m.isSettled(), Trouble: "this node has writes that its shard went on without, and saves them to a file before it follows"}, nil
	}
	return Role{
		Duty: Follow, Primary: m.shard.Primary, Epoch: m.shard.Epoch, Trouble: trouble,
		Paused: m.seen.Now < m.standby.holdUntil && !m.primaryLeads(),
	}, nil
}

// mustSetAside reports whether following would destroy writes that may have been acknowledged.
func (m *Member) mustSetAside() bool {
	if len(m.shard.Gaps) == 0 {
		return false
	}
	mark := m.markOf(m.id)
	if m.role.SetAside && m.seen.SetAside {
		m.standby.setAside = mark
	}
	// A damaged copy has no rank, but it was the reason to wait for an operator.
	passedOver := m.seen.Position.Damaged && m.role.Duty != Follow && m.shard.Gaps[len(m.shard.Gaps)-1].Epoch == m.shard.Epoch
	return mark != m.standby.setAside && (passedOver || m.shard.HasGivenUp(mark))
}

// groundsToTakeOver returns why this node may become the primary, or why the shard has none.
func (m *Member) groundsToTakeOver() (grounds topology.Grounds, trouble string) {
	inSync := m.seen.State.IsInSync(m.id) && m.seen.Position.isWhole()
	willing := !m.seen.NeverPromote && m.request != Leave
	switch {
	case inSync && (m.request == Force || m.request == Takeover || willing && m.primaryHasFailed()):
		return topology.InSync, ""
	case m.request == Takeover && m.ranksByEpoch() && m.reportOf(m.id).proved:
		return topology.Proved, ""
	case m.request == Takeover:
		return topology.LossAccepted, ""
	case m.ranksByEpoch() && m.primaryHasFailed():
		return m.groundsToRecover()
	}
	return "", ""
}

// primaryHasFailed counts a primary that asks to be replaced, unless this node is no better.
func (m *Member) primaryHasFailed() bool {
	if m.primaryRestarted() || m.unreachable(m.shard.Primary) {
		return true
	}
	last := m.peers[m.shard.Primary].last
	return m.primaryLeads() && last.Stalled && (!last.Sick || m.sickness() == "")
}

// mayTakeOver reports whether the old primary has certainly stopped answering
// clients, and a better placed replica has had its turn.
func (m *Member) mayTakeOver(grounds topology.Grounds) bool {
	now, timing := m.seen.Now, m.seen.Timing
	if now < m.standby.promisedUntil && !m.primaryRestarted() {
		return false
	}
	if grounds != topology.InSync || m.request == Force || m.request == Takeover || now-m.standby.primaryFailedAt > timing.Lease()+2*timing.Beat() {
		return true
	}
	// Any in-sync replica is safe, but one that is ahead of its new primary needs a
	// full copy, and one that is sick would only hand over again.
	for _, id := range m.mates {
		if id == m.shard.Primary || !m.seen.State.IsInSync(id) || !m.reporting(id) {
			continue
		}
		last := m.peers[id].last
		if cmp.Or(prefer(!last.Sick, m.sickness() == ""), cmp.Compare(last.Position.Offset, m.seen.Position.Offset)) > 0 {
			return false
		}
	}
	return true
}

// fencedMates returns the in-sync replicas that can go on from this node's log at once.
func (m *Member) fencedMates() (ids []topology.NodeID) {
	for _, id := range m.mates {
		last := m.peers[id].last
		if id != m.shard.Primary && m.seen.State.IsInSync(id) && m.reporting(id) && last.Position.isWhole() &&
			last.Request != Leave && m.markOf(id).Compare(m.markOf(m.id)) <= 0 {
			ids = append(ids, id)
		}
	}
	return ids
}

func (m *Member) primaryRestarted() bool {
	return m.shard.Primary == m.id || m.restarted(m.shard.Primary, m.shard.InSync[m.shard.Primary])
}

func (m *Member) primaryLeads() bool {
	p := m.peers[m.shard.Primary]
	return p != nil && p.last.Leading && p.last.Epoch == m.shard.Epoch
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

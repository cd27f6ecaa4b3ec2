package failover

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// This file finds a primary when no in-sync replica simply takes over. Every node ranks
// the copies that it hears of, and proposes only itself.

// copyReport is what is known of one node's copy of the shard's data.
type copyReport struct {
	node topology.NodeID
	mark topology.Mark
	// proved says that the copy has every acknowledged write.
	proved bool
	// standsBy is set for an in-sync replica that kept its memory and will take over by itself.
	standsBy bool
	// final says that the copy can no longer change in this epoch.
	final                  bool
	damaged, sick, willing bool
}

// reportOf returns this node's report, or a mate's latest.
func (m *Member) reportOf(id topology.NodeID) copyReport {
	beat := m.ownHeartbeat()
	if id != m.id {
		beat = m.peers[id].last
	}
	r := copyReport{
		node: id, mark: m.markOf(id), final: beat.Settled && beat.ShardEpoch == m.shard.Epoch,
		damaged: beat.Position.Damaged, sick: beat.Sick, willing: !beat.NeverPromote && beat.Request != Leave,
	}
	listedRun, listed := m.shard.InSync[id]
	inMemory := m.seen.State.IsInSync(id)
	onDisk := listed && beat.VouchedFor == listedRun && r.mark.Standing >= topology.InLineage && r.mark.Compare(m.floor) >= 0
	r.proved = (inMemory || onDisk) && beat.Position.isWhole()
	r.standsBy = r.proved && inMemory && r.willing
	return r
}

func (m *Member) markOf(id topology.NodeID) topology.Mark {
	p := m.positionOf(id)
	mark := m.seen.State.MarkOf(id, p.History, p.Previous, p.Offset)
	// An empty copy from the shard's own past is data too: it records that keys were deleted.
	if !p.Complete || !p.HasKeys && (mark.Standing == topology.Foreign || mark.Standing == topology.InLineage && p.Offset == 0) {
		return topology.Mark{}
	}
	return mark
}

// survey is what a node knows of all the copies of its shard.
type survey struct {
	own copyReport
	// reports include the node's own, best first.
	reports []copyReport
	// missing are the mates whose final report has not come.
	missing []topology.NodeID
}

func (m *Member) survey() survey {
	s := survey{own: m.reportOf(m.id)}
	s.reports = append(s.reports, s.own)
	for _, id := range m.mates {
		if !m.reporting(id) {
			s.missing = append(s.missing, id)
			continue
		}
		r := m.reportOf(id)
		if s.reports = append(s.reports, r); !r.final {
			s.missing = append(s.missing, id)
		}
	}
	slices.SortFunc(s.reports, func(a, b copyReport) int { return -m.compare(a, b) })
	return s
}

// compare is positive if a makes the better primary. All nodes come to the same order.
func (m *Member) compare(a, b copyReport) int {
	_, aListed := m.shard.InSync[a.node]
	_, bListed := m.shard.InSync[b.node]
	return cmp.Or(
		prefer(a.standsBy, b.standsBy), a.mark.Compare(b.mark), prefer(a.proved, b.proved),
		prefer(!a.sick, !b.sick), prefer(a.willing, b.willing),
		prefer(a.node == m.shard.Primary, b.node == m.shard.Primary), prefer(aListed, bListed), cmp.Compare(b.node, a.node),
	)
}

func prefer(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

func (s survey) find(match func(copyReport) bool) (copyReport, bool) {
	if i := slices.IndexFunc(s.reports, match); i >= 0 {
		return s.reports[i], true
	}
	return copyReport{}, false
}

func (s survey) isBest() bool { return s.reports[0].node == s.own.node }

// groundsToRecover decides for a node that has no in-sync replica's right to take over,
// while its primary has failed. It returns why it may lead, or why the shard is down.
func (m *Member) groundsToRecover() (grounds topology.Grounds, trouble string) {
	s, ended := m.survey(), m.primaryRestarted()
	proof, anyProved := s.find(func(r copyReport) bool { return r.proved })
	_, finalProof := s.find(func(r copyReport) bool { return r.proved && r.final })
	damaged, anyDamaged := s.find(func(r copyReport) bool { return r.damaged })
	inMemory := m.seen.State.IsInSync(m.id)
	switch {
	case m.request == Leave:
		return "", ""
	case s.own.proved && !inMemory && (s.own.willing || ended):
		if m.hasHadItsTurn(s) {
			return topology.Proved, ""
		}
		return "", ""
	case ended && finalProof && s.isBest() && !inMemory && s.own.mark.Standing == topology.InEpoch:
		return topology.Proved, "" // it has all that the proved copy has. An older id would not show that.
	case anyProved && !proof.willing && m.seen.State.IsInSync(proof.node):
		return "", fmt.Sprintf("replica %s has every write, but has cluster-replica-no-failover set or is stopping; run CLUSTER FAILOVER FORCE on it", proof.node)
	case anyProved:
		return "", ""
	case anyDamaged:
		return "", damagedTrouble(damaged.node)
	case len(s.missing) == 0 && ended && s.isBest():
		return topology.MostData, ""
	case len(s.missing) == 0:
		return "", ""
	case m.hasWaitedLongEnough() && s.isBest():
		return topology.LossAccepted, ""
	}
	if absent := slices.DeleteFunc(s.missing, m.reporting); len(absent) > 0 && (ended || m.seen.PrimaryDown) {
		return "", waitingFor(absent...)
	}
	return "", ""
}

// hasHadItsTurn reports whether a proved copy should stop waiting for a better one. Any
// is safe, but a node that is ahead of its new primary needs a full sync. The wait is
// bounded, since the better node may be unable to reach the voters.
func (m *Member) hasHadItsTurn(s survey) bool {
	if m.seen.Now-m.standby.primaryFailedAt > 2*m.seen.Timing.NodeTimeout {
		return true
	}
	return s.isBest() && !slices.ContainsFunc(m.mates, func(id topology.NodeID) bool { return !m.reporting(id) && !m.unreachable(id) })
}

// hasWaitedLongEnough reports whether the user would rather lose writes than wait on. One
// cut link is no reason for that, so the rest of the cluster must miss the primary too.
func (m *Member) hasWaitedLongEnough() bool {
	limit := m.seen.RecoveryTimeout
	return limit > 0 && m.seen.Now-m.standby.primaryFailedAt > limit && (m.primaryRestarted() || m.seen.PrimaryDown)
}

func damagedTrouble(id topology.NodeID) string {
	return fmt.Sprintf("replica %s kept its memory but failed to apply a write; run CLUSTER FAILOVER TAKEOVER on the node whose data is to be kept", id)
}

func waitingFor(ids ...topology.NodeID) string {
	names := string(ids[0])
	for _, id := range ids[1:] {
		names += " or " + string(id)
	}
	return fmt.Sprintf("the newest data may be on node %s, which cannot be reached; CLUSTER FAILOVER TAKEOVER goes on without it", names)
}

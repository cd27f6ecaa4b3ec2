package failover

import (
	"cmp"
	"fmt"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// recoverByLineage is the step of a restarted primary below level 2. It serves nothing. If an
// in-sync replica kept its memory, that replica takes over. Otherwise this node
// compares what the shard's nodes have, and proposes the one with the most.
func (m *Member) recoverByLineage() (Role, topology.Entry) {
	if m.request == Takeover {
		return Role{Trouble: "this node is taking over"}, m.promote(m.id, topology.LossAccepted, nil)
	}
	if trouble := m.givingWay(); trouble != "" {
		return Role{Trouble: trouble}, nil
	}
	heir, trouble := m.nodeWithMostData()
	if trouble != "" {
		return Role{Trouble: trouble}, nil
	}
	return Role{Trouble: "this node has restarted, and its shard is choosing a primary"}, m.promote(heir, topology.MostData, nil)
}

// givingWay names an in-sync replica that kept its memory, if there is one, or
// else a damaged replica. That has no history to rank it by, and may have far more
// than this node recovered.
func (m *Member) givingWay() (trouble string) {
	for _, id := range m.mates {
		switch last := m.peers[id].last; {
		case !m.reporting(id) || !last.Position.Complete:
		case last.Position.Damaged:
			trouble = cmp.Or(trouble, damagedTrouble(id))
		case m.seen.State.IsInSync(id):
			trouble = fmt.Sprintf("this node has restarted, and gives way to replica %s, which kept its memory", id)
			if !last.NeverPromote {
				return trouble
			}
			trouble += " but has cluster-replica-no-failover set; run CLUSTER FAILOVER FORCE on it"
		}
	}
	return trouble
}

// nodeWithMostData breaks ties for this node, then for the in-sync set.
func (m *Member) nodeWithMostData() (best topology.NodeID, trouble string) {
	best = m.id
	var outsiders []topology.NodeID
	for _, id := range m.mates {
		switch _, listed := m.shard.InSync[id]; {
		case !listed:
			outsiders = append(outsiders, id)
		case !m.reporting(id):
			return "", waitingFor(id)
		case m.hasNewerData(id, best):
			best = id
		}
	}
	// A replica outside the set lacks some acknowledged writes, but the set may
	// have lost far more in its restart.
	for _, id := range outsiders {
		if m.reporting(id) && m.hasNewerData(id, best) {
			best = id
		}
	}
	hasNothing := m.positionOf(best).isBlank() || len(m.shard.Lineage) > 0 && m.placeOf(best) == topology.Unplaced
	for _, id := range outsiders {
		if !m.reporting(id) && (hasNothing || !m.unreachable(id)) {
			return "", waitingFor(id)
		}
	}
	return best, ""
}

// isBlank reports whether the node has nothing, not even a record of deletions.
func (p Position) isBlank() bool { return !p.Complete || !p.HasKeys && p.Offset == 0 }

func (m *Member) hasNewerData(id, than topology.NodeID) bool {
	p, other := m.positionOf(id), m.positionOf(than)
	switch {
	case p.isBlank() || other.isBlank():
		return !p.isBlank()
	case p.History != "" && p.History == other.History:
		return p.Offset > other.Offset
	}
	return m.placeOf(id) > m.placeOf(than)
}

func (m *Member) placeOf(id topology.NodeID) int {
	p := m.positionOf(id)
	return m.shard.Place(id, p.History, p.Previous)
}

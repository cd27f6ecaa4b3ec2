package failover

import (
	"fmt"

	"github.com/sluice/sluice/internal/topology"
)

// recover is the step of a primary that has restarted. It serves nothing. If an
// in-sync replica kept its memory, that replica takes over. Otherwise this node
// compares what the shard's nodes have, and proposes the one with the most.
func (m *Member) recover() (Role, topology.Entry) {
	if m.request == Takeover {
		return Role{Trouble: "this node is taking over"}, m.promote(m.id, topology.LossAccepted)
	}
	heir, trouble := m.nodeWithMostData()
	if trouble != "" {
		return Role{Trouble: trouble}, nil
	}
	return Role{Trouble: "this node has restarted, and its shard is choosing a primary"}, m.promote(heir, topology.MostData)
}

func (m *Member) nodeWithMostData() (best topology.NodeID, trouble string) {
	best, most := m.id, m.seen.Position
	var outsiders []topology.NodeID
	for _, id := range m.mates {
		position := m.peers[id].last.Position
		switch _, listed := m.shard.InSync[id]; {
		case !listed:
			outsiders = append(outsiders, id)
		case !m.reporting(id):
			return "", waitingFor(id)
		case m.seen.State.IsInSync(id) && position.Complete:
			return "", fmt.Sprintf("this node has restarted, and gives way to replica %s, which kept its memory", id)
		case position.exceeds(most):
			best, most = id, position
		}
	}
	// A replica outside the set lacks some acknowledged writes, but the set may
	// have lost far more in its restart.
	for _, id := range outsiders {
		position := m.peers[id].last.Position
		switch {
		case m.reporting(id):
			if position.exceeds(most) && (most.isBlank() || position.continues(most)) {
				best, most = id, position
			}
		case most.isBlank() || !m.unreachable(id):
			return "", waitingFor(id)
		}
	}
	return best, ""
}

func waitingFor(id topology.NodeID) string {
	return fmt.Sprintf("the newest data may be on node %s, which cannot be reached; CLUSTER FAILOVER TAKEOVER goes on without it", id)
}

// isBlank reports whether the node has nothing, not even a record of deletions.
func (p Position) isBlank() bool { return !p.Complete || !p.HasKeys && p.Offset == 0 }

func (p Position) exceeds(other Position) bool {
	if p.isBlank() || other.isBlank() {
		return !p.isBlank()
	}
	return p.History != "" && other.History != "" && p.Offset > other.Offset
}

func (p Position) continues(other Position) bool {
	return p.History == other.History || p.Previous == other.History
}

package replication

import (
	"slices"

	"github.com/sluice/sluice/internal/base/holdings"
)

// InSync is a cluster's word on a primary's replicas.
type InSync struct {
	// Enforced says that replies wait for replicas at all. Without it the rest is ignored.
	Enforced bool
	// Required names the replicas that replies wait for, as in Gate.Require.
	Required []string
	// Listed is how many of them the cluster has recorded as in sync. With fewer than
	// Settings.MinReplicas, new writes are refused and those under way are held.
	Listed int
}

// SetInSync takes the place of Gate.Require. It lasts across role changes.
func (n *Node) SetInSync(s InSync) {
	if !s.Enforced {
		s = InSync{}
	}
	n.mu.Lock()
	same := s.Enforced == n.inSync.Enforced && s.Listed == n.inSync.Listed && slices.Equal(s.Required, n.inSync.Required)
	n.mu.Unlock()
	if same {
		return
	}
	n.update(func() {
		n.inSync, n.inSync.Required = s, slices.Clone(s.Required)
		n.unresumable = slices.DeleteFunc(n.unresumable, func(id string) bool { return !slices.Contains(s.Required, id) })
		if n.demandCopiesLocked(); !s.Enforced {
			n.gate.Require(nil)
		}
	})
}

func (n *Node) demandCopiesLocked() {
	if n.inSync.Enforced {
		n.gate.require(holdings.Replicas{Required: n.inSync.Required, TooFew: n.lacksReplicasLocked()})
	}
}

// refuseFullSync reports whether a replica is one that replies wait for. A full sync may
// destroy its data while the cluster still counts on it, so Status asks for its removal.
func (n *Node) refuseFullSync(nodeID string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	required := n.gate.requires(nodeID)
	if required && !slices.Contains(n.unresumable, nodeID) {
		n.unresumable = append(n.unresumable, nodeID)
	}
	return required
}

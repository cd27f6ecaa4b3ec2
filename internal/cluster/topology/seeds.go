package topology

import "github.com/sluice/sluice/slots"

// Arrange gives a new cluster its shape, once a node has joined for every seed.
// The first seeds become the primaries and share the slots evenly, and the rest
// are dealt to them as replicas. It takes effect at most once.
type Arrange struct {
	Seeds  []string
	Shards int
}

func (e Arrange) apply(s *State) error {
	if s.Arranged || !s.Owners.Assigned().IsEmpty() {
		return errNoChange
	}
	if e.Shards < 1 || e.Shards > min(len(e.Seeds), slots.Count) {
		return refuse("%d seeds cannot make %d shards", len(e.Seeds), e.Shards)
	}
	var shards []ShardID
	for i, seed := range e.Seeds {
		node, ok := s.NodeAtSeed(seed)
		if !ok || len(s.Members(node.Shard)) != 1 {
			return refuse("seed %s has not joined as a shard of its own", seed)
		}
		if i >= e.Shards {
			s.moveNode(node.ID, shards[i%e.Shards])
			s.dissolve(node.Shard)
			continue
		}
		share := slots.Range{First: slots.Slot(i * slots.Count / e.Shards), Last: slots.Slot((i+1)*slots.Count/e.Shards - 1)}
		shards, s.Owners = append(shards, node.Shard), s.Owners.Assign(slots.SetOf(share), node.Shard)
	}
	s.Arranged = true
	return nil
}

// NodeAtSeed returns the node that started last among those a seed has led to.
func (s *State) NodeAtSeed(seed string) (latest Node, found bool) {
	for _, id := range s.NodeIDs() {
		if node := s.Nodes[id]; seed != "" && node.Seed == seed && node.Boot >= latest.Boot {
			latest, found = node, true
		}
	}
	return latest, found
}

// HasLostItsSeed reports whether a node's seed now leads to another node.
func (s *State) HasLostItsSeed(id NodeID) bool {
	latest, found := s.NodeAtSeed(s.Nodes[id].Seed)
	return found && latest.ID != id
}

// IsReplaced reports whether another node has taken a node's seed, and its
// shard no longer counts on its data.
func (s *State) IsReplaced(id NodeID) bool {
	shard := s.Nodes[id].Shard
	_, listed := s.Shards[shard].InSync[id]
	return s.HasLostItsSeed(id) && (!listed || !s.Owners.Owns(shard))
}

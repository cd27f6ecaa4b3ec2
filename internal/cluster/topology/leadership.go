package topology

import "slices"

// SetInSync replaces a shard's in-sync set. Only the primary proposes it. The
// revision implies the epoch, so a deposed primary's entry is refused.
type SetInSync struct {
	Shard    ShardID
	Revision uint64
	InSync   map[NodeID]Boot
	// History is the primary's. Below level 2 it becomes the newest of the shard's Lineage.
	History string
	// Floor raises the shard's, from level 2 on.
	Floor Mark `json:",omitzero"`
}

func (e SetInSync) apply(s *State) error {
	shard, err := s.shardAtRevision(e.Shard, e.Revision)
	if err != nil {
		return err
	}
	if !s.IsInSync(shard.Primary) || e.InSync[shard.Primary] != shard.InSync[shard.Primary] {
		return refuse("the primary of shard %s has restarted", e.Shard)
	}
	for id := range e.InSync {
		if s.Nodes[id].Shard != e.Shard {
			return refuse("node %s is not in shard %s", id, e.Shard)
		}
	}
	shard.InSync = e.InSync
	if s.Level >= Level2 {
		shard.Floor = shard.Floor.Max(e.Floor)
	} else if !shard.Lineage.EndsWith(shard.Primary, e.History) {
		shard.Lineage, shard.Unrecorded = shard.Lineage.with(shard.Primary, e.History), false
	}
	s.revise(shard)
	return nil
}

// Grounds is why a node may be promoted.
type Grounds string

const (
	// InSync: the node has every acknowledged write in memory.
	InSync Grounds = "in-sync"
	// Proved: the node has all of a copy that is known to be complete. It needs level 2.
	Proved Grounds = "proved"
	// MostData: no copy is known to be complete, and this node has the best.
	MostData Grounds = "most-data"
	// LossAccepted: an operator, or a timeout that one set, chose the node, whatever it lacks.
	LossAccepted Grounds = "loss-accepted"
)

// Promote makes one run of a node the primary, in a new epoch.
type Promote struct {
	Shard    ShardID
	Revision uint64
	Node     NodeID
	Boot     Boot
	Grounds  Grounds
	// History is the one that the node has, and will continue under a new id.
	History string

	// The rest counts from level 2 on. Below it, the node starts as the only one in sync.

	// Keep names members of the in-sync set that stay in it. The others may hold writes
	// that were never acknowledged, and return once they match the new primary.
	Keep []NodeID `json:",omitempty"`
	// Data ranks the node's copy, and Floor raises the shard's.
	Data  Mark  `json:",omitzero"`
	Floor Mark  `json:",omitzero"`
	NowMs int64 `json:",omitempty"`
}

func (e Promote) apply(s *State) error {
	shard, err := s.shardAtRevision(e.Shard, e.Revision)
	if err != nil {
		return err
	}
	node := s.Nodes[e.Node]
	if node.Shard != e.Shard || node.Boot != e.Boot {
		return refuse("node %s has restarted or left shard %s", e.Node, e.Shard)
	}
	if err := e.checkGrounds(s, shard); err != nil {
		return err
	}
	if s.Level < Level2 {
		shard.Lineage, shard.Unrecorded = shard.Lineage.with(e.Node, e.History), true
		s.crown(shard, node)
		return nil
	}
	kept := slices.DeleteFunc(slices.Clone(e.Keep), func(id NodeID) bool { return s.Nodes[id].Shard != e.Shard || !s.IsInSync(id) })
	_, wasListed := shard.InSync[e.Node]
	isLossy := e.Grounds == MostData || e.Grounds == LossAccepted
	shard.Floor, shard.Unrecorded = shard.Floor.Max(e.Floor), false
	s.crown(shard, node)
	shard = s.Shards[e.Shard]
	if isLossy {
		s.recordLoss(&shard, e.Data, e.NowMs)
	}
	if isLossy || !wasListed {
		// The shard now rests on this node's memory, which its files may lag behind.
		shard.Floor, kept = shard.reinstate(e.Data), nil
	}
	for _, id := range kept {
		shard.InSync[id] = s.Nodes[id].Boot
	}
	s.Shards[e.Shard] = shard
	return nil
}

func (e Promote) checkGrounds(s *State, shard Shard) error {
	switch {
	case e.Grounds == InSync && !s.IsInSync(e.Node):
		return refuse("node %s is not in sync", e.Node)
	case e.Grounds == MostData && s.IsInSync(shard.Primary):
		return refuse("the primary of shard %s has not restarted", e.Shard)
	case e.Grounds == InSync, e.Grounds == MostData, e.Grounds == LossAccepted, e.Grounds == Proved && s.Level >= Level2:
		return nil
	}
	return refuse("unknown grounds for promotion %q", e.Grounds)
}

// Revise only raises a shard's revision, so that no entry proposed for the old
// one can take effect any more. It settles a proposal of unknown outcome.
type Revise struct {
	Shard    ShardID
	Revision uint64
}

func (e Revise) apply(s *State) error {
	shard, err := s.shardAtRevision(e.Shard, e.Revision)
	if err == nil {
		s.revise(shard)
	}
	return err
}

func (s *State) shardAtRevision(id ShardID, revision uint64) (Shard, error) {
	shard, ok := s.Shards[id]
	if !ok || shard.Revision != revision {
		return Shard{}, refuse("shard %s has changed since revision %d", id, revision)
	}
	return shard, nil
}

func (s *State) revise(shard Shard) {
	shard.Revision++
	s.Shards[shard.ID] = shard
}

func (s *State) crown(shard Shard, node Node) {
	shard.Primary, shard.Epoch = node.ID, s.nextEpoch()
	shard.InSync = map[NodeID]Boot{node.ID: node.Boot}
	s.revise(shard)
}

package topology

// SetInSync replaces a shard's in-sync set. Only the primary proposes it. The
// revision implies the epoch, so a deposed primary's entry is refused.
type SetInSync struct {
	Shard    ShardID
	Revision uint64
	InSync   map[NodeID]Boot
	// History is the primary's, and becomes the newest of the shard's Lineage.
	History string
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
	if !shard.Lineage.EndsWith(shard.Primary, e.History) {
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
	// MostData: no member kept its memory, and this node has the most data.
	MostData Grounds = "most-data"
	// LossAccepted: an operator chose the node, whatever it lacks.
	LossAccepted Grounds = "loss-accepted"
)

// Promote makes one run of a node the primary, in a new epoch. It starts as the
// only member of the in-sync set: the others may hold writes that were never
// acknowledged, and return once they match it.
type Promote struct {
	Shard    ShardID
	Revision uint64
	Node     NodeID
	Boot     Boot
	Grounds  Grounds
	// History is the one that the node has, and will continue under a new id.
	History string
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
	switch e.Grounds {
	case InSync:
		if !s.IsInSync(e.Node) {
			return refuse("node %s is not in sync", e.Node)
		}
	case MostData:
		if s.IsInSync(shard.Primary) {
			return refuse("the primary of shard %s has not restarted", e.Shard)
		}
	case LossAccepted:
	default:
		return refuse("unknown grounds for promotion %q", e.Grounds)
	}
	shard.Lineage, shard.Unrecorded = shard.Lineage.with(e.Node, e.History), true
	s.crown(shard, node)
	return nil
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

package topology

import (
	"maps"
	"slices"

	"github.com/sluice/sluice/slots"
)

// maxForgotten only has to cover a tool that sends one FORGET to every node.
const maxForgotten = 32

// Join admits a node that was on its own, as a shard of one with its slots.
// One that has taken the seed of a lost node becomes a replica in its shard.
type Join struct {
	Node  Node
	Slots slots.Set
	// Level is the newest that the node's build knows.
	Level Level `json:",omitempty"`
}

func (e Join) apply(s *State) error {
	if known, ok := s.Nodes[e.Node.ID]; ok {
		if known.Origin == e.Node.Shard && known.Origin != "" {
			return errNoChange // it did not hear the answer, or crashed before saving it
		}
		return refuse("node %s is still listed in the cluster: CLUSTER FORGET it first", e.Node.ID)
	}
	if e.Level.OrFirst() < s.Level {
		return refuse("the cluster is at level %d, which the build of node %s does not know: upgrade that node", s.Level, e.Node.ID)
	}
	if _, ok := s.Shards[e.Node.Shard]; ok || e.Node.ID == "" || e.Node.Shard == "" {
		return refuse("node %s has no shard of its own", e.Node.ID)
	}
	if taken := e.Slots.Intersect(s.Owners.Assigned()); !taken.IsEmpty() {
		return refuse("node %s claims slots that already have an owner: %s", e.Node.ID, taken)
	}
	e.Node.Origin = e.Node.Shard
	if old, ok := s.NodeAtSeed(e.Node.Seed); ok && e.Slots.IsEmpty() && s.Owners.Owns(old.Shard) {
		e.Node.Shard = old.Shard
	} else {
		s.Shards[e.Node.Shard] = shardOfOne(e.Node, s.nextEpoch())
		s.Owners = s.Owners.Assign(e.Slots, e.Node.Shard)
	}
	s.Nodes[e.Node.ID] = e.Node
	s.Forgotten = slices.DeleteFunc(s.Forgotten, func(id NodeID) bool { return id == e.Node.ID })
	return nil
}

// Announce records a node's present run and address. A node that finds its own
// Boot in a state knows that the state is not older than its start.
type Announce struct {
	Node    NodeID
	Boot    Boot
	Address Address
}

func (e Announce) apply(s *State) error {
	node, ok := s.Nodes[e.Node]
	switch {
	case !ok:
		return refuse("Unknown node %s", e.Node)
	case e.Boot < node.Boot:
		return refuse("node %s has announced a later start", e.Node)
	case e.Boot == node.Boot && e.Address == node.Address:
		return errNoChange
	}
	node.Boot, node.Address = e.Boot, e.Address
	s.Nodes[e.Node] = node
	return nil
}

// Replicate moves a node into the shard of Primary. If the node led a shard,
// which must have no slots, its replicas come along.
type Replicate struct {
	Node, Primary NodeID
}

func (e Replicate) apply(s *State) error {
	from, err := s.knownShardOf(e.Node)
	if err != nil {
		return err
	}
	to, err := s.knownShardOf(e.Primary)
	switch {
	case err != nil:
		return err
	case e.Node == e.Primary:
		return refuse("Can't replicate myself")
	case to.Primary != e.Primary:
		return refuse("I can only replicate a master, not a replica.")
	case from.ID == to.ID:
		return errNoChange
	case from.Primary != e.Node:
		s.leaveInSync(from, e.Node)
		s.moveNode(e.Node, to.ID)
		return nil
	case s.Owners.Owns(from.ID) || s.isReceiving(from.ID):
		return refuse("To set a master the node must be empty and without assigned slots.")
	}
	for _, id := range s.Members(from.ID) {
		s.moveNode(id, to.ID)
	}
	s.dissolve(from.ID)
	return nil
}

// Forget removes a node. A primary with slots is removed only if it has no
// replica to take over, and only with DropSlots: its slots then have no owner.
type Forget struct {
	Node      NodeID
	DropSlots bool
}

func (e Forget) apply(s *State) error {
	if slices.Contains(s.Forgotten, e.Node) {
		return errNoChange
	}
	shard, err := s.knownShardOf(e.Node)
	if err != nil {
		return err
	}
	replicas, hasSlots := s.Replicas(shard.ID), s.Owners.Owns(shard.ID)
	switch {
	case len(s.Nodes) == 1:
		return refuse("node %s is the last in its cluster", e.Node)
	case shard.Primary != e.Node:
		s.leaveInSync(shard, e.Node)
	case hasSlots && len(replicas) > 0:
		return refuse("node %s is a master with slots and replicas: run CLUSTER FAILOVER on one of them first", e.Node)
	case hasSlots && !e.DropSlots && s.Level >= Level2:
		return refuse("node %s is a master with slots, and may still be serving them: move them first or, if it is gone for good, add FORCE", e.Node)
	case len(replicas) == 0 && s.mayHaveMovedKeys(shard.ID) && !e.DropSlots:
		return refuse("node %s may have the only copy of keys that were moved to it: finish that move first or, if it is gone for good, add FORCE", e.Node)
	case hasSlots && !e.DropSlots:
		return refuse("node %s is a live master with slots: move them first", e.Node)
	case len(replicas) == 0:
		s.dissolve(shard.ID)
	case s.isReceiving(shard.ID):
		return refuse("node %s is importing slots: finish or cancel that first", e.Node)
	default:
		s.crown(shard, s.Nodes[replicas[0]])
	}
	delete(s.Nodes, e.Node)
	s.Forgotten = append(s.Forgotten, e.Node)
	s.Forgotten = s.Forgotten[max(0, len(s.Forgotten)-maxForgotten):]
	return nil
}

// SetEpoch gives a node that is on its own its first epoch.
type SetEpoch struct {
	Node  NodeID
	Epoch uint64
}

func (e SetEpoch) apply(s *State) error {
	shard, err := s.shardLedBy(e.Node)
	switch {
	case len(s.Nodes) > 1:
		return refuse("The user can assign a config epoch only when the node does not know any other node.")
	case err != nil:
		return err
	case shard.Epoch != 0:
		return refuse("Node config epoch is already non-zero")
	}
	shard.Epoch, s.Epoch = e.Epoch, max(s.Epoch, e.Epoch)
	s.revise(shard)
	return nil
}

func (s *State) moveNode(id NodeID, to ShardID) {
	node := s.Nodes[id]
	node.Shard = to
	s.Nodes[id] = node
}

func (s *State) leaveInSync(shard Shard, id NodeID) {
	shard.InSync = maps.Clone(shard.InSync)
	delete(shard.InSync, id)
	s.revise(shard)
}

// dissolve removes a shard and everything that refers to it.
func (s *State) dissolve(id ShardID) {
	owned := s.Owners.Of(id)
	s.Owners = s.Owners.Assign(owned, "")
	maps.DeleteFunc(s.Migrating, func(slot slots.Slot, target ShardID) bool { return target == id || owned.Has(slot) })
	maps.DeleteFunc(s.Importing, func(_ slots.Slot, mark Import) bool { return mark.Source == id || mark.Target == id })
	for i, job := range s.Jobs {
		if job.State == JobRunning && (job.Source.Shard == id || job.Target.Shard == id) {
			s.Jobs[i].State, s.Jobs[i].Reason = JobFailed, "one of its shards was removed from the cluster"
		}
	}
	delete(s.Shards, id)
}

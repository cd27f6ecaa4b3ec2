// Package topology is the cluster's replicated state machine: its nodes, its
// shards, who owns each slot, and the slots on the move. It does no I/O and
// reads no clock.
//
// A State is immutable. Applying an Entry gives a new State or a Refusal.
// Whoever proposes an entry may never hear what became of it, so every entry
// names the conditions it relies on, and is safe to propose again.
package topology

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"

	"github.com/sluice/sluice/slots"
)

// NodeID names a node for as long as it keeps its directory.
type NodeID string

// ShardID names a primary and its replicas, whichever node leads them.
type ShardID string

// ClusterID names a cluster. It is empty while a node is on its own.
type ClusterID string

// Boot names one run of a node's process. Later runs have higher numbers.
type Boot uint64

// State is everything the cluster has agreed on. Nothing reachable from it may
// be changed.
type State struct {
	Cluster ClusterID
	// Level is 0 until it has been raised.
	Level Level `json:",omitempty"`
	// Generation rises when the consensus group is started anew.
	Generation uint64
	// Index is the place in the consensus log of the last change.
	Index uint64
	// Epoch is the highest epoch that any shard was given.
	Epoch uint64

	Nodes  map[NodeID]Node
	Shards map[ShardID]Shard
	Owners slots.Map[ShardID] `json:"-"`

	// Jobs holds the running migrations and the last few that ended, oldest first.
	Jobs []Job `json:",omitempty"`
	// Migrating maps a slot that its owner is moving key by key to the target.
	Migrating map[slots.Slot]ShardID `json:",omitempty"`
	// Importing maps a slot that is arriving key by key to who takes it.
	Importing map[slots.Slot]Import `json:",omitempty"`
	// Copies holds the slots whose keys on a shard are only copies of the owner's:
	// staged by a job, or left behind by a move.
	Copies map[ShardID]slots.Set `json:",omitempty"`

	// Losses holds the possible losses that no operator has cleared, oldest first.
	Losses []Loss `json:",omitempty"`

	// Globals holds the options, users and libraries of every node, from level 2 on.
	Globals *Globals `json:",omitempty"`
	// Arranged is set once the cluster has taken its shape from its seeds.
	Arranged bool `json:",omitempty"`
	// Forgotten holds the last nodes removed, so that removing one twice succeeds.
	Forgotten []NodeID `json:",omitempty"`
}

// Node is one member of the cluster.
type Node struct {
	ID    NodeID
	Boot  Boot
	Shard ShardID
	// Origin is the shard of one that it joined with. A reset gives it another.
	Origin ShardID `json:",omitempty"`
	Address
}

// Address says where a node is reached.
type Address struct {
	// IP is empty until a node on its own learns how others see it.
	IP      string
	Port    int
	BusPort int
	// TLSPort is the port for TLS clients, or 0.
	TLSPort int `json:",omitempty"`
	// Hostname is the name announced to clients, if any.
	Hostname string `json:",omitempty"`
	// External is the host:port given to clients of the external listener, if any.
	External string `json:",omitempty"`
	// Seed is the entry of the seed list that leads to this node, if any.
	Seed string `json:",omitempty"`
}

// Client returns the host:port that clients connect to.
func (a Address) Client() string { return net.JoinHostPort(a.IP, strconv.Itoa(a.Port)) }

// Bus returns the host:port that other nodes connect to.
func (a Address) Bus() string { return net.JoinHostPort(a.IP, strconv.Itoa(a.BusPort)) }

// Shard is a primary and its replicas.
type Shard struct {
	ID      ShardID
	Primary NodeID
	// Epoch names the term of one run as the primary. No two shards share one.
	Epoch uint64
	// Revision rises with every change to the fields above and below.
	Revision uint64
	// InSync holds the runs that have every acknowledged write, the primary's
	// included. A member whose node has another Boot by now has restarted, and
	// has only what it found on disk.
	InSync map[NodeID]Boot
	// Releases counts the Release entries that took slots from the shard.
	Releases uint64 `json:",omitempty"`
	// Lineage ranks the data from before level 2. At that level it no longer changes.
	Lineage Lineage `json:",omitempty"`
	// Unrecorded is set from a promotion until the history that it starts is in Lineage.
	Unrecorded bool `json:",omitempty"`
	// Floor is a mark that every member of InSync has held. Files that fall short of it
	// are not complete, whatever vouches for them.
	Floor Mark `json:",omitzero"`
	// Gaps are those of the latest lossy promotions, oldest first.
	Gaps []Gap `json:",omitempty"`
}

// Alone returns the state of a node that belongs to no cluster yet.
func Alone(node Node) *State {
	return &State{
		Index:  1,
		Nodes:  map[NodeID]Node{node.ID: node},
		Shards: map[ShardID]Shard{node.Shard: shardOfOne(node, 0)},
	}
}

func shardOfOne(node Node, epoch uint64) Shard {
	return Shard{ID: node.Shard, Primary: node.ID, Epoch: epoch, InSync: map[NodeID]Boot{node.ID: node.Boot}}
}

// Regrouped returns the state from which a new consensus group starts, when a
// cluster is founded or has lost its majority for good.
func (s *State) Regrouped(cluster ClusterID, generation uint64) *State {
	next := *s
	next.Cluster, next.Generation = cluster, generation
	return &next
}

// NewerThan reports whether s supersedes another state of the same cluster.
func (s *State) NewerThan(other *State) bool {
	return cmp.Or(cmp.Compare(s.Generation, other.Generation), cmp.Compare(s.Index, other.Index)) > 0
}

// ShardOf returns the shard of a node, and whether the node is a member.
func (s *State) ShardOf(id NodeID) (Shard, bool) {
	node, ok := s.Nodes[id]
	return s.Shards[node.Shard], ok
}

// PrimaryOf returns the primary of a shard.
func (s *State) PrimaryOf(id ShardID) Node { return s.Nodes[s.Shards[id].Primary] }

// IsPrimary reports whether the node is its shard's primary.
func (s *State) IsPrimary(id NodeID) bool {
	shard, ok := s.ShardOf(id)
	return ok && shard.Primary == id
}

// IsInSync reports whether the node's present run has every acknowledged write.
func (s *State) IsInSync(id NodeID) bool {
	shard, _ := s.ShardOf(id)
	boot, ok := shard.InSync[id]
	return ok && boot == s.Nodes[id].Boot
}

// NodeIDs returns every node's id, in order.
func (s *State) NodeIDs() []NodeID { return slices.Sorted(maps.Keys(s.Nodes)) }

// Members returns the nodes of a shard, in order.
func (s *State) Members(shard ShardID) []NodeID {
	var ids []NodeID
	for id, node := range s.Nodes {
		if node.Shard == shard {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// Replicas returns the nodes of a shard other than its primary, in order.
func (s *State) Replicas(shard ShardID) []NodeID {
	return slices.DeleteFunc(s.Members(shard), func(id NodeID) bool { return id == s.Shards[shard].Primary })
}

// draft returns a copy whose top-level maps and slices may be changed.
func (s *State) draft() *State {
	next := *s
	next.Nodes = maps.Clone(s.Nodes)
	next.Shards = maps.Clone(s.Shards)
	next.Jobs = slices.Clone(s.Jobs)
	next.Forgotten = slices.Clone(s.Forgotten)
	next.Migrating = make(map[slots.Slot]ShardID, len(s.Migrating))
	maps.Copy(next.Migrating, s.Migrating)
	next.Importing = make(map[slots.Slot]Import, len(s.Importing))
	maps.Copy(next.Importing, s.Importing)
	return &next
}

func (s *State) nextEpoch() uint64 {
	s.Epoch++
	return s.Epoch
}

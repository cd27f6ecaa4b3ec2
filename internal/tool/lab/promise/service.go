package promise

import (
	"slices"
	"time"
)

const (
	// recoveryTimeouts is how many node timeouts a shard has to serve again.
	recoveryTimeouts = 5
	// A recovery is a series of syncs and messages, most of them Raft's. It gets this
	// many of the slowest disk's and of the slowest link's delays on top.
	recoverySyncs    = 30
	recoveryMessages = 20
	// A link that takes more than this part of the node timeout may be counted as dead.
	slowLinkDivisor = 10
)

// Node is one node's condition.
type Node struct {
	Shard int // -1 if it has none
	// Up means that it runs, is not frozen, and has a disk that works.
	Up bool
	// Proved means that it is known to hold every acknowledged write of its shard.
	Proved bool
	// Blank means that it has lost its identity, and has not yet taken a new place in its shard.
	Blank bool
	// Declines means that an option keeps it from taking over.
	Declines    bool
	MinReplicas int
	SyncDelay   time.Duration
}

// Link is one direction between two nodes.
type Link struct{ From, To int }

// Situation is the faults in force at one moment.
type Situation struct {
	NodeTimeout time.Duration
	Nodes       []Node
	// Voters has each list of voters that some node believes in. A voter that is no node any more is -1.
	Voters [][]int
	Cut    map[Link]bool
	Delay  map[Link]time.Duration
}

// Bound is how long a shard may take to serve again, once its nodes have loaded their data.
func (s Situation) Bound() time.Duration {
	var sync, message time.Duration
	for _, node := range s.Nodes {
		sync = max(sync, node.SyncDelay)
	}
	for _, delay := range s.Delay {
		message = max(message, delay)
	}
	return recoveryTimeouts*s.NodeTimeout + recoverySyncs*sync + recoveryMessages*message
}

// Owed returns a node that could lead a shard with no operator's help, if the shard must serve.
//
// That is a proved copy which reaches a majority of the voters, directly or through one
// peer. With no proved copy, the shard may wait until all of its members can report.
func (s Situation) Owed(shard int) (heir int, owed bool) {
	var members []int
	for i, node := range s.Nodes {
		if node.Shard == shard {
			members = append(members, i)
		}
	}
	allReport := !slices.ContainsFunc(members, func(i int) bool {
		return s.Nodes[i].Blank || s.Nodes[i].Declines || !s.Nodes[i].Up || !s.reachesVoters(i) || s.peersAmong(members, i) < len(members)-1
	})
	for _, i := range members {
		node := s.Nodes[i]
		if (allReport || node.Proved && node.Up && !node.Declines && s.reachesVoters(i)) && s.hasCopiesFor(i, members) {
			return i, true
		}
	}
	return 0, false
}

// hasCopiesFor reports whether min-replicas-to-write lets a shard serve. If a member is cut off
// from some of the others, the shard may have chosen the one that cannot gather enough.
func (s Situation) hasCopiesFor(heir int, members []int) bool {
	demanded := s.Nodes[heir].MinReplicas
	for _, i := range members {
		if s.Nodes[i].Up {
			demanded = max(demanded, s.Nodes[i].MinReplicas)
		}
	}
	return !slices.ContainsFunc(members, func(i int) bool {
		return (i == heir || s.Nodes[i].Up && s.reachesVoters(i)) && s.peersAmong(members, i) < demanded
	})
}

func (s Situation) peersAmong(nodes []int, node int) (count int) {
	for _, other := range nodes {
		if other != node && s.linked(node, other) && s.Nodes[other].SyncDelay == 0 {
			count++
		}
	}
	return count
}

func (s Situation) linked(a, b int) bool {
	sound := func(link Link) bool { return !s.Cut[link] && s.Delay[link] <= s.NodeTimeout/slowLinkDivisor }
	usable := func(i int) bool { return i >= 0 && s.Nodes[i].Up && !s.Nodes[i].Blank }
	return usable(a) && usable(b) && sound(Link{a, b}) && sound(Link{b, a})
}

func (s Situation) linkedToAll(node int, others []int) bool {
	return !slices.ContainsFunc(others, func(other int) bool { return !s.linked(node, other) })
}

func (s Situation) reachesVoters(node int) bool {
	return len(s.Voters) > 0 && !slices.ContainsFunc(s.Voters, func(voters []int) bool { return !s.reachesMajority(node, voters) })
}

// reachesMajority looks for a majority whose voters all reach each other, since only that is sure to have a leader.
func (s Situation) reachesMajority(node int, voters []int) bool {
	live := slices.DeleteFunc(slices.Clone(voters), func(voter int) bool { return !s.linked(voter, voter) })
	hasGoBetween := false
	for peer := range s.Nodes {
		hasGoBetween = hasGoBetween || s.linked(node, peer) && s.linkedToAll(peer, live)
	}
	for subset := range 1 << len(live) {
		var group []int
		for i, voter := range live {
			if subset>>i&1 == 1 {
				group = append(group, voter)
			}
		}
		united := !slices.ContainsFunc(group, func(voter int) bool { return !s.linkedToAll(voter, group) })
		if 2*len(group) > len(voters) && united && (hasGoBetween || s.linkedToAll(node, group)) {
			return true
		}
	}
	return false
}

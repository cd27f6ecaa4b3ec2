package topology

import (
	"cmp"
	"slices"
)

// maxVoters tolerates two failures at once. More would slow every decision.
const maxVoters = 5

// VoterGraceTimeouts is for how many node timeouts a voter may be down before it is
// Gone. Most restarts are over sooner.
const VoterGraceTimeouts = 5

// VotersAmong returns how many of so many nodes should vote.
func VotersAmong(nodes int) int { return min(maxVoters, (nodes-1)|1) }

// Health is how a node looks to the consensus leader.
type Health int

const (
	// Alive nodes answer.
	Alive Health = iota
	// Down nodes do not answer, but may be restarting.
	Down
	// Gone nodes have been down for long enough to be replaced.
	Gone
	// Replaced nodes will not return, since another has taken their place.
	Replaced
)

// VoterChange gives a vote to one node, or takes it away.
type VoterChange struct {
	Node  NodeID
	Votes bool
}

// NextVoterChange returns the next step towards the best set of voters: the
// largest odd number up to five, alive, and spread over the shards. No step
// leaves the voters without a live majority, and a failure alone never shrinks
// the set, so that a cluster that was stopped can start again in any order.
func (s *State) NextVoterChange(voters []NodeID, health func(NodeID) Health) (VoterChange, bool) {
	perShard, live := map[ShardID]int{}, 0
	for _, id := range voters {
		perShard[s.Nodes[id].Shard]++
		if health(id) == Alive {
			live++
		}
	}
	staying := slices.DeleteFunc(s.NodeIDs(), func(id NodeID) bool { return health(id) == Replaced })
	wanted := VotersAmong(max(1, len(staying)))
	crowding := func(id NodeID) int {
		// The only vote goes to a primary, so that it can outlive its replica.
		if wanted == 1 && !s.IsPrimary(id) {
			return maxVoters
		}
		return perShard[s.Nodes[id].Shard]
	}
	// The voter that is missed least comes last: forgotten or replaced, then failed, then crowded.
	unfitness := func(id NodeID) int {
		if _, member := s.Nodes[id]; !member {
			return int(Replaced)
		}
		return int(health(id))
	}
	worst := slices.MaxFunc(voters, func(a, b NodeID) int {
		return cmp.Or(cmp.Compare(unfitness(a), unfitness(b)), cmp.Compare(crowding(a), crowding(b)), cmp.Compare(a, b))
	})
	liveWithoutWorst := live
	if health(worst) == Alive {
		liveWithoutWorst--
	}
	remove, canRemove := VoterChange{Node: worst}, 2*liveWithoutWorst > len(voters)-1

	spares := slices.DeleteFunc(s.NodeIDs(), func(id NodeID) bool { return slices.Contains(voters, id) || health(id) != Alive })
	var add VoterChange
	if len(spares) > 0 {
		add = VoterChange{Node: slices.MinFunc(spares, func(a, b NodeID) int { return cmp.Compare(crowding(a), crowding(b)) }), Votes: true}
	}
	switch departed := unfitness(worst) == int(Replaced); {
	case canRemove && (departed || len(voters) > wanted || add.Votes && health(worst) == Gone && len(voters) == wanted):
		return remove, true
	case add.Votes && (departed || len(voters) < wanted):
		return add, true
	case add.Votes && live == len(voters) && crowding(worst) > crowding(add.Node)+1:
		return add, true // one too many, and the next step removes the crowded one
	}
	return VoterChange{}, false
}

package lab

import (
	"cmp"
	"math/rand/v2"
	"time"
)

const (
	// maxHold lets a random fault end before, around or well after the
	// default node timeout.
	maxHold = 2500 * time.Millisecond
	// breather gives clients time on the repaired cluster before the next fault.
	breather = 300 * time.Millisecond
)

// plan spells out roll and random. If faults is not zero, it replaces the
// number of each random step.
func (s *Scenario) plan(seed uint64, faults int) []step {
	dice := rand.New(rand.NewPCG(seed, 0))
	var steps []step
	for _, next := range s.steps {
		switch next.verb {
		case roll:
			for node := range s.size() {
				steps = withRepair(append(steps, step{verb: stop, nodes: []selector{{aNode, node}}}))
			}
		case random:
			for range cmp.Or(faults, next.number) {
				steps = withRepair(append(steps, s.randomFault(dice, next.partitions)...))
			}
		default:
			steps = append(steps, next)
		}
	}
	return withRepair(steps)
}

func withRepair(steps []step) []step {
	return append(steps, step{verb: heal}, step{verb: thaw}, step{verb: start}, step{verb: settle}, step{verb: wait, duration: breather})
}

// randomFault never strikes all the copies of a shard, which no server without
// persistence could survive.
func (s *Scenario) randomFault(dice *rand.Rand, partitions bool) []step {
	verbs := []verb{kill, kill, restart, freeze, stop, promote}
	if partitions {
		verbs = append(verbs, isolate, isolate, mute, deafen)
	}
	shard := dice.IntN(s.shards)
	fault := step{verb: verbs[dice.IntN(len(verbs))], nodes: []selector{{aPrimary, shard}}}
	switch victim := dice.IntN(6); {
	case fault.verb == promote || victim == 0:
		fault.nodes[0].role = aReplica
	case victim == 1:
		fault.nodes[0] = selector{role: leader}
	case victim == 2 && s.shards >= 3:
		fault.nodes = append(fault.nodes, selector{aPrimary, (shard + 1) % s.shards})
	}
	var steps []step
	if s.shards > 1 && dice.IntN(4) == 0 {
		steps = append(steps, step{verb: beginMigration, number: dice.IntN(s.shards)})
	}
	return append(steps, fault, step{verb: wait, duration: time.Duration(dice.Int64N(int64(maxHold)))})
}

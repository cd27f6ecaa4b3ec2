package lab

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// maxHold lets a random fault end before, around or well after the node timeout.
	// It is the time at a timeout of one second.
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
				steps = withRepair(append(steps, newStep(stop, selector{aNode, node})))
			}
		case random:
			for range cmp.Or(faults, next.number) {
				steps = withRepair(append(steps, s.randomFault(dice, next.partitions)...))
			}
		default:
			steps = append(steps, next)
		}
	}
	return steps
}

func newStep(v verb, nodes ...selector) step {
	s := step{verb: v, nodes: nodes, text: string(v)}
	for _, node := range nodes {
		s.text += " " + node.String()
	}
	return s
}

// repairs undo every fault that is in force.
func repairs() []step {
	return []step{newStep(heal), newStep(mend), newStep(thaw), newStep(relax), newStep(start), newStep(resume)}
}

func withRepair(steps []step) []step {
	return append(append(steps, repairs()...), newStep(settle), step{verb: wait, duration: breather})
}

// randomFault never strikes all the copies of a shard, which no server without
// persistence could survive.
func (s *Scenario) randomFault(dice *rand.Rand, partitions bool) []step {
	choices := []verb{kill, kill, restart, freeze, stop, promote}
	if partitions {
		choices = append(choices, isolate, isolate, mute, deafen)
	}
	shard := dice.IntN(s.shards)
	fault := step{verb: choices[dice.IntN(len(choices))], nodes: []selector{{aPrimary, shard}}}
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
		moving := dice.IntN(s.shards)
		steps = append(steps, step{verb: beginMigration, number: moving, text: fmt.Sprint(beginMigration, " ", moving)})
	}
	return append(steps, newStep(fault.verb, fault.nodes...), step{verb: wait, timeouts: time.Duration(dice.Int64N(int64(maxHold))).Seconds()})
}

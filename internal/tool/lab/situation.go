package lab

import (
	"cmp"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/promise"
)

// situationLocked puts the faults in force together with what the watch knows. The result shares the experiment's maps.
func (e *experiment) situationLocked() promise.Situation {
	s := promise.Situation{Voters: e.voterListsLocked(), Cut: e.links.cut, Delay: e.links.delay}
	for node, state := range e.nodes {
		described := promise.Node{Shard: noShard}
		// A node that was removed is still awaited until it has been forgotten.
		if !e.absent[node] || state.blank {
			described = promise.Node{
				Shard: e.shardOf[node], Up: state.answers() && !state.disk.Broken(), Blank: state.blank,
				Proved: e.isProvedLocked(node), SyncDelay: state.disk.SyncDelay,
			}
		}
		if latest := state.run.latest; latest != nil {
			described.Declines, described.MinReplicas = latest.declines, latest.minReplicas
			// A node retries its files at its own pace once the disk works again.
			if latest.diskTrouble && state.run.metBadDisk {
				described.Up = false
			}
			e.timeout = max(e.timeout, latest.nodeTimeout)
		}
		s.Nodes = append(s.Nodes, described)
	}
	s.NodeTimeout = cmp.Or(e.timeout, assumedNodeTimeout)
	return s
}

// isProvedLocked reports whether a node is known to hold all of its shard's acknowledged writes.
func (e *experiment) isProvedLocked(node int) bool {
	state := e.nodes[node]
	if e.shardOf[node] == noShard || state.filesProved {
		return state.filesProved
	}
	shard, run := e.shards[e.shardOf[node]], state.run
	if !run.confirmed || run.emptied || shard.led == nil || !slices.Contains(shard.led.inSync(), run.latest.id) {
		return false
	}
	// A node that nothing has touched stays proved, until a primary that has led without it says otherwise.
	return !run.impaired || slices.Contains(shard.newest.inSync(), run.latest.id)
}

// voterListsLocked returns the voters that each node believes in. An earlier identity
// stands for its node once that is in sync again, since it must have taken over the vote.
func (e *experiment) voterListsLocked() (lists [][]int) {
	for _, state := range e.nodes {
		if !state.answers() || state.blank || state.run.latest == nil || len(state.run.latest.voters) == 0 {
			continue
		}
		var voters []int
		for _, id := range state.run.latest.voters {
			node, known := e.identities[id]
			if !known || slices.Contains(voters, node) {
				node = -1
			}
			voters = append(voters, node)
		}
		lists = append(lists, voters)
	}
	return lists
}

func (e *experiment) situation() (nodeTimeout, bound time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.situationLocked()
	return s.NodeTimeout, s.Bound()
}

func (e *experiment) nodeTimeout() time.Duration {
	timeout, _ := e.situation()
	return timeout
}

// bound is how long the cluster may take to recover from the faults in force.
func (e *experiment) bound() time.Duration {
	_, bound := e.situation()
	return bound
}

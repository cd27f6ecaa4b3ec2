package simulator

import (
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// raftModel is a log that takes entries while some voter can reach a majority.
type raftModel struct {
	state  *topology.State
	voters []topology.NodeID
	leader *node
	// erratic logs lose entries, or commit them long after their proposer gave up.
	erratic bool
	// outageUntil is the end of a time without any leader.
	outageUntil time.Duration
	// votersFixed keeps nodes that are unwell from becoming more than a minority.
	votersFixed bool
}

func (w *world) mustCommit(entry topology.Entry) {
	state, err := w.raft.state.Apply(w.raft.state.Index+1, entry)
	if err != nil {
		panic(err)
	}
	w.raft.state = state
}

func (w *world) hasMajority(n *node) bool {
	reached := 0
	for _, id := range w.raft.voters {
		if w.connected(n, w.byID[id]) {
			reached++
		}
	}
	return w.now >= w.raft.outageUntil && 2*reached > len(w.raft.voters)
}

// reachesLeader reports whether a node can propose: directly, or through one other node.
func (w *world) reachesLeader(n *node) bool {
	leader := w.raft.leader
	return leader != nil && slices.ContainsFunc(w.nodes, func(via *node) bool {
		return (via == leader || w.raft.state.Level >= topology.Level2) && w.connected(n, via) && w.connected(via, leader)
	})
}

func (w *world) tickRaft() {
	r := &w.raft
	if r.leader == nil || !w.hasMajority(r.leader) || !slices.Contains(r.voters, r.leader.id) {
		if r.leader = w.byID[r.voters[w.IntN(len(r.voters))]]; !w.hasMajority(r.leader) {
			r.leader = nil
		}
	}
	for _, n := range w.nodes {
		if w.reachesLeader(n) {
			n.leaderSeenAt = w.now
		}
		if r.leader != nil && w.connected(n, r.leader) {
			w.tell(r.leader, n, r.state)
		} else if other := w.anyNode(); other.running() && w.chance(20) {
			w.tell(other, n, other.state) // gossip
		}
	}
	if r.leader != nil && !r.votersFixed && (w.now < time.Second || w.chance(20)) {
		w.chooseVoters()
	}
}

func (w *world) chooseVoters() {
	r := &w.raft
	change, ok := r.state.NextVoterChange(r.voters, func(id topology.NodeID) topology.Health {
		switch n := w.byID[id]; {
		case w.connected(n, r.leader):
			return topology.Alive
		case w.now-n.leaderSeenAt < 2*nodeTimeout:
			return topology.Down
		}
		return topology.Gone
	})
	switch {
	case !ok:
	case change.Votes:
		r.voters = append(r.voters, change.Node)
	default:
		r.voters = slices.DeleteFunc(r.voters, func(id topology.NodeID) bool { return id == change.Node })
	}
}

func (w *world) tell(from, to *node, state *topology.State) {
	if to.up && state.NewerThan(to.state) {
		w.send(from, to, func() { to.adopt(state) })
	}
}

// propose reports an entry as not sent only if it never takes effect. The
// proposer may hear that it is over before, or without, seeing its effect.
func (w *world) propose(from *node, entry topology.Entry, done func(sent bool)) {
	run := from.member
	finish := func(delay time.Duration, sent bool) {
		w.after(delay, func() {
			from.do(func() {
				if from.member == run {
					done(sent)
				}
			})
		})
	}
	switch {
	case !w.reachesLeader(from):
		finish(w.upTo(100*ms), w.chance(30))
	case w.raft.erratic && w.chance(60):
		finish(w.upTo(200*ms), true)
		if w.chance(70) {
			w.after(w.upTo(2*time.Second), func() { w.commit(entry) })
		}
	default:
		w.after(w.upTo(10*ms), func() { w.commit(entry) })
		finish(w.upTo(20*ms), true)
	}
}

func (w *world) commit(entry topology.Entry) {
	r := &w.raft
	if r.leader == nil || !w.hasMajority(r.leader) {
		return
	}
	state, _ := r.state.Apply(r.state.Index+1, entry)
	if state == r.state {
		return
	}
	before := r.state
	r.state = state
	w.log("commit %T%+v", entry, entry)
	w.checkCommit(before, entry)
	for _, n := range w.nodes {
		w.tell(r.leader, n, state)
	}
}

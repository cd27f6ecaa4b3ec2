package consensus

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// electionTimeout lets an election be over by the time a silent primary is given up on.
func (o Options) electionTimeout() time.Duration {
	return min(max(o.NodeTimeout/4, 50*time.Millisecond), time.Second)
}

// callTimeout bounds one call to another node.
func (o Options) callTimeout() time.Duration { return max(o.NodeTimeout, time.Second) }

// patience allows for a few slow fsyncs.
func (o Options) patience() time.Duration { return 2 * o.callTimeout() }

// timing stretches Raft's waits to fit the disks and links that it finds. An election
// that takes longer than its timeout is begun again, and so would never end.
type timing struct {
	opts Options

	mu   sync.Mutex
	raft *raft.Raft // nil while Raft starts
	// write is how long this node's latest write took.
	write time.Duration
	// answers are those to the latest question of each kind, since there was last a leader. A voter
	// that was paused answers its older questions late, which says nothing of the next round.
	answers map[question]answer
	// slowWrites has the nodes whose latest vote or append was slow. It outlasts elections,
	// or a leader would step down during the first append to such a node, again and again.
	slowWrites map[raft.ServerID]time.Duration
}

// question tells votes from pre-votes, since only a vote waits for the voter's disk.
type question struct {
	voter     raft.ServerID
	isPreVote bool
}

type answer struct {
	askedAt time.Time
	took    time.Duration
}

func (t *timing) attach(r *raft.Raft) { t.change(func() { t.raft = r }) }

func (t *timing) wrote(took time.Duration) { t.change(func() { t.write = took }) }

func (t *timing) voterAnswered(q question, a answer) {
	t.change(func() {
		if t.answers == nil {
			t.answers = map[question]answer{}
		}
		if a.askedAt.After(t.answers[q].askedAt) {
			t.answers[q] = a
		}
	})
}

func (t *timing) followerWrote(id raft.ServerID, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if took < t.opts.electionTimeout()/2 {
		delete(t.slowWrites, id)
		return
	}
	if t.slowWrites == nil {
		t.slowWrites = map[raft.ServerID]time.Duration{}
	}
	t.slowWrites[id] = took
}

func (t *timing) leaderFound() { t.change(func() { clear(t.answers) }) }

func (t *timing) change(measure func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	measure()
	if t.raft == nil {
		return
	}
	config := t.raft.ReloadableConfig()
	config.ElectionTimeout = max(t.opts.electionTimeout(), t.roundLocked())
	_ = t.raft.ReloadConfig(config) // it refuses only a timeout below the first
}

// roundLocked is how long a round of votes may take: the candidate writes, then the
// voters, and as much again is the margin.
func (t *timing) roundLocked() time.Duration {
	vote := t.write
	for _, a := range t.answers {
		vote = max(vote, a.took)
	}
	return min(2*(t.write+vote), t.opts.patience())
}

// answerGrace is how long a leader goes on counting a follower whose answers are late.
func (t *timing) answerGrace(follower raft.ServerID) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.opts.NodeTimeout/2 + max(t.roundLocked(), min(2*t.slowWrites[follower], t.opts.patience()))
}

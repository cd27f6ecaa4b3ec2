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
	// vote is the longest that a voter has taken to answer since there was last a leader.
	vote time.Duration
}

func (t *timing) attach(r *raft.Raft) { t.change(func() { t.raft = r }) }

func (t *timing) wrote(took time.Duration) { t.change(func() { t.write = took }) }

func (t *timing) voterAnswered(took time.Duration) { t.change(func() { t.vote = max(t.vote, took) }) }

func (t *timing) leaderFound() { t.change(func() { t.vote = 0 }) }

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
	return min(2*(t.write+max(t.write, t.vote)), t.opts.patience())
}

// answerGrace is how long a leader goes on counting a follower whose answers are late.
func (t *timing) answerGrace() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.opts.NodeTimeout/2 + t.roundLocked()
}

package consensus

import (
	"sync"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// followers is what a leader has seen of the other nodes since it was elected.
type followers struct {
	mu   sync.Mutex
	byID map[topology.NodeID]*follower
}

func (fs *followers) get(id topology.NodeID) *follower {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.byID == nil {
		fs.byID = map[topology.NodeID]*follower{}
	}
	if fs.byID[id] == nil {
		now := time.Now()
		fs.byID[id] = &follower{openHeartbeats: make(chan struct{}, maxOpenHeartbeats), answeredAt: now, matchedAt: now}
	}
	return fs.byID[id]
}

func (fs *followers) forget() {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.byID = nil
}

type follower struct {
	// openHeartbeats has an element for each heartbeat that awaits its answer.
	openHeartbeats chan struct{}

	mu sync.Mutex
	// beatAt is when it was last sent a heartbeat. answeredAt is when it last accepted
	// one, and zero if the latest failed.
	beatAt, answeredAt time.Time
	// matchedAt is when it last accepted an append, or else when it was first looked at.
	matchedAt time.Time
	// matches is set if it accepted the latest append.
	matches bool
}

func (f *follower) recordHeartbeat(accepted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answeredAt = time.Time{}
	if accepted {
		f.answeredAt = time.Now()
	}
}

func (f *follower) answeredWithin(limit time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Since(f.answeredAt) < limit
}

func (f *follower) recordAppend(accepted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.matches = accepted
	if accepted {
		f.matchedAt = time.Now()
	}
}

// lastMatch reports how long ago the follower's log matched the leader's, and whether nothing has failed since.
func (f *follower) lastMatch() (ago time.Duration, holds bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Since(f.matchedAt), f.matches
}

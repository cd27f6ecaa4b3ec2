package consensus

import (
	"context"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/sluice/sluice/internal/base/tick"
)

// promptHeartbeats asks a leader for the next round of heartbeats as each round leaves.
// Raft would otherwise get to it by a timer for each follower, and each would wake the process.
func (g *Group) promptHeartbeats(term context.Context) {
	for tick.Next(term.Done(), g.transport.heartbeat) {
		// Requests that piled up behind a slow disk could fill Raft's queue, and hang its shutdown.
		if r := g.transport.raft.Load(); r != nil && !g.store.appending.Load() {
			r.VerifyLeader() // the answer is of no interest
		}
	}
}

// logStore shows when Raft's main loop is waiting for the disk.
type logStore struct {
	*raftboltdb.BoltStore
	appending atomic.Bool
}

func (s *logStore) StoreLogs(entries []*raft.Log) error {
	s.appending.Store(true)
	defer s.appending.Store(false)
	return s.BoltStore.StoreLogs(entries)
}

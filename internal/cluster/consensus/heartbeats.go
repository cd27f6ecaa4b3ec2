package consensus

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// maxOpenHeartbeats lets a follower behind a slow link hear its leader more often than once in a round trip.
const maxOpenHeartbeats = 3

var errNoAnswer = errors.New("the follower does not answer heartbeats")

// promptHeartbeats asks a leader for the next round of heartbeats as each round leaves.
// Raft would otherwise get to it by a timer for each follower, and each would wake the process.
func (g *Group) promptHeartbeats(term context.Context) {
	for tick.Next(term.Done(), g.transport.heartbeat) {
		// Requests that piled up behind a slow disk could fill Raft's queue, and hang its shutdown.
		if r := g.transport.raft.Load(); r != nil && !g.store.isWaitedFor() {
			r.VerifyLeader() // the answer is of no interest
		}
	}
}

type heartbeatOutcome struct {
	response raft.AppendEntriesResponse
	err      error
}

// sendHeartbeat does not wait long for the answer. A follower that is far away or writing
// to its disk answers late, and Raft would have the leader step down after one election
// timeout. So an answer that is still open counts as good while the last one is recent.
// That can only prolong a leadership: commits depend on appends, and no read trusts the leader.
func (t *transport) sendHeartbeat(id raft.ServerID, target raft.ServerAddress, request raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	f := t.followers.get(topology.NodeID(id))
	t.awaitHeartbeat(f)
	outcome := make(chan heartbeatOutcome, 1)
	select {
	case f.openHeartbeats <- struct{}{}:
		t.work.Go(func() {
			defer func() { <-f.openHeartbeats }()
			var o heartbeatOutcome
			o.err = t.NetworkTransport.AppendEntries(id, target, &request, &o.response)
			f.recordHeartbeat(o.err == nil && o.response.Success)
			outcome <- o
		})
	default:
	}
	late := time.NewTimer(t.heartbeat / 2)
	defer late.Stop()
	select {
	case o := <-outcome:
		*response = o.response
		return o.err
	case <-late.C:
	}
	if !f.answeredWithin(t.timing.answerGrace(id)) {
		return errNoAnswer
	}
	*response = raft.AppendEntriesResponse{Term: request.Term, Success: true}
	return nil
}

// awaitHeartbeat holds back a heartbeat that is not overdue. Raft would send up to
// ten in an election timeout, each follower's at moments of their own.
func (t *transport) awaitHeartbeat(f *follower) {
	f.mu.Lock()
	last := f.beatAt
	f.mu.Unlock()
	if time.Since(last)+tick.Until(t.heartbeat) <= t.heartbeat {
		tick.Next(t.ctx.Done(), t.heartbeat)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.beatAt = time.Now()
}

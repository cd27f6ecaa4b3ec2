package cluster

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/consensus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// A node that hears from no Raft leader asks its peers whether they do. One that does
// becomes its relay: it passes the node's entries on, and sends it each new state.
const (
	whoLeadsKind bus.Kind = "who-leads/1"
	leaderKind   bus.Kind = "leader/1"
)

// whoLeads is the question. It says which state the asker has.
type whoLeads struct{ Generation, Index uint64 }

// leaderAnswer comes only from a node that hears from the leader itself.
type leaderAnswer struct {
	Generation uint64
	Leader     topology.NodeID
	// State is left out if the asker has it.
	State json.RawMessage `json:",omitempty"`
}

// route is a way to the leader through one peer. The zero route is none.
type route struct{ peer, leader topology.NodeID }

// relay holds the route that was last confirmed.
type relay struct {
	mu    sync.Mutex
	route route
	until time.Time
}

func (r *relay) current() route {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Now().After(r.until) {
		return route{}
	}
	return r.route
}

// confirm keeps to one peer for as long as that answers, and reports whether the route is new.
func (r *relay) confirm(offered route, lifetime time.Duration) (isNew bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	lapsed := now.After(r.until)
	if !lapsed && offered.peer != r.route.peer {
		return false
	}
	isNew = lapsed || offered != r.route
	r.route, r.until = offered, now.Add(lifetime)
	return isNew
}

// relayPollInterval is how often a node without a leader asks. A route outlives a few lost answers.
func (a *Agent) relayPollInterval() time.Duration {
	return max(a.nodeTimeout()/10, 10*time.Millisecond)
}

const pollsPerRoute = 4

func (a *Agent) needsRelay(v *View) bool {
	group := a.group.Load()
	return group != nil && group.Leader() == "" && v.Level >= topology.Level2 && v.Shard.ID != ""
}

func (a *Agent) seekRelay() {
	for {
		view := a.View()
		if !a.needsRelay(view) {
			// A disk that fails takes the leader away without a new view.
			if !pause(a.ctx, tick.Until(tick.Chores), view.Changed) {
				return
			}
			continue
		}
		question, _ := json.Marshal(whoLeads{view.Generation, view.Index}) // it has only numbers
		for _, id := range a.possibleRelays(view) {
			a.bus.Send(id, whoLeadsKind, question)
		}
		if !pause(a.ctx, a.relayPollInterval(), nil) {
			return
		}
	}
}

// possibleRelays returns the present relay, or else the voters and one node at random,
// so that a big cluster with no leader is not flooded with questions.
func (a *Agent) possibleRelays(view *View) []topology.NodeID {
	if peer := a.relay.current().peer; peer != "" {
		return []topology.NodeID{peer}
	}
	all := view.NodeIDs()
	peers := append(a.Voters(), all[rand.N(len(all))])
	return slices.DeleteFunc(peers, func(id topology.NodeID) bool { return id == view.Self })
}

func (a *Agent) answerWhoLeads(from bus.Peer, payload []byte) {
	var question whoLeads
	group, view := a.group.Load(), a.View()
	if group == nil || json.Unmarshal(payload, &question) != nil {
		return
	}
	answer := leaderAnswer{Generation: view.Generation, Leader: group.Leader()}
	if answer.Leader == "" || answer.Leader == from.Node {
		return
	}
	if view.NewerThan(&topology.State{Generation: question.Generation, Index: question.Index}) {
		answer.State = view.Encode()
	}
	if encoded, err := json.Marshal(answer); err == nil {
		a.bus.Send(from.Node, leaderKind, encoded)
	}
}

func (a *Agent) receiveLeader(from bus.Peer, payload []byte) {
	var answer leaderAnswer
	if json.Unmarshal(payload, &answer) != nil {
		return
	}
	if answer.State != nil {
		a.receiveState(from, answer.State)
	}
	if view := a.View(); answer.Generation != view.Generation || answer.Leader == view.Self || !a.needsRelay(view) {
		return
	}
	if a.relay.confirm(route{peer: from.Node, leader: answer.Leader}, pollsPerRoute*a.relayPollInterval()) {
		a.opts.Log.Debug("reaching the Raft leader through a peer", "peer", from.Node, "leader", answer.Leader)
		a.republish()
	}
}

// proposeThrough gives up when the route does, since the relay may be frozen and never answer.
func (a *Agent) proposeThrough(ctx context.Context, group *consensus.Group, via route, entry topology.Entry) (*topology.State, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	a.spawn(func() {
		defer cancel()
		for pause(ctx, a.relayPollInterval(), nil) {
			if a.relay.current() != via && group.Leader() != via.leader {
				return
			}
		}
	})
	return group.ProposeThrough(ctx, via.peer, entry)
}

package consensus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

func proposalKind(generation uint64) bus.Kind { return bus.Kind(fmt.Sprint("propose/", generation)) }

// relayKind is for an entry that the receiver passes on to its leader, and no further.
func relayKind(generation uint64) bus.Kind { return bus.Kind(fmt.Sprint("relay/", generation)) }

// verdict is the leader's answer to a forwarded entry. With no field set, the
// outcome is unknown.
type verdict struct {
	NotLeader bool             `json:",omitempty"`
	State     json.RawMessage  `json:",omitempty"`
	Refusal   topology.Refusal `json:",omitempty"`
}

// Propose makes one attempt to commit an entry, through the leader. It returns
// the state right after the entry, with a topology.Refusal if the entry's
// conditions did not hold; or no state, with topology.ErrNoMajority or topology.ErrUnknown.
func (g *Group) Propose(ctx context.Context, entry topology.Entry) (*topology.State, error) {
	g.mu.Lock()
	term := g.term
	g.mu.Unlock()
	leader := g.Leader()
	if leader == "" {
		return nil, topology.ErrNoMajority
	}
	// A leader that has been replaced may be frozen, and never answer.
	ctx, cancel := context.WithTimeout(ctx, g.opts.patience())
	defer cancel()
	defer context.AfterFunc(term, cancel)()
	if leader == g.opts.Self {
		return g.commit(ctx, entry)
	}
	return g.forward(ctx, leader, proposalKind(g.opts.Generation), entry)
}

// ProposeThrough is Propose by way of a peer, for a node that cannot reach the leader itself.
func (g *Group) ProposeThrough(ctx context.Context, peer topology.NodeID, entry topology.Entry) (*topology.State, error) {
	ctx, cancel := context.WithTimeout(ctx, g.opts.patience())
	defer cancel()
	defer context.AfterFunc(g.ctx, cancel)()
	return g.forward(ctx, peer, relayKind(g.opts.Generation), entry)
}

func (g *Group) commit(ctx context.Context, entry topology.Entry) (*topology.State, error) {
	future := g.raft.Apply(topology.EncodeEntry(entry), g.opts.patience())
	switch err := await(ctx, future); {
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrEnqueueTimeout):
		return nil, topology.ErrNoMajority
	case err != nil:
		return nil, topology.ErrUnknown
	}
	result := future.Response().(applied)
	return result.state, result.refusal
}

// await bounds the wait for a future. Raft's own timeouts cover only queueing.
func await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g *Group) forward(ctx context.Context, to topology.NodeID, kind bus.Kind, entry topology.Entry) (*topology.State, error) {
	conn, err := g.opts.Bus.Dial(ctx, to, kind)
	if err != nil {
		return nil, topology.ErrNoMajority
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if bus.WriteJSON(conn, json.RawMessage(topology.EncodeEntry(entry))) != nil {
		return nil, topology.ErrUnknown
	}
	answer, err := bus.ReadJSON[verdict](conn)
	if err != nil {
		return nil, topology.ErrUnknown
	}
	if answer.NotLeader {
		return nil, topology.ErrNoMajority
	}
	state, err := topology.DecodeState(answer.State)
	if err != nil {
		return nil, topology.ErrUnknown
	}
	g.opts.Committed(state)
	if answer.Refusal != "" {
		return state, answer.Refusal
	}
	return state, nil
}

func (g *Group) serveProposal(conn *bus.Conn, decide func(context.Context, topology.Entry) (*topology.State, error)) {
	_ = conn.SetDeadline(time.Now().Add(g.opts.patience()))
	ctx, cancel := context.WithTimeout(conn.Context(), g.opts.patience())
	defer cancel()
	encoded, err := bus.ReadJSON[json.RawMessage](conn)
	if err != nil {
		return
	}
	entry, err := topology.DecodeEntry(encoded)
	if err != nil {
		g.opts.Log.Warn("refused a proposal", "from", conn.Peer.Node, "cause", err)
		return
	}
	state, err := decide(ctx, entry)
	answer := verdict{NotLeader: errors.Is(err, topology.ErrNoMajority)}
	if state != nil {
		answer.State = state.Encode()
		errors.As(err, &answer.Refusal)
	}
	_ = bus.WriteJSON(conn, answer) // the proposer takes silence as an unknown outcome
}

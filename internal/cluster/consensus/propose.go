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
	ctx, cancel := context.WithTimeout(ctx, g.patience())
	defer cancel()
	defer context.AfterFunc(term, cancel)()
	if leader == g.opts.Self {
		return g.commit(ctx, entry)
	}
	return g.forward(ctx, leader, entry)
}

// patience allows for a few slow fsyncs.
func (g *Group) patience() time.Duration { return max(2*g.opts.NodeTimeout, 2*time.Second) }

func (g *Group) commit(ctx context.Context, entry topology.Entry) (*topology.State, error) {
	future := g.raft.Apply(topology.EncodeEntry(entry), g.patience())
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

func (g *Group) forward(ctx context.Context, leader topology.NodeID, entry topology.Entry) (*topology.State, error) {
	conn, err := g.opts.Bus.Dial(ctx, leader, proposalKind(g.opts.Generation))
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

func (g *Group) serveProposal(conn *bus.Conn) {
	_ = conn.SetDeadline(time.Now().Add(g.patience()))
	ctx, cancel := context.WithTimeout(conn.Context(), g.patience())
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
	state, err := g.commit(ctx, entry)
	answer := verdict{NotLeader: errors.Is(err, topology.ErrNoMajority)}
	if state != nil {
		answer.State = state.Encode()
		errors.As(err, &answer.Refusal)
	}
	_ = bus.WriteJSON(conn, answer) // the proposer takes silence as an unknown outcome
}

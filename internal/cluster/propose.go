package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Propose commits an entry, trying for as long as an election may take. It
// returns the state right after the entry, and by then View is at least as new.
//
// The error is a topology.Refusal (with a state), topology.ErrNoMajority if
// the entry certainly has no effect, or topology.ErrUnknown.
func (a *Agent) Propose(ctx context.Context, entry topology.Entry) (*topology.State, error) {
	ctx, cancel := a.bounded(ctx, a.Patience())
	defer cancel()
	outcome := topology.ErrNoMajority
	for {
		changed := a.View().Changed
		state, err := a.proposeOnce(ctx, entry)
		if errors.Is(err, topology.ErrUnknown) {
			outcome = err
		} else if !errors.Is(err, topology.ErrNoMajority) {
			return state, err
		}
		if !pause(ctx, a.timing().Beat(), changed) {
			return nil, outcome
		}
	}
}

// CanDecide reports whether the cluster seems able to commit an entry for this node.
func (a *Agent) CanDecide() bool { return a.Leader() != "" }

// Patience is how long a command waits for the cluster to decide.
func (a *Agent) Patience() time.Duration {
	return min(max(3*a.nodeTimeout(), 3*time.Second), 10*time.Second)
}

func (a *Agent) proposeOnce(ctx context.Context, entry topology.Entry) (*topology.State, error) {
	if group := a.group.Load(); group != nil {
		if route := a.relay.current(); route.peer != "" && group.Leader() == "" {
			return a.proposeThrough(ctx, group, route, entry)
		}
		return group.Propose(ctx, entry)
	}
	a.membership.Lock()
	defer a.membership.Unlock()
	if a.View().Cluster != "" {
		return nil, topology.ErrNoMajority // it has only just joined
	}
	return a.applyAloneLocked(entry)
}

// applyAloneLocked commits an entry on a node that has nobody to agree with.
func (a *Agent) applyAloneLocked(entry topology.Entry) (*topology.State, error) {
	view := a.View()
	state, err := view.Apply(view.Index+1, entry)
	if state == view.State {
		return state, err
	}
	if err := a.store.save(view.identity, state); err != nil {
		return nil, err
	}
	a.adopt(state)
	return state, nil
}

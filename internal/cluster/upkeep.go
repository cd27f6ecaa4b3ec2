package cluster

import (
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	stateKind bus.Kind = "state"
	// saveInterval spares the disk while slots move one by one.
	saveInterval = 100 * time.Millisecond
)

// spreadState has the leader send out each new state. Raft would tell its
// followers of a commit only with its next message.
func (a *Agent) spreadState() {
	for sent := a.View().State; ; {
		view, err := a.Await(a.ctx, func(v *View) bool { return v.State != sent && v.Cluster != "" && a.Leader() == v.Self })
		if err != nil {
			return
		}
		encoded := view.Encode()
		a.Broadcast(stateKind, encoded)
		for _, id := range view.Forgotten {
			if !slices.Contains(sent.Forgotten, id) {
				a.bus.Send(id, stateKind, encoded)
			}
		}
		sent = view.State
	}
}

func (a *Agent) receiveState(from bus.Peer, encoded []byte) {
	if state, err := topology.DecodeState(encoded); err == nil {
		a.adopt(state)
	} else {
		a.opts.Log.Warn("ignored a message", "from", from.Node, "cause", err)
	}
}

// keepState saves each new state, and follows the cluster into a new Raft
// group. Safety does not depend on the file being up to date.
func (a *Agent) keepState(saved *topology.State) {
	for {
		view, err := a.Await(a.ctx, func(v *View) bool { return v.State != saved })
		if err != nil {
			return
		}
		a.membership.Lock()
		if err = a.saveLocked(); err == nil && a.View().Generation == view.Generation {
			err = a.attachLocked()
		}
		a.membership.Unlock()
		wait := saveInterval
		if err == nil {
			saved = view.State
		} else {
			wait = a.Patience()
			a.opts.Log.Error("cannot keep the cluster state", "cause", err)
		}
		if !pause(a.ctx, wait, nil) {
			return
		}
	}
}

// tendMembers is the leader's care for the set of nodes and voters.
func (a *Agent) tendMembers() {
	for {
		view, err := a.Await(a.ctx, func(v *View) bool { return v.Cluster != "" && a.Leader() == v.Self })
		if err != nil {
			return
		}
		if group := a.group.Load(); group != nil && group.Reconcile(a.ctx, a.health) {
			continue
		}
		if entry := a.seedEntry(view.State); entry != nil {
			_, _ = a.proposeOnce(a.ctx, entry) // the next round sees whether it is still needed
		}
		interval := tick.Chores
		if !a.votersAreSettled(view.State) {
			interval = a.timing().Beat()
		}
		pause(a.ctx, tick.Until(interval), view.Changed)
	}
}

// votersAreSettled reports whether the leader has no vote left to give or take away.
func (a *Agent) votersAreSettled(state *topology.State) bool {
	voters := a.Voters()
	if len(voters) == 0 || slices.ContainsFunc(voters, state.HasLostItsSeed) {
		return false
	}
	_, changes := state.NextVoterChange(voters, func(id topology.NodeID) topology.Health {
		if state.HasLostItsSeed(id) {
			return topology.Replaced
		}
		return a.health(id)
	})
	return !changes
}

func (a *Agent) health(id topology.NodeID) topology.Health {
	switch since := a.Report(id).DownSince; {
	case since.IsZero():
		return topology.Alive
	case time.Since(since) < topology.VoterGraceTimeouts*a.nodeTimeout():
		return topology.Down
	}
	return topology.Gone
}

package cluster

import (
	"context"
	"slices"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// View is the cluster as this node knows it at one moment. It is immutable.
//
// It can lag the cluster, and after a restart even what this node knew before.
// Once Current is set it is no older than the node's start.
type View struct {
	*topology.State
	Self topology.NodeID
	// Shard is this node's; the zero Shard if it was removed from the cluster.
	Shard topology.Shard
	// Slots are the slots of Shard.
	Slots slots.Set
	// Covered is set if every slot has an owner.
	Covered bool
	Current bool
	// Leading is set while this node acts as the primary of Shard.Epoch.
	Leading bool
	// Holding is set for the moments of a change of primary, in which requests
	// for the shard's slots should wait for the next View.
	Holding bool
	// Trouble says why this node's shard is not served, or why the node takes no part in it.
	Trouble string
	// Sickness says why this primary takes no writes, or takes them very slowly.
	Sickness string
	// Changed is closed when there is a newer View, which may differ only in
	// the Raft leader or in which nodes answer.
	Changed <-chan struct{}

	identity  identity
	role      failover.Role
	supersede chan struct{}
}

// identity names the present run of this node.
type identity struct {
	Node topology.NodeID
	Boot topology.Boot
}

// View returns the latest view. It costs one atomic load.
func (a *Agent) View() *View { return a.view.Load() }

// Await returns the first view that is accepted, or the last and ctx's error.
func (a *Agent) Await(ctx context.Context, accept func(*View) bool) (*View, error) {
	for ctx.Err() == nil {
		view := a.View()
		if accept(view) {
			return view, nil
		}
		select {
		case <-view.Changed:
		case <-ctx.Done():
		}
	}
	return a.View(), ctx.Err()
}

func newView(self identity, state *topology.State, role failover.Role, last *View) *View {
	v := &View{State: state, Self: self.Node, identity: self, role: role, supersede: make(chan struct{})}
	v.Changed = v.supersede
	v.Shard, _ = state.ShardOf(self.Node)
	if last != nil && last.State == state {
		v.Slots, v.Covered = last.Slots, last.Covered
	} else {
		v.Slots, v.Covered = state.Owners.Of(v.Shard.ID), state.Owners.Assigned().Len() == slots.Count
	}
	v.Current = state.Nodes[self.Node].Boot == self.Boot
	chosen := v.isChosen()
	v.Leading = chosen && role.Duty == failover.Lead && role.Epoch == v.Shard.Epoch
	v.Holding = role.Paused || chosen && !v.Leading
	if !chosen || v.Leading {
		v.Trouble, v.Sickness = role.Trouble, role.Sickness
	}
	return v
}

// isChosen reports whether the state makes this run its shard's primary.
func (v *View) isChosen() bool { return v.Current && v.IsPrimary(v.Self) && v.IsInSync(v.Self) }

func (a *Agent) publishLocked(self identity, state *topology.State, role failover.Role) {
	last := a.View()
	view := newView(self, state, role, last)
	a.bus.SetSelf(a.introduction(self, state))
	if last == nil || last.State != state {
		for id, node := range state.Nodes {
			if last == nil || last.Cluster != state.Cluster || last.Nodes[id] != node {
				a.bus.Learn(bus.Peer{Cluster: state.Cluster, Node: id, Boot: node.Boot, Address: node.Bus()})
			}
		}
	}
	a.view.Store(view)
	if last != nil {
		close(last.supersede)
		a.logChange(last, view)
	}
}

// become replaces the state outright, when the node enters or leaves a cluster.
func (a *Agent) become(self identity, state *topology.State) {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	var role failover.Role
	if last := a.View(); last != nil && last.identity == self {
		role = last.role
	}
	a.publishLocked(self, state, role)
}

// adopt takes a committed state from any source, if it is news.
func (a *Agent) adopt(state *topology.State) {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	if last := a.View(); state.Cluster == last.Cluster && state.NewerThan(last.State) {
		a.publishLocked(last.identity, state, last.role)
	}
}

func (a *Agent) publishRole(self identity, role failover.Role) {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	last := a.View()
	was := last.role
	changed := was.Duty != role.Duty || was.Epoch != role.Epoch || was.Paused != role.Paused || was.Trouble != role.Trouble || was.Sickness != role.Sickness
	if last.identity == self && changed {
		a.publishLocked(self, last.State, role)
	}
}

// republish wakes those who wait for a change that lies outside the View.
func (a *Agent) republish() {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	last := a.View()
	a.publishLocked(last.identity, last.State, last.role)
}

func (a *Agent) logChange(last, view *View) {
	log := a.opts.Log
	if view.Cluster != last.Cluster {
		log.Info("the node's cluster has changed", "cluster", view.Cluster, "nodes", len(view.Nodes))
	}
	if view.Level != last.Level && view.Cluster == last.Cluster {
		log.Info("the cluster has raised its level; older builds can no longer join it", "level", view.Level)
	}
	if view.Shard.Revision != last.Shard.Revision || view.Shard.ID != last.Shard.ID {
		log.Info("the node's shard has changed", "primary", view.Shard.Primary, "epoch", view.Shard.Epoch, "in_sync", len(view.Shard.InSync))
	}
	for _, loss := range view.Losses {
		if !slices.Contains(last.Losses, loss) {
			log.Warn("possible loss: "+loss.Span(), "shard", loss.Shard, "slots", loss.Slots.String())
		}
	}
	if view.Sickness != last.Sickness && view.Sickness != "" {
		log.Warn("this primary hands over if a replica is fit to lead", "cause", view.Sickness)
	}
	if view.Trouble != last.Trouble && view.Trouble != "" {
		log.Warn("not serving", "cause", view.Trouble)
	}
}

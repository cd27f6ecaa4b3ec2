package consensus

import (
	"context"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Reconcile makes one change that brings the group's members and voters in line
// with the state, and reports whether it made any. Only the leader does.
func (g *Group) Reconcile(ctx context.Context, health func(topology.NodeID) topology.Health) bool {
	state := g.machine.state.Load()
	if state == nil || g.raft.State() != raft.Leader {
		return false
	}
	if _, _, needed := g.nextChange(state, health); !needed {
		return false
	}
	// A new leader's state can lag its own log, and lack a node that has joined.
	ctx, cancel := context.WithTimeout(ctx, g.opts.patience())
	defer cancel()
	if await(ctx, g.raft.Barrier(g.opts.patience())) != nil {
		return false
	}
	what, id, needed := g.nextChange(g.machine.state.Load(), health)
	if !needed {
		return false
	}
	server, address := raft.ServerID(id), raft.ServerAddress(id)
	var future raft.Future
	switch what {
	case admit:
		future = g.raft.AddNonvoter(server, address, 0, g.opts.patience())
	case expel:
		future = g.raft.RemoveServer(server, 0, g.opts.patience())
	case enfranchise:
		future = g.raft.AddVoter(server, address, 0, g.opts.patience())
	case disenfranchise:
		future = g.raft.DemoteVoter(server, 0, g.opts.patience())
	}
	if await(ctx, future) != nil {
		return false
	}
	if what == enfranchise || what == disenfranchise {
		g.opts.Log.Info("changed the voters", "node", id, "votes", what == enfranchise)
	}
	return true
}

// health adds what the leader sees to what gossip reports. A node that answers its peers
// is still no use as a voter if it does not take the log, through a cut link or a bad disk.
func (g *Group) health(state *topology.State, id topology.NodeID, reported topology.Health) topology.Health {
	if id == g.opts.Self {
		return topology.Alive
	}
	// Raft sends an append at least every two seconds.
	recent := 3 * g.opts.callTimeout()
	switch ago, holds := g.transport.followers.get(id).lastMatch(); {
	case holds && ago < recent:
		return reported
	case state.HasLostItsSeed(id):
		return topology.Replaced
	case ago > recent+topology.VoterGraceTimeouts*g.opts.NodeTimeout:
		return topology.Gone
	}
	return max(reported, topology.Down)
}

type change int

const (
	admit change = iota
	expel
	enfranchise
	disenfranchise
)

func (g *Group) nextChange(state *topology.State, health func(topology.NodeID) topology.Health) (what change, id topology.NodeID, needed bool) {
	servers := g.raft.GetConfiguration().Configuration().Servers
	for _, id := range state.NodeIDs() {
		if !slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == raft.ServerID(id) }) {
			return admit, id, true
		}
	}
	step, needed := state.NextVoterChange(g.Voters(), func(id topology.NodeID) topology.Health { return g.health(state, id, health(id)) })
	if needed && step.Votes {
		return enfranchise, step.Node, true
	}
	if needed {
		return disenfranchise, step.Node, true
	}
	for _, server := range servers {
		if _, known := state.Nodes[topology.NodeID(server.ID)]; !known && server.Suffrage != raft.Voter {
			return expel, topology.NodeID(server.ID), true
		}
	}
	return 0, "", false
}

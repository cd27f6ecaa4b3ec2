// Package clustercmd holds the CLUSTER commands, other than those that change
// the owner of slots, and the router that sends clients to the node that serves their keys.
package clustercmd

import (
	"errors"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
)

// ErrDisabled is the reply to a cluster command outside cluster mode.
const ErrDisabled = "ERR This instance has cluster support disabled"

type handlers struct{ agent *cluster.Agent }

// Commands returns the family's commands. agent is nil outside cluster mode.
func Commands(agent *cluster.Agent) []command.Spec {
	const (
		query  = command.Loading | command.Stale
		change = command.Admin | command.NoScript | command.Stale
		mode   = command.Fast | command.Loading | command.Stale
	)
	varies := []string{"nondeterministic_output"}
	h := handlers{agent}
	specs := append(command.Family("cluster", 0, []command.Spec{
		{Name: "cluster|info", Arity: 2, Flags: query, Tips: varies, Run: h.info, Summary: "Reports the cluster's health, and what is wrong if anything is."},
		{Name: "cluster|nodes", Arity: 2, Flags: query, Tips: varies, Run: h.nodes, Summary: "Lists the nodes, a line each."},
		{Name: "cluster|replicas", Arity: 3, Flags: command.Admin | query, Tips: varies, Run: h.replicas, Summary: "Lists the replicas of a primary."},
		{Name: "cluster|slaves", Arity: 3, Flags: command.Admin | query, Tips: varies, Run: h.replicas, Summary: "Is the old name of REPLICAS."},
		{Name: "cluster|slots", Arity: 2, Flags: query, Tips: varies, Run: h.slots, Summary: "Lists each range of slots with its primary and in-sync replicas."},
		{Name: "cluster|shards", Arity: 2, Flags: query, Tips: varies, Run: h.shards, Summary: "Lists the shards with their slots and nodes."},
		{Name: "cluster|links", Arity: 2, Flags: query, Tips: varies, Run: h.links, Summary: "Lists this node's connections on the bus."},
		{Name: "cluster|myid", Arity: 2, Flags: query, Run: h.myID, Summary: "Returns this node's id."},
		{Name: "cluster|myshardid", Arity: 2, Flags: query, Tips: varies, Run: h.myShardID, Summary: "Returns the id of this node's shard."},
		{Name: "cluster|count-failure-reports", Arity: 3, Flags: command.Admin | query, Tips: varies, Run: h.countFailureReports, Summary: "Returns 1 if gossip has declared a node failed, else 0."},

		{Name: "cluster|keyslot", Arity: 3, Flags: query, Run: keySlot, Summary: "Returns the slot of a key."},
		{Name: "cluster|countkeysinslot", Arity: 3, Flags: command.Stale | command.ReadsKeyspace, Run: h.countKeysInSlot, Summary: "Counts this node's keys in a slot."},
		{Name: "cluster|getkeysinslot", Arity: 4, Flags: command.Stale | command.ReadsKeyspace, Tips: varies, Run: h.getKeysInSlot, Summary: "Lists some of this node's keys in a slot."},

		{Name: "cluster|meet", Arity: -4, Flags: change, Run: h.meet, Summary: "Brings this node and another into one cluster."},
		{Name: "cluster|replicate", Arity: 3, Flags: change, Run: h.replicate, Summary: "Makes this node a replica of a primary."},
		{Name: "cluster|failover", Arity: -2, Flags: change, Run: h.failover, Summary: "Makes this replica the primary. FORCE does without the old one; TAKEOVER accepts a loss of writes."},
		{Name: "cluster|forget", Arity: -3, Flags: change, Run: h.forget, Summary: "Removes a node from the whole cluster. FORCE gives up the slots of one that does not answer."},
		{Name: "cluster|reset", Arity: -2, Flags: change, Run: h.reset, Summary: "Takes this node out of its cluster. HARD also gives it a new id."},
		{Name: "cluster|clearlosses", Arity: 2, Flags: change, Run: h.clearLosses, Summary: "Removes the warnings of possible losses, once they have been dealt with."},
		{Name: "cluster|recover", Arity: 2, Flags: change, Run: h.recover, Summary: "Goes on without a majority of voters that is gone for good."},
		{Name: "cluster|set-config-epoch", Arity: 3, Flags: change, Run: h.setConfigEpoch, Summary: "Sets the epoch of a new node, which lasts until it joins another."},
		{Name: "cluster|bumpepoch", Arity: 2, Flags: change, Tips: varies, Run: h.bumpEpoch, Summary: "Has no effect, since epochs never collide, and answers STILL."},
		{Name: "cluster|saveconfig", Arity: 2, Flags: change, Run: h.saveConfig, Summary: "Writes this node's copy of the cluster state to disk."},
	}...), command.Family("cluster", command.CategoryConnection, []command.Spec{
		{Name: "asking", Arity: 1, Flags: command.Fast, Run: asking, Summary: "Lets the next command use a slot that this node is importing."},
		{Name: "readonly", Arity: 1, Flags: mode, Run: readFromReplica(true), Summary: "Lets this connection read from a replica."},
		{Name: "readwrite", Arity: 1, Flags: mode, Run: readFromReplica(false), Summary: "Undoes READONLY."},
	}...)...)
	for i := range specs {
		if agent == nil {
			specs[i].Run = func(c *command.Call) { c.Out.Error(ErrDisabled) }
		} else {
			// None of these is an effect, so only a damaged file or stream holds one.
			specs[i].Run = command.Connected(specs[i].Run)
		}
	}
	return specs
}

func asking(c *command.Call) {
	c.Client.Asking = true
	c.Out.OK()
}

func readFromReplica(allowed bool) func(*command.Call) {
	return func(c *command.Call) {
		c.Client.ReadsFromReplica.Store(allowed)
		c.Out.OK()
	}
}

// Reply answers a change to the cluster. Clients retry on CLUSTERDOWN, so that
// is only for a change that was certainly not made.
func Reply(c *command.Call, err error) {
	switch {
	case err == nil:
		c.Out.OK()
	case errors.Is(err, topology.ErrNoMajority):
		c.Out.Error("CLUSTERDOWN " + err.Error() + "; if it is gone for good, run CLUSTER RECOVER")
	default:
		c.Out.Error("ERR " + err.Error())
	}
}

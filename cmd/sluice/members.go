package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	var addition reshard.Addition
	cmd := &cobra.Command{
		Use:   "add-node --addr HOST:PORT --node HOST:PORT [--replica-of HOST:PORT]",
		Short: "Bring an empty node into a cluster",
		Long: `Bring a running, empty node into a cluster, as a replica or as a primary without
slots. "sluice rebalance" then gives a primary its share. A node that was removed
can be added again.`,
	}
	cmd.Flags().StringVar(&addition.Addr, "node", "", "the new node's address")
	cmd.Flags().StringVar(&addition.ReplicaOf, "replica-of", "", "make it a replica in the shard of this node, given by address or id")
	cmd.Flags().BoolVar(&addition.DiscardKeys, "discard-keys", false, "delete the keys that a removed node still has; --replica-of implies it")
	addReshardTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanAddition(ctx, addition)
	})
}

func init() {
	var removal reshard.Removal
	cmd := &cobra.Command{
		Use:   "remove-node --addr HOST:PORT --node HOST:PORT [--drain] [--shard]",
		Short: "Take a node, or its whole shard, out of a cluster",
		Long: `Take a replica, or a primary without slots, out of a cluster. Its process keeps
running. A node that is not in the cluster is nothing to do.`,
	}
	cmd.Flags().StringVar(&removal.Name, "node", "", "the node, by address or id")
	cmd.Flags().BoolVar(&removal.Drain, "drain", false, "first move a primary's slots to the others")
	cmd.Flags().BoolVar(&removal.WholeShard, "shard", false, "drain the node's shard and take out all of its nodes, whichever is the primary")
	addMovingTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanRemoval(ctx, removal)
	})
}

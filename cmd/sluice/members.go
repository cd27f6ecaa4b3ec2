package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	cmd := &cobra.Command{
		Use:   "add-node --addr HOST:PORT --node HOST:PORT [--replica-of HOST:PORT]",
		Short: "Bring an empty node into a cluster",
		Long: `Bring a running, empty node into a cluster, as a replica or as a primary without
slots. "sluice rebalance" then gives a primary its share.`,
	}
	node := cmd.Flags().String("node", "", "the new node's address")
	replicaOf := cmd.Flags().String("replica-of", "", "make it a replica in the shard of this node, given by address or id")
	addReshardTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster, c *change) (err error) {
		c.Steps, err = cluster.PlanAddition(ctx, *node, *replicaOf)
		return err
	})
}

func init() {
	cmd := &cobra.Command{
		Use:   "remove-node --addr HOST:PORT --node HOST:PORT [--drain]",
		Short: "Take a node out of a cluster",
		Long: `Take a replica, or a primary without slots, out of a cluster. Its process keeps
running. A node that is not in the cluster is nothing to do.`,
	}
	node := cmd.Flags().String("node", "", "the node, by address or id")
	drain := cmd.Flags().Bool("drain", false, "first move a primary's slots to the others")
	addReshardTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster, c *change) (err error) {
		c.Moves, c.Steps, err = cluster.PlanRemoval(ctx, *node, *drain)
		return err
	})
}

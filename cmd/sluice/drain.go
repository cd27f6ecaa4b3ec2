package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	cmd := &cobra.Command{
		Use:   "drain --addr HOST:PORT --node HOST:PORT [--to HOST:PORT]...",
		Short: "Move all slots off a shard",
		Long: `Move all slots off a shard, to the other shards that have slots: first to those
that have the least. Its nodes stay in the cluster.`,
	}
	node := cmd.Flags().String("node", "", "any node of the shard to empty, by address or id")
	to := cmd.Flags().StringSlice("to", nil, "move the slots to the shards of these nodes only")
	even := addMeasureFlags(cmd)
	addMovingTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanDrain(ctx, *node, *to, *even)
	})
}

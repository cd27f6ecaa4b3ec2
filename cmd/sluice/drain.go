package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	cmd := &cobra.Command{
		Use:   "drain --addr HOST:PORT --node HOST:PORT [--to HOST:PORT]...",
		Short: "Move all slots off a primary",
		Long: `Move all slots off a primary, to the other primaries that have slots: first to
those that have the least. The node stays in the cluster.`,
	}
	node := cmd.Flags().String("node", "", "the primary to empty, by address or id")
	to := cmd.Flags().StringSlice("to", nil, "move the slots to these primaries only")
	by := addMeasureFlag(cmd)
	addReshardTool(cmd, []string{"node"}, func(ctx context.Context, cluster *reshard.Cluster, c *change) (err error) {
		c.Moves, err = cluster.PlanDrain(ctx, *node, *to, *by)
		return err
	})
}

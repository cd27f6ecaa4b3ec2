package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	var chosen reshard.Selection
	cmd := &cobra.Command{
		Use:   "cancel --addr HOST:PORT [--move ID] [--node NODE] [--slots 0-999] [--key-name KEY]",
		Short: "Cancel running moves of slots",
		Long: `Cancel all running moves, or those that the flags pick. Their slots stay where
they were, with every write.`,
	}
	cmd.Flags().Func("move", "only the move with this `id`", nonEmpty(&chosen.ID))
	cmd.Flags().Func("node", "only the moves from or to the shard of this `node`", nonEmpty(&chosen.Node))
	addSlotFlags(cmd, &chosen.Slots, "only the moves that include any of these")
	addReshardTool(cmd, nil, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanCancellation(ctx, chosen)
	})
}

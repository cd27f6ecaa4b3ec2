package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	var succession reshard.Succession
	cmd := &cobra.Command{
		Use:   "failover --addr HOST:PORT (--to NODE | --from NODE | --node NODE)",
		Short: "Change a shard's primary, with no write lost",
		Long: `Have a replica that is in sync take over from its primary. Clients wait only for
the handover. --to and --from say how things should end, so they can be run again.`,
	}
	cmd.Flags().Func("to", "the `node` that is to be its shard's primary, by address or id", nonEmpty(&succession.To))
	cmd.Flags().Func("from", "the `node` that is not to be a primary", nonEmpty(&succession.From))
	cmd.Flags().Func("node", "any `node` of the shard: a replica takes over, and a primary hands over", nonEmpty(&succession.Swap))
	cmd.MarkFlagsOneRequired("to", "from", "node")
	cmd.MarkFlagsMutuallyExclusive("to", "from", "node")
	addReshardTool(cmd, nil, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanFailover(ctx, &succession)
	})
}

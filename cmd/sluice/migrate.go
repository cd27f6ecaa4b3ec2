package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
	"github.com/sluice/sluice/slots"
)

func init() {
	var set slots.Set
	var to string
	cmd := &cobra.Command{
		Use:   "migrate --addr HOST:PORT --slots 0-999 --to HOST:PORT",
		Short: "Move slots to a primary while the cluster keeps serving",
		Long: `Move slots to a primary, from whichever shards own them. Big keys are found,
named and sent in pieces. Slots that are there already are left alone.`,
	}
	cmd.Flags().Func("slots", "the `slots`, as in 0-999,1200", func(text string) (err error) {
		if set, err = slots.ParseSet(text); err == nil && set.IsEmpty() {
			err = errors.New("no slots")
		}
		return err
	})
	cmd.Flags().StringVar(&to, "to", "", "the primary that takes them, by address or id")
	addReshardTool(cmd, []string{"slots", "to"}, func(ctx context.Context, cluster *reshard.Cluster, c *change) (err error) {
		c.Moves, err = cluster.PlanMigration(ctx, set, to)
		return err
	})
}

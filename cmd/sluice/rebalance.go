package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
)

// addMeasureFlag adds --by.
func addMeasureFlag(cmd *cobra.Command) *reshard.Measure {
	by := reshard.BySlots
	cmd.Flags().Func("by", "the `measure` to even out: slots or bytes (default slots)", func(text string) error {
		if by = reshard.Measure(text); by != reshard.BySlots && by != reshard.ByBytes {
			return errors.New("it must be slots or bytes")
		}
		return nil
	})
	return &by
}

func init() {
	cmd := &cobra.Command{
		Use:   "rebalance --addr HOST:PORT [--by slots|bytes]",
		Short: "Even out the slots or the bytes of all primaries",
		Long:  `Give all primaries, empty ones included, equal shares of the slots or of the bytes.`,
	}
	by := addMeasureFlag(cmd)
	percent := cmd.Flags().Uint("threshold", 2, "move nothing while every primary is within this `percentage` of an equal share")
	addReshardTool(cmd, nil, func(ctx context.Context, cluster *reshard.Cluster, c *change) (err error) {
		c.Moves, err = cluster.PlanRebalance(ctx, *by, float64(*percent)/100)
		return err
	})
}

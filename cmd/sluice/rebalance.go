package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/reshard"
)

const (
	defaultThresholdPercent = 2
	// loadThresholdPercent is wider, since no two samples of the load are the same.
	loadThresholdPercent = 10
	// A node watches its keys for a minute at most.
	minSampleTime, maxSampleTime = 100 * time.Millisecond, time.Minute
)

// addDurationFlag adds --duration, whose default is in sample.
func addDurationFlag(cmd *cobra.Command, sample *time.Duration, usage string) {
	cmd.Flags().Func("duration", fmt.Sprintf("%s (default %v)", usage, *sample), func(text string) (err error) {
		if *sample, err = time.ParseDuration(text); err == nil && (*sample < minSampleTime || *sample > maxSampleTime) {
			err = fmt.Errorf("it must be from %v to %v", minSampleTime, maxSampleTime)
		}
		return err
	})
}

// addMeasureFlags adds --by and --duration.
func addMeasureFlags(cmd *cobra.Command) *reshard.Evenness {
	even := reshard.Evenness{By: reshard.BySlots, Sample: 5 * time.Second}
	cmd.Flags().Func("by", "the `measure` to even out: slots, bytes or load (default slots)", func(text string) error {
		if even.By = reshard.Measure(text); !slices.Contains([]reshard.Measure{reshard.BySlots, reshard.ByBytes, reshard.ByLoad}, even.By) {
			return errors.New("it must be slots, bytes or load")
		}
		return nil
	})
	addDurationFlag(cmd, &even.Sample, "with --by load, the `time` for which the load is watched")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("duration") && even.By != reshard.ByLoad {
			return errors.New("--duration has no effect without --by load")
		}
		return cobra.NoArgs(cmd, args)
	}
	return &even
}

func init() {
	cmd := &cobra.Command{
		Use:   "rebalance --addr HOST:PORT [--by slots|bytes|load]",
		Short: "Even out the slots, the bytes or the load of all shards",
		Long: `Give all shards, empty ones included, equal shares of the slots or of the bytes.
--by load watches the commands for a few seconds, and then relieves the busy shards
by moving as few bytes as it can.`,
	}
	even := addMeasureFlags(cmd)
	percent := cmd.Flags().Uint("threshold", defaultThresholdPercent,
		fmt.Sprintf("move nothing while every shard is within this `percentage` of an equal share; %d with --by load", loadThresholdPercent))
	addMovingTool(cmd, nil, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		if even.By == reshard.ByLoad && !cmd.Flags().Changed("threshold") {
			*percent = loadThresholdPercent
		}
		return cluster.PlanRebalance(ctx, *even, float64(*percent)/100)
	})
}

// printShares shows each shard before and after a plan.
func printShares(out io.Writer, shares []reshard.Share) {
	withLoad := slices.ContainsFunc(shares, func(s reshard.Share) bool { return s.Before.LoadPercent > 0 })
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nSHARD\tSLOTS\tSIZE")
	if withLoad {
		fmt.Fprint(table, "\tLOAD")
	}
	for _, s := range shares {
		fmt.Fprintf(table, "\n%s\t%d -> %d\t%s -> %s", s.Primary.Addr, s.Before.Slots, s.After.Slots, words.Bytes(s.Before.Bytes), words.Bytes(s.After.Bytes))
		if withLoad {
			fmt.Fprintf(table, "\t%.0f%% -> %.0f%%", s.Before.LoadPercent, s.After.LoadPercent)
		}
	}
	fmt.Fprintln(table)
	table.Flush()
}

package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/reshard"
)

func init() {
	var access accessFlags
	var count int
	var asJSON bool
	sample := 3 * time.Second
	cmd := &cobra.Command{
		Use:   "hotkeys --addr HOST:PORT",
		Short: "List the keys that get the most commands",
		Long: `Watch the commands of a cluster or a server for a few seconds, and list the keys
that got the most. It works under any eviction policy, and takes little memory
however many keys there are.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if err := checkTop(count); err != nil {
				return err
			}
			return cobra.NoArgs(cmd, args)
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			cluster, err := access.open()
			if err != nil {
				return err
			}
			defer cluster.Close()
			switch hottest, err := cluster.Hottest(cmd.Context(), count, sample); {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), hottest)
			default:
				return printHottest(cmd.OutOrStdout(), hottest)
			}
		},
	}
	access.addRequiredTo(cmd)
	addDurationFlag(cmd, &sample, "the `time` for which to watch")
	cmd.Flags().IntVar(&count, "top", 10, "how many keys to list")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	root.AddCommand(cmd)
}

func printHottest(out io.Writer, hottest reshard.Hottest) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(hottest.Keys) == 0 {
		fmt.Fprintln(table, "No command used a key.")
	} else {
		fmt.Fprintln(table, "OPS/S\tSHARE\tCPU\tNETWORK/S\tNODE\tDB\tSLOT\tKEY")
	}
	perSecond := func(n int64) float64 { return float64(n) / hottest.Seconds }
	for _, key := range hottest.Keys {
		fmt.Fprintf(table, "%.0f\t%.1f%%\t%.1f%%\t%s\t%s\t%d\t%d\t%q\n", perSecond(key.Commands), 100*float64(key.Commands)/float64(hottest.Commands),
			perSecond(key.CPUMicros)/1e4, words.Bytes(int64(perSecond(key.BytesIn+key.BytesOut))), key.Node, key.DB, key.Slot, key.Name)
	}
	for _, addr := range hottest.Missing {
		fmt.Fprintf(table, "Warning: %s does not answer, and was left out.\n", addr)
	}
	return table.Flush()
}

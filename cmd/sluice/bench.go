package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/bench"
)

type benchCommand struct {
	options      bench.Options
	credentials  credentialFlags
	list, asJSON bool
	chart        string
	load         []string
}

func init() {
	var b benchCommand
	cmd := &cobra.Command{
		Use:   "bench [row or group ...] [-- server options]",
		Short: "Measure stalls, speed and memory beside another server",
		Long: `Run the same workloads on Sluice and on a peer, in turns, and print medians and
their ratios. The exit code is 1 if a server gave an error or wrong data; a
missed target does not change it.

A server is "sluice", another executable that takes Redis's options, or the
HOST:PORT of an empty standalone server, which will be filled and flushed.
The password and TLS options are for a server that is given by its address.`,
		Example: "  sluice bench --peer redis-server\n  sluice bench stall --scale 10\n  sluice bench del hgetall --server 127.0.0.1:6400",
		RunE:    b.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&b.options.Server, "server", "sluice", "server to measure")
	flags.StringVar(&b.options.Peer, "peer", "", "server to compare it with, such as redis-server")
	flags.IntVar(&b.options.Runs, "runs", 3, "runs of each row on each server")
	flags.Float64Var(&b.options.Scale, "scale", 1, "size of the data, from 0.01 to 10")
	flags.BoolVar(&b.options.Tuned, "tuned", true, "also measure the peer with its lazyfree and diskless-load options on")
	flags.StringVar(&b.options.Dir, "dir", "", "where the servers keep their files (default: the temporary directory)")
	flags.BoolVar(&b.list, "list", false, "list the rows and groups")
	flags.BoolVar(&b.asJSON, "json", false, "print the report as JSON, and the table on standard error")
	flags.StringVar(&b.chart, "chart", "", "write a chart of the ratios to this SVG `file`")
	flags.StringSliceVar(&b.load, "load", nil, "measure nothing, and show these JSON `reports` as one")
	b.credentials.addTo(cmd)
	root.AddCommand(cmd)
}

func (b *benchCommand) run(cmd *cobra.Command, rows []string) error {
	if b.list {
		bench.WriteList(cmd.OutOrStdout())
		return nil
	}
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		rows, b.options.ServerArgs = rows[:dash], rows[dash:]
	}
	b.options.Only = rows
	if err := b.options.Check(); err != nil {
		return &exitError{exitUsage, err}
	}
	if len(b.load) > 0 && len(rows)+len(b.options.ServerArgs) > 0 {
		return &exitError{exitUsage, errors.New("--load shows whole reports; name no rows or server options with it")}
	}
	if b.credentials.given(cmd) && !b.options.NamesAnAddress() {
		return &exitError{exitUsage, errors.New("the password and TLS options have no effect unless --server or --peer is a HOST:PORT")}
	}
	if err := b.credentials.resolve(); err != nil {
		return err
	}
	b.options.Access = b.credentials.Access
	report, err := b.report(cmd)
	if report == nil {
		return err
	}
	if b.asJSON {
		err = errors.Join(err, printJSON(cmd.OutOrStdout(), report))
	}
	if b.chart != "" {
		svg, chartErr := report.Chart()
		if chartErr == nil {
			chartErr = os.WriteFile(b.chart, svg, 0o644)
		}
		err = errors.Join(err, chartErr)
	}
	if err == nil && report.Count(bench.Failed) > 0 {
		return &exitError{code: exitFailure}
	}
	return err
}

func (b *benchCommand) report(cmd *cobra.Command) (*bench.Report, error) {
	table := cmd.OutOrStdout()
	if b.asJSON {
		table = cmd.ErrOrStderr()
	}
	if len(b.load) == 0 {
		return bench.Run(cmd.Context(), b.options, table)
	}
	report, err := bench.Load(b.load)
	if err == nil {
		report.WriteTable(table)
	}
	return report, err
}

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/lab/soak"
	"github.com/sluice/sluice/internal/tool/local"
)

// soakCommand is `sluice lab soak`.
func soakCommand() *cobra.Command {
	var options soak.Options
	var credentials credentialFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "soak [flags] [-- server options]",
		Short: "Run a cluster for a long time, and check that it neither leaks nor diverges",
		Long: `Run six nodes under a light load of every data type, through round after round
of snapshots, resyncs, slot moves and failovers. After each round the replicas
must have their primaries' digests, and over the run memory, goroutines and
file descriptors must stay flat.

Exit codes: 0 pass, 1 fail, 3 too short to judge growth, or it could not be run.`,
		Args: onlyServerOptions,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if options.Duration <= 0 || options.Duration > soak.MaxDuration {
				return &exitError{exitUsage, fmt.Errorf("--duration must be above 0 and at most %v", soak.MaxDuration)}
			}
			if options.Access, err = credentials.forNodes(); err != nil {
				return err
			}
			if options.Program, err = local.FindProgram("sluice"); err != nil {
				return err
			}
			if !cmd.Flags().Changed("seed") {
				options.Seed = uint64(rand.Uint32())
			}
			options.ServerArgs, options.Progress = args, cmd.ErrOrStderr()
			report, err := soak.Run(cmd.Context(), options)
			if err != nil {
				return &exitError{exitNoVerdict, err}
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), report)
			} else {
				err = report.WriteText(cmd.OutOrStdout())
			}
			switch {
			case len(report.Problems) > 0:
				return &exitError{exitFailure, err}
			case len(report.Trends) == 0:
				return &exitError{exitNoVerdict, errors.Join(err, fmt.Errorf("growth is judged from %d rounds on", soak.MinRounds))}
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.DurationVar(&options.Duration, "duration", 20*time.Minute, "no round begins after this `time`")
	flags.Uint64Var(&options.Seed, "seed", 0, "seed of the commands and the order of faults (default: a new one)")
	flags.BoolVar(&asJSON, "json", false, "print the report as JSON, with the readings of every round")
	flags.StringVar(&options.Dir, "dir", "", "where the nodes keep their files (default: the temporary directory)")
	flags.BoolVar(&options.Keep, "keep", false, "keep the nodes' logs and data, even after a pass")
	credentials.addForNodes(cmd)
	return cmd
}

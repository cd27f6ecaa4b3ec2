package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/lab/hunt"
	"github.com/sluice/sluice/internal/tool/local"
)

// huntCommand is `sluice lab hunt`.
type huntCommand struct {
	options           hunt.Options
	credentials       credentialFlags
	server, upgradeTo string
	asJSON            bool
}

func newHuntCommand() *cobra.Command {
	var h huntCommand
	cmd := &cobra.Command{
		Use:   "hunt [flags] [-- server options]",
		Short: "Look for faults of the server with random, overlapping failures",
		Long: `Draw cluster shapes, options, workloads and overlapping faults from a seed, and
run one short experiment after another. Each failure is shrunk, run five more
times, and saved with its history, logs and report as a file that
"sluice lab FILE" replays.

Exit codes: 0 nothing found, 1 a finding, 3 the hunt could not be made.`,
		Example: "  sluice lab hunt --duration 1h --out findings\n  sluice lab hunt --seed 7 --server 'old/sluice server'",
		Args:    onlyServerOptions,
		RunE:    h.run,
	}
	flags := cmd.Flags()
	flags.Uint64Var(&h.options.Lab.Seed, "seed", 0, "seed of the experiments (default: a new one)")
	flags.DurationVar(&h.options.Duration, "duration", 10*time.Minute, "no experiment begins after this `time`")
	flags.DurationVar(&h.options.Shrink, "shrink", time.Minute, "`time` for shrinking each failure; with 0, save it as it is, without replays")
	flags.IntVar(&h.options.Findings, "findings", 0, "stop after this many findings (default: no limit)")
	flags.StringVar(&h.server, "server", "sluice", "`command` of the build of Sluice to test, such as 'old/sluice server'")
	flags.StringVar(&h.upgradeTo, "upgrade-to", "", "`command` of a newer build, to draw rolling upgrades too; sluice is this one")
	flags.StringVar(&h.options.Out, "out", "findings", "`directory` for the findings")
	flags.StringVar(&h.options.Lab.Dir, "dir", "", "where the nodes keep their files (default: the temporary directory)")
	flags.BoolVar(&h.asJSON, "json", false, "print the report as JSON")
	h.credentials.addForNodes(cmd)
	return cmd
}

func (h *huntCommand) run(cmd *cobra.Command, args []string) (err error) {
	options := &h.options
	switch {
	case options.Duration <= 0 || options.Duration > hunt.MaxDuration:
		return &exitError{exitUsage, fmt.Errorf("--duration must be above 0 and at most %v", hunt.MaxDuration)}
	case options.Findings < 0 || options.Shrink < 0:
		return &exitError{exitUsage, errors.New("--findings and --shrink must not be negative")}
	case !cmd.Flags().Changed("seed"):
		options.Lab.Seed = uint64(rand.Uint32())
	}
	if options.Lab.Access, err = h.credentials.forNodes(); err != nil {
		return err
	}
	if options.Lab.Program, options.Lab.UpgradeTo, err = findServers(h.server, h.upgradeTo); err != nil {
		return &exitError{exitNoVerdict, err}
	}
	if !options.Lab.Program.IsSluice {
		return &exitError{exitUsage, fmt.Errorf("a hunt holds a server to Sluice's promises, and %q is not the command of a build of Sluice", h.server)}
	}
	if h.upgradeTo != "" && !options.Lab.UpgradeTo.IsSluice {
		return &exitError{exitUsage, fmt.Errorf("--upgrade-to: %q is not the command of a build of Sluice", h.upgradeTo)}
	}
	// Without this check, a wrong directory would pass for a machine that cannot stage disk faults.
	if _, err := os.Stat(cmp.Or(options.Lab.Dir, os.TempDir())); err != nil {
		return &exitError{exitNoVerdict, fmt.Errorf("--dir: %w", err)}
	}
	// A finding must not be the first to learn that it cannot be saved.
	if err := os.MkdirAll(options.Out, 0o755); err != nil {
		return &exitError{exitNoVerdict, fmt.Errorf("--out: %w", err)}
	}
	options.Lab.ServerArgs, options.Lab.Progress, options.Replay = args, cmd.ErrOrStderr(), h.replayCommand(args)
	fmt.Fprintf(options.Lab.Progress, "Hunting for %v with --seed %d\n", options.Duration, options.Lab.Seed)

	report, err := hunt.Run(cmd.Context(), *options)
	if h.asJSON {
		err = errors.Join(err, printJSON(cmd.OutOrStdout(), report))
	} else {
		err = errors.Join(err, report.WriteText(cmd.OutOrStdout()))
	}
	switch {
	case len(report.Findings) > 0:
		return &exitError{exitFailure, err}
	case err != nil || report.Undecided == report.Experiments:
		return &exitError{exitNoVerdict, err}
	}
	return nil
}

func (h *huntCommand) replayCommand(serverOptions []string) string {
	words := []string{"sluice lab FILE"}
	if h.server != "sluice" {
		words = append(words, "--server", strconv.Quote(h.server))
	}
	if h.upgradeTo != "" {
		words = append(words, "--upgrade-to", strconv.Quote(h.upgradeTo))
	}
	if len(serverOptions) > 0 {
		words = append(words, "-- and the hunt's server options") // which may hold a secret
	}
	return strings.Join(words, " ")
}

// findServers resolves --server and --upgrade-to, which may be empty.
func findServers(server, upgradeTo string) (first, later local.Program, err error) {
	if first, err = local.FindCommand(server); err == nil && upgradeTo != "" {
		later, err = local.FindCommand(upgradeTo)
	}
	return first, later, err
}

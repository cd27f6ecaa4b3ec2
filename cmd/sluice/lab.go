package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/local"
)

// exitNoVerdict says that the lab could not make or judge its experiment.
const exitNoVerdict = 3

type labCommand struct {
	credentials                   credentialFlags
	options                       lab.Options
	server, peer, upgradeTo, html string
	list, show, compare, asJSON   bool
	compose                       bool
	vary                          []string
	runs                          int
}

func init() {
	var l labCommand
	cmd := &cobra.Command{
		Use:   "lab SCENARIO [flags] [-- server options]",
		Short: "Inject faults into a cluster under load, and check that nothing is lost",
		Long: `Start a cluster, record a workload while a scenario injects faults, then read
back every acknowledged write and check the history for linearizability.
SCENARIO is a name from --list, or a file like those that --show prints.
Options after -- go to the nodes of --server. With --compose the faults strike
the running containers of docker-compose.yml instead.

--client runs your own program through the faults, with the nodes' addresses in
SLUICE_ADDRS, until it gets SIGTERM. A failing exit code fails the verdict. If it
prints "ok" or "fail" on a line for each request, the report shows its outage.
Workers that run side by side name themselves, as in "ok:orders".

The exit code is the verdict on --server: 0 pass, 1 fail, 3 none reached.`,
		Example: "  sluice lab kill\n  sudo sluice lab partition --compare --html report.html\n" +
			"  sluice lab freeze --client ./my-app\n" +
			"  sluice lab freeze --compare --vary cluster-node-timeout=500,1000,2000 --runs 3 --html report.html\n" +
			"  sluice lab random --faults 100 --seed 7\n  sluice lab kill --compose",
		Args: l.checkArgs,
		RunE: l.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&l.server, "server", "sluice", "`command` of the server to test, such as redis-server or 'old/sluice server'")
	flags.StringVar(&l.upgradeTo, "upgrade-to", "", "`command` of the build that an upgrade step starts; sluice is this one")
	flags.BoolVar(&l.compare, "compare", false, "run the scenario on --peer too, and show both")
	flags.StringVar(&l.peer, "peer", "redis-server", "server for --compare, which it implies")
	flags.StringVar(&l.options.Client, "client", "", "shell `command` of your own program, to run through the faults")
	flags.StringArrayVar(&l.vary, "vary", nil, "run once for each value in `option=a,b,c`; it may also be shards or replicas")
	flags.IntVar(&l.runs, "runs", 1, "repeat each run so many times, and show medians and ranges")
	flags.BoolVar(&l.compose, "compose", false, "use the running Compose project of this directory, and start no cluster")
	flags.Uint64Var(&l.options.Seed, "seed", 0, "seed of a random scenario (default: a new one)")
	flags.IntVar(&l.options.Faults, "faults", 0, "number of faults in a random scenario (default: its own)")
	flags.BoolVar(&l.asJSON, "json", false, "print the report as JSON")
	flags.StringVar(&l.html, "html", "", "write a report with charts to this `file`")
	flags.StringVar(&l.options.Dir, "dir", "", "where the nodes keep their files (default: the temporary directory)")
	flags.BoolVar(&l.options.Keep, "keep", false, "keep the nodes' logs and data, even after a pass")
	flags.BoolVar(&l.list, "list", false, "list the built-in scenarios")
	flags.BoolVar(&l.show, "show", false, "print the scenario's file instead of running it")
	l.credentials.addForNodes(cmd)
	cmd.AddCommand(soakCommand(), newHuntCommand())
	root.AddCommand(cmd)
}

func (l *labCommand) checkArgs(cmd *cobra.Command, args []string) error {
	dash := cmd.ArgsLenAtDash()
	if l.compose && l.credentials.given(cmd) {
		return errors.New("--compose takes the password from the containers, so the password and TLS options do not apply")
	}
	if l.compose && (dash >= 0 || slices.ContainsFunc([]string{"server", "compare", "peer", "upgrade-to", "vary", "dir", "keep"}, cmd.Flags().Changed)) {
		return errors.New("--compose takes the nodes as they run, so --server, --compare, --peer, --upgrade-to, --vary, --dir, --keep and server options do not apply")
	}
	if dash >= 0 {
		args = args[:dash]
	}
	if !l.list && len(args) != 1 {
		return errors.New("name one scenario; --list shows them")
	}
	if cmd.Flags().Changed("faults") && (l.options.Faults < 1 || l.options.Faults > lab.MaxFaults) {
		return fmt.Errorf("--faults must be between 1 and %d", lab.MaxFaults)
	}
	switch {
	case l.runs < 1 || l.runs > lab.MaxRuns:
		return fmt.Errorf("--runs must be between 1 and %d", lab.MaxRuns)
	case len(l.vary) > 1:
		return errors.New("--vary takes one option at a time")
	case cmd.Flags().Changed("client") && strings.TrimSpace(l.options.Client) == "":
		return errors.New("--client needs a command")
	}
	return nil
}

func (l *labCommand) run(cmd *cobra.Command, args []string) error {
	out, given := cmd.OutOrStdout(), cmd.Flags().Changed
	if l.list {
		listScenarios(out)
		return nil
	}
	scenario, err := lab.Find(args[0])
	switch {
	case err != nil:
		return &exitError{exitUsage, err}
	case l.show:
		_, err := io.WriteString(out, scenario.Text)
		return err
	case !scenario.IsRandom() && (given("seed") || given("faults")):
		return &exitError{exitUsage, fmt.Errorf("%s has no random step for --seed or --faults to change", scenario.Name)}
	case !given("seed"):
		l.options.Seed = uint64(rand.Uint32())
	}
	if l.options.Access, err = l.credentials.forNodes(); err != nil {
		return err
	}
	l.options.ServerArgs, l.options.Progress = args[1:], cmd.ErrOrStderr()
	l.compare = l.compare || given("peer")

	study, err := l.study(scenario)
	if err != nil {
		return err
	}
	report, err := study.Run(cmd.Context())
	if len(report.Results) > 0 {
		err = errors.Join(err, l.publish(report, out))
	}
	switch {
	case report.Verdict() == lab.Fail:
		return &exitError{exitFailure, err}
	case err != nil || report.Verdict() != lab.Pass:
		return &exitError{exitNoVerdict, err}
	}
	return nil
}

func listScenarios(out io.Writer) {
	for _, scenario := range lab.BuiltIn() {
		note := ""
		if scenario.NeedsNetwork() {
			note = " (needs root on Linux)"
		}
		fmt.Fprintf(out, "%-19s %s%s\n", scenario.Name, scenario.About, note)
	}
	fmt.Fprintf(out, "%-19s %s\n", "hunt", "Random, overlapping faults, to find bugs; see `sluice lab hunt --help`")
	fmt.Fprintf(out, "%-19s %s\n", "soak", "Twenty minutes of faults, to find leaks; see `sluice lab soak --help`")
}

// study finds what is wrong with the command line before the first run, since there may be many.
func (l *labCommand) study(scenario *lab.Scenario) (study lab.Study, err error) {
	study = lab.Study{Scenario: scenario, Options: l.options, Runs: l.runs, OnCompose: l.compose}
	study.Options.Program, study.Options.UpgradeTo, err = findServers(l.server, l.upgradeTo)
	if err == nil && l.compare {
		study.Peer, err = local.FindCommand(l.peer)
	}
	if err != nil {
		return study, &exitError{exitNoVerdict, err}
	}
	if len(l.vary) > 0 {
		study.Vary, err = lab.ParseVariation(l.vary[0])
	}
	if err == nil {
		err = study.Check()
	}
	if err != nil {
		return study, &exitError{exitUsage, err}
	}
	// These have the exit code of an experiment that could not be made, as when another server refuses an option.
	err = study.CheckOptions()
	if err == nil && l.html != "" {
		_, err = os.Stat(filepath.Dir(l.html))
	}
	if err != nil {
		return study, &exitError{exitNoVerdict, err}
	}
	return study, nil
}

func (l *labCommand) publish(report lab.Report, out io.Writer) (err error) {
	if l.asJSON {
		err = printJSON(out, report)
	} else {
		err = report.WriteText(out)
	}
	if err != nil || l.html == "" {
		return err
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(l.html, page.Bytes(), 0o644)
}

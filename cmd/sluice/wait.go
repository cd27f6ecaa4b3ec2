package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/tool/reshard"
)

const waitInterval = 100 * time.Millisecond

type waitCommand struct {
	status  statusCommand
	goal    status.Goal
	node    string
	nodes   uint
	timeout time.Duration
}

// waitResult is what --json prints.
type waitResult struct {
	Reached bool    `json:"reached"`
	Seconds float64 `json:"seconds"`
	// Lacking says what was still wrong at the end.
	Lacking []string `json:"lacking"`
	Error   string   `json:"error,omitempty"`
}

func init() {
	w := waitCommand{goal: status.Well}
	cmd := &cobra.Command{
		Use:   "wait --addr HOST:PORT [--for well|serving|moves | --node NODE]",
		Short: "Wait until a cluster is well, or a node is in sync",
		Long: `Wait until a cluster is in a state, or a node is a member that is in sync. It also
waits for a cluster that has yet to start.

  well     every node is up and in sync, every slot is served, and no move runs
  serving  every slot has a primary that serves it
  moves    no move runs

Exit codes: 0 it is so; 1 the time ran out, or the login failed; 2 bad usage;
4 interrupted.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if w.timeout <= 0 {
				return errors.New("--timeout must be more than 0")
			}
			return cobra.NoArgs(cmd, args)
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return w.run(cmd) },
	}
	w.status.access.addRequiredTo(cmd)
	cmd.Flags().Func("for", "the `state` to wait for: well, serving or moves (default well)", func(text string) error {
		if w.goal = status.Goal(text); !slices.Contains(status.Goals, w.goal) {
			return errors.New("it must be well, serving or moves")
		}
		return nil
	})
	cmd.Flags().Func("node", "wait only for this `node`, by address or id", nonEmpty(&w.node))
	cmd.Flags().UintVar(&w.nodes, "nodes", 0, "also wait until the cluster has at least so many nodes")
	cmd.Flags().DurationVar(&w.timeout, "timeout", 5*time.Minute, "give up after this time")
	cmd.Flags().BoolVar(&w.status.asJSON, "json", false, "print the result as JSON")
	cmd.MarkFlagsMutuallyExclusive("for", "node")
	root.AddCommand(cmd)
}

func (w *waitCommand) run(cmd *cobra.Command) error {
	cluster, err := w.status.access.open()
	if err != nil {
		return err
	}
	defer cluster.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), w.timeout)
	defer cancel()
	started := time.Now()
	lacks, err := w.await(ctx, cluster)
	switch {
	case len(lacks) == 0 && err == nil:
	case cmd.Context().Err() != nil:
		err = &exitError{exitInterrupted, errors.New("interrupted")}
	case err == nil:
		err = fmt.Errorf("after %v: %s", w.timeout, status.Printable(strings.Join(lacks, " ")))
	}
	if !w.status.asJSON {
		return err
	}
	result := waitResult{Reached: err == nil, Seconds: time.Since(started).Seconds(), Lacking: append([]string{}, lacks...)}
	if err != nil {
		result.Error = err.Error()
	}
	return cmp.Or(err, printJSON(cmd.OutOrStdout(), result))
}

// await returns what is still lacking when ctx ends, or an error that no wait would mend.
func (w *waitCommand) await(ctx context.Context, cluster *reshard.Cluster) (lacks []string, err error) {
	source := w.status.newWatcher()
	lacks = []string{"No node has given a new report."}
	// A node hands out one report for some time, so its first may be from before this command.
	firstAt := map[string]time.Time{}
	for {
		source.prefer(cluster.WorkingAddr(ctx), nil)
		report, err := source.next(ctx)
		_, isMalformed := errors.AsType[*net.AddrError](err)
		switch {
		case ctx.Err() != nil:
		case isMalformed || redis.IsAuthError(err) || redis.IsPermissionError(err):
			return nil, err
		case err != nil:
			lacks = []string{err.Error() + "."}
		case firstAt[report.From].IsZero():
			firstAt[report.From] = report.At
		case !report.At.Equal(firstAt[report.From]):
			if lacks = w.lacksIn(ctx, report, cluster); len(lacks) == 0 {
				return nil, nil
			}
		}
		if !tick.Sleep(ctx, waitInterval) {
			return lacks, nil
		}
	}
}

func (w *waitCommand) lacksIn(ctx context.Context, report *status.Report, cluster *reshard.Cluster) (lacks []string) {
	if w.node == "" {
		lacks = report.Lacks(w.goal)
	} else if lacks = report.NodeLacks(w.node); len(lacks) > 0 {
		// The node may answer at an address that the cluster does not know.
		if id := cluster.IDAt(ctx, w.node); id != "" && len(report.NodeLacks(id)) == 0 {
			lacks = nil
		}
	}
	nodes := 0
	for range report.Nodes() {
		nodes++
	}
	if uint(nodes) < w.nodes {
		lacks = append(lacks, "The cluster has "+words.Count(nodes, "node")+".")
	}
	return lacks
}

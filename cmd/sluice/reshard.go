package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/sluice/sluice/internal/tool/reshard"
)

// Exit codes of the tools that change a cluster's shape.
const (
	exitRefused     = 3
	exitInterrupted = 4
)

const reshardExitCodes = `

Exit codes: 0 done, or nothing to do; 1 a move failed, or the cluster did not
answer; 2 bad usage; 3 refused, with nothing changed; 4 interrupted. A move that
has begun goes on without this command: run it again to pick up from there.`

// change is a plan and what has become of it. Moves come before steps.
type change struct {
	DryRun bool           `json:"dry_run"`
	Moves  []reshard.Move `json:"moves"`
	Steps  []reshard.Step `json:"steps"`
	Error  string         `json:"error,omitempty"`
}

// addReshardTool completes a command that makes a plan and carries it out.
func addReshardTool(cmd *cobra.Command, required []string, plan func(context.Context, *reshard.Cluster, *change) error) {
	var access accessFlags
	var dryRun, asJSON bool
	access.addTo(cmd)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print the plan and change nothing")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	for _, name := range append(required, "addr") {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
	cmd.Long, cmd.Args = cmd.Long+reshardExitCodes, cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cluster, err := access.open()
		if err != nil {
			return err
		}
		defer cluster.Close()
		out, c := cmd.OutOrStdout(), change{DryRun: dryRun}
		if asJSON {
			out = io.Discard
		}
		if err = plan(cmd.Context(), cluster, &c); err == nil {
			err = c.carryOut(cmd, cluster, out)
		}
		if err = c.withExitCode(cmd.Context(), err); err != nil {
			c.Error = err.Error()
		}
		if asJSON {
			c.Moves, c.Steps = append([]reshard.Move{}, c.Moves...), append([]reshard.Step{}, c.Steps...)
			err = cmp.Or(err, printJSON(cmd.OutOrStdout(), c))
		}
		return err
	}
	root.AddCommand(cmd)
}

func (c *change) withExitCode(ctx context.Context, err error) error {
	_, refused := errors.AsType[reshard.Refusal](err)
	untouched := (len(c.Moves) == 0 || c.Moves[0].ID == "") && (len(c.Steps) == 0 || !c.Steps[0].Done)
	switch {
	case err != nil && ctx.Err() != nil:
		return &exitError{exitInterrupted, errors.New("interrupted; a move that has begun goes on, and running this again picks it up")}
	case refused && untouched:
		return &exitError{exitRefused, err}
	}
	return err
}

func (c *change) carryOut(cmd *cobra.Command, cluster *reshard.Cluster, out io.Writer) error {
	if len(c.Moves)+len(c.Steps) == 0 {
		fmt.Fprintln(out, "Nothing to do.")
	}
	if c.DryRun {
		return c.printPlan(cmd.Context(), cluster, out)
	}
	for i := range c.Moves {
		if err := runMove(cmd, cluster, &c.Moves[i], out); err != nil {
			return err
		}
	}
	for i := range c.Steps {
		if err := cluster.Take(cmd.Context(), &c.Steps[i]); err != nil {
			return err
		}
		fmt.Fprintf(out, "Done: %v.\n", &c.Steps[i])
	}
	return nil
}

func (c *change) printPlan(ctx context.Context, cluster *reshard.Cluster, out io.Writer) error {
	if err := cluster.FindBigKeys(ctx, c.Moves); err != nil {
		return err
	}
	for i := range c.Moves {
		m, verb := &c.Moves[i], "Would move"
		if m.ID != "" {
			verb = "Already moving"
		}
		fmt.Fprintf(out, "%s %s.\n", verb, describeMove(m))
		printBigKeys(out, m)
		warnOfFewerCopies(out, cluster, m)
	}
	for i := range c.Steps {
		fmt.Fprintf(out, "Planned: %v.\n", &c.Steps[i])
	}
	return nil
}

func runMove(cmd *cobra.Command, cluster *reshard.Cluster, m *reshard.Move, out io.Writer) error {
	warnOfFewerCopies(cmd.ErrOrStderr(), cluster, m)
	started, progress, total := time.Now(), newByteProgress(cmd.ErrOrStderr()), m.Bytes
	showBytes := func() {}
	if total > 0 {
		// The size follows the writes, but a bar's does not.
		advance := progress.step(fmt.Sprintf("%s -> %s", m.From.Addr, m.To.Addr), total)
		showBytes = func() { advance(int64(float64(total) * (float64(m.BytesDone) / float64(max(m.Bytes, 1))))) }
	}
	var shownWait string
	err := cluster.Run(cmd.Context(), m, func() {
		showBytes()
		if wait := m.Waiting(); wait != "" && wait != shownWait {
			shownWait = wait
			progress.note("Waiting: " + wait + ".")
		}
	})
	progress.close()
	if err == nil {
		held := time.Duration(m.HoldMicros) * time.Microsecond
		fmt.Fprintf(out, "Moved %s in %v; requests were held for %v.\n", describeMove(m), time.Since(started).Round(time.Millisecond), held)
		printBigKeys(out, m)
	}
	return err
}

func warnOfFewerCopies(out io.Writer, cluster *reshard.Cluster, m *reshard.Move) {
	if before, after := cluster.Copies(m); after < before {
		fmt.Fprintf(out, "Warning: the slots go from a shard of %d nodes to one of %d, that of %s.\n", before, after, m.To.Addr)
	}
}

func describeMove(m *reshard.Move) string {
	ranges := m.Slots.String()
	if count := len(m.Slots.Ranges()); count > 8 {
		ranges = fmt.Sprintf("in %d ranges", count)
	}
	return fmt.Sprintf("%d slots (%s) from %s to %s: %d keys, % .1f", m.Slots.Len(), ranges, m.From.Addr, m.To.Addr, m.Keys, decor.SizeB1024(m.Bytes))
}

func printBigKeys(out io.Writer, m *reshard.Move) {
	for _, key := range m.BigKeys {
		fmt.Fprintf(out, "  Big key %q: %s, % .1f", key.Name, key.Type, decor.SizeB1024(key.Bytes))
		if key.Type != "string" {
			fmt.Fprintf(out, ", %d elements", key.Elements)
		}
		fmt.Fprintf(out, ", slot %d\n", key.Slot)
	}
	if more := m.BigKeysFound - int64(len(m.BigKeys)); more > 0 {
		fmt.Fprintf(out, "  and %d smaller big keys\n", more)
	}
}

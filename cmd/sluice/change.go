package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/reshard"
)

const (
	// recoveryTime is how long a change waits for a failover or an election, if nothing progresses.
	recoveryTime = 30 * time.Second
	replanPause  = 250 * time.Millisecond
	// maxRefusals of what was planned allow for a cluster that has changed since the plan.
	maxRefusals = 3
)

type planner func(context.Context, *reshard.Cluster) (reshard.Plan, error)

// change is a plan and what has become of it. Moves come before steps.
type change struct {
	DryRun bool `json:"dry_run"`
	reshard.Plan
	Error string `json:"error,omitempty"`

	cluster *reshard.Cluster
	// out gets the results in words, and log the progress.
	out, log io.Writer
	// maxBandwidth is nil unless it was given.
	maxBandwidth *int64
	// touched says that the cluster has been changed.
	touched    bool
	progressAt time.Time
}

// pursue plans and acts, and does so again when the cluster has changed under it.
func (c *change) pursue(ctx context.Context, plan planner) error {
	var shown string
	c.progressAt = time.Now()
	for refusals := 0; ; {
		next, err := plan(ctx, c.cluster)
		if err == nil {
			err = c.carryOut(ctx, next)
			if _, refused := errors.AsType[reshard.Refusal](err); refused && refusals < maxRefusals && tick.Sleep(ctx, replanPause) {
				refusals++
				continue
			}
		}
		if err == nil || !c.cluster.MayPass(err) || time.Since(c.progressAt) > recoveryTime || !tick.Sleep(ctx, replanPause) {
			return err
		}
		if err.Error() != shown {
			shown = err.Error()
			fmt.Fprintf(c.log, "Trying again: %s.\n", shown)
		}
	}
}

// carryOut puts a plan in the place of whatever the last one has left undone.
func (c *change) carryOut(ctx context.Context, plan reshard.Plan) error {
	c.Moves = slices.DeleteFunc(c.Moves, func(m reshard.Move) bool { return !m.Succeeded() })
	c.Steps = slices.DeleteFunc(c.Steps, func(s reshard.Step) bool { return !s.Done })
	firstMove, firstStep := len(c.Moves), len(c.Steps)
	c.Moves, c.Steps, c.Shards = append(c.Moves, plan.Moves...), append(c.Steps, plan.Steps...), plan.Shards
	if len(c.Moves)+len(c.Steps) == 0 && !c.touched {
		fmt.Fprintln(c.out, "Nothing to do.")
	}
	if c.DryRun {
		c.Warnings = plan.Warnings
		return c.printPlan(ctx)
	}
	for _, warning := range plan.Warnings {
		if !slices.Contains(c.Warnings, warning) {
			c.Warnings = append(c.Warnings, warning)
			fmt.Fprintf(c.log, "Warning: %s.\n", warning)
		}
	}
	for i := firstMove; i < len(c.Moves); i++ {
		if err := c.runMove(ctx, &c.Moves[i]); err != nil {
			return err
		}
	}
	for i := firstStep; i < len(c.Steps); i++ {
		if err := c.cluster.Take(ctx, &c.Steps[i]); err != nil {
			return err
		}
		c.touched, c.progressAt = true, time.Now()
		fmt.Fprintf(c.out, "Done: %v.\n", &c.Steps[i])
	}
	return nil
}

func (c *change) printPlan(ctx context.Context) error {
	if err := c.cluster.FindBigKeys(ctx, c.Moves); err != nil {
		return err
	}
	for i := range c.Moves {
		m, verb := &c.Moves[i], "Would move"
		if m.ID != "" {
			verb = "Already moving"
		}
		fmt.Fprintf(c.out, "%s %s.\n", verb, describeMove(m))
		printBigKeys(c.out, m)
		c.warnOfFewerCopies(c.out, m)
	}
	for i := range c.Steps {
		fmt.Fprintf(c.out, "Planned: %v.\n", &c.Steps[i])
	}
	for _, warning := range c.Warnings {
		fmt.Fprintf(c.out, "Warning: %s.\n", warning)
	}
	if len(c.Shards) > 0 {
		printShares(c.out, c.Shards)
	}
	return nil
}

func (c *change) runMove(ctx context.Context, m *reshard.Move) error {
	c.warnOfFewerCopies(c.log, m)
	started, progress, total := time.Now(), newByteProgress(c.log), m.Bytes
	showBytes := func() {}
	if total > 0 {
		// The size follows the writes, but a bar's does not.
		advance := progress.step(fmt.Sprintf("%s -> %s", m.From.Addr, m.To.Addr), total)
		showBytes = func() { advance(int64(float64(total) * (float64(m.BytesDone) / float64(max(m.Bytes, 1))))) }
	}
	var shownWait string
	err := c.cluster.Run(ctx, m, c.maxBandwidth, func() {
		c.progressAt = time.Now()
		showBytes()
		if wait := m.Waiting(); wait != "" && wait != shownWait {
			shownWait = wait
			progress.note("Waiting: " + wait + ".")
		}
	})
	progress.close()
	c.touched = c.touched || m.ID != ""
	if err == nil {
		held := time.Duration(m.HoldMicros) * time.Microsecond
		fmt.Fprintf(c.out, "Moved %s in %v; requests were held for %v.\n", describeMove(m), time.Since(started).Round(time.Millisecond), held)
		printBigKeys(c.out, m)
	}
	return err
}

func (c *change) warnOfFewerCopies(out io.Writer, m *reshard.Move) {
	if before, after := c.cluster.Copies(m); after < before {
		fmt.Fprintf(out, "Warning: the slots go from a shard of %d nodes to one of %d, that of %s.\n", before, after, m.To.Addr)
	}
}

func describeMove(m *reshard.Move) string {
	return fmt.Sprintf("%s from %s to %s: %s, %s", reshard.DescribeSlots(m.Slots), m.From.Addr, m.To.Addr, words.Count(m.Keys, "key"), words.Bytes(m.Bytes))
}

func printBigKeys(out io.Writer, m *reshard.Move) {
	for _, key := range m.BigKeys {
		fmt.Fprintf(out, "  Big key %q: %s, %s", key.Name, key.Type, words.Bytes(key.Bytes))
		if key.Type != "string" {
			fmt.Fprintf(out, ", %s", words.Count(key.Elements, "element"))
		}
		fmt.Fprintf(out, ", slot %d\n", key.Slot)
	}
	if more := m.BigKeysFound - int64(len(m.BigKeys)); more > 0 {
		fmt.Fprintf(out, "  and %s\n", words.Count(more, "smaller big key"))
	}
}

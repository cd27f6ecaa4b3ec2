package main

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/config"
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

// addMovingTool is addReshardTool for a command whose plans may have moves.
func addMovingTool(cmd *cobra.Command, required []string, plan planner) {
	c := addReshardTool(cmd, required, plan)
	cmd.Flags().Func("max-bandwidth", "most `bytes` a second for each move, such as 50mb, or 0 for no limit; it also changes a move that is running", func(text string) error {
		limit, err := config.ParseSize(text)
		if err != nil {
			return errors.New("it must be a whole number of bytes, with or without a unit, as in 500kb or 50mb")
		}
		c.maxBandwidth = &limit
		return nil
	})
}

// addReshardTool completes a command that makes a plan and carries it out.
func addReshardTool(cmd *cobra.Command, required []string, plan planner) *change {
	var access accessFlags
	var asJSON bool
	c := &change{Plan: reshard.Plan{Moves: []reshard.Move{}, Steps: []reshard.Step{}}}
	access.addRequiredTo(cmd)
	cmd.Flags().BoolVar(&c.DryRun, "dry-run", false, "print the plan and change nothing")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	for _, name := range required {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
	if cmd.Long += reshardExitCodes; cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if c.cluster, err = access.open(); err != nil {
			return err
		}
		defer c.cluster.Close()
		if c.out, c.log = cmd.OutOrStdout(), cmd.ErrOrStderr(); asJSON {
			c.out = io.Discard
		}
		if err = c.withExitCode(cmd.Context(), c.pursue(cmd.Context(), plan)); err != nil {
			c.Error = err.Error()
		}
		if asJSON {
			err = cmp.Or(err, printJSON(cmd.OutOrStdout(), c))
		}
		return err
	}
	root.AddCommand(cmd)
	return c
}

func (c *change) withExitCode(ctx context.Context, err error) error {
	_, refused := errors.AsType[reshard.Refusal](err)
	switch {
	case err != nil && ctx.Err() != nil:
		return &exitError{exitInterrupted, errors.New("interrupted; a move that has begun goes on, and running this again picks it up")}
	case refused && !c.touched:
		return &exitError{exitRefused, err}
	}
	return err
}

// nonEmpty parses a flag whose empty value, as from a script's unset variable, would mean everything.
func nonEmpty(value *string) func(string) error {
	return func(text string) error {
		if *value = text; text == "" {
			return errors.New("it is empty")
		}
		return nil
	}
}

// Sluice is a Redis-compatible replicated cluster. This command runs its nodes
// and the tools that operate them.
//
// Each subcommand has its own file and adds itself to root in init.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"
)

// Exit codes that all subcommands share.
const (
	exitFailure = 1
	exitUsage   = 2
)

var root = &cobra.Command{
	Use:           "sluice",
	Short:         "A Redis-compatible cluster that neither stalls on big keys nor loses acknowledged writes",
	SilenceErrors: true,
	SilenceUsage:  true,
}

// exitError ends the program with a chosen code. With a nil err nothing is
// printed, for a command whose output has already given the verdict.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit status %d", e.code)
	}
	return e.err.Error()
}

func (e *exitError) Unwrap() error { return e.err }

func main() {
	logging.Disable() // go-redis logs errors that it also returns
	// The first signal cancels cmd.Context(); a second one ends the process.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:]))
}

// execute runs a command line and returns its exit code.
func execute(ctx context.Context, args []string) int {
	// Cobra does not type its usage errors, but they all come before this hook.
	understood := false
	cobra.EnableTraverseRunHooks = true
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		understood = err == nil
		return err
	}
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	exit, chosen := errors.AsType[*exitError](err)
	if !chosen || exit.err != nil {
		root.PrintErrf("%s: %v\n", cmd.CommandPath(), err)
	}
	switch {
	case chosen:
		return exit.code
	case !understood:
		root.PrintErrf("Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailure
}

func printJSON[T any](out io.Writer, result T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

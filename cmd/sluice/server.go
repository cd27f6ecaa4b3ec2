package main

import (
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/node"
)

func init() {
	cmd := &cobra.Command{
		Use:   "server [redis.conf] [--name value ...] [-]",
		Short: "Run one node",
		Long: `Run one node, in the foreground.

Options have Redis's names and syntax. SLUICE_NAME environment variables
override the file, and the command line overrides both. A first or last argument
"-" reads more of the configuration from standard input. SIGINT and SIGTERM shut
the node down as SHUTDOWN does: if its data cannot be saved, it keeps serving.`,
		Example: `  sluice server --port 7000 --save ""
  sluice server /etc/redis/redis.conf --cluster-enabled yes`,
		// An option may take several words, which only the config package can tell apart.
		DisableFlagParsing: true,
		ValidArgsFunction:  completeServerArgs,
		RunE:               runServer,
	}
	cmd.SetUsageFunc(func(cmd *cobra.Command) error {
		cmd.Printf("Usage:\n  sluice %s\n\nExamples:\n%s\n%s", cmd.Use, cmd.Example, config.Help())
		return nil
	})
	root.AddCommand(cmd)
}

func runServer(cmd *cobra.Command, args []string) error {
	if slices.Contains(args, "--help") || slices.Equal(args, []string{"-h"}) {
		return cmd.Help()
	}
	if slices.Equal(args, []string{"--version"}) || slices.Equal(args, []string{"-v"}) {
		return printVersion(cmd, nil)
	}
	// As in Redis, a closed terminal or log pipe does not take the data down with it.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)

	setup := node.Config{Environ: os.Environ(), OwnsProcess: true}
	args, readsInput := config.CutDash(args)
	if readsInput {
		setup.Input = cmd.InOrStdin()
	}
	setup.File, setup.Args = config.SplitArgs(args)
	running, err := node.Start(setup)
	if err != nil {
		return err
	}
	return serveUntilShutdown(cmd, running)
}

// serveUntilShutdown keeps serving after a shutdown that fails, as Redis does:
// if the last snapshot could not be written, memory holds the only copy.
func serveUntilShutdown(cmd *cobra.Command, running *node.Node) error {
	// While this is registered, no repeated signal can cut the last snapshot short.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)

	// The first signal, which may have come during the start, cancels the context.
	select {
	case <-running.Done():
		return running.Close()
	case <-cmd.Context().Done():
	}
	for {
		err := running.Shutdown()
		if err == nil {
			return running.Close()
		}
		select {
		case <-signals: // already answered by that attempt
		default:
		}
		cmd.PrintErrf("%s: still serving, because the shutdown failed: %v\nFix the cause and signal again, or send SHUTDOWN NOSAVE.\n", cmd.CommandPath(), err)
		select {
		case <-running.Done():
			return running.Close()
		case <-signals:
		}
	}
}

func completeServerArgs(_ *cobra.Command, args []string, partial string) ([]string, cobra.ShellCompDirective) {
	previous := ""
	if len(args) > 0 {
		previous = args[len(args)-1]
	}
	return config.Complete(previous, partial), cobra.ShellCompDirectiveDefault
}

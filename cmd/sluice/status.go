package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/observe/status"
)

const (
	exitUnwell    = 3
	statusTimeout = 10 * time.Second
)

type statusCommand struct {
	access               accessFlags
	watch, asJSON, ready bool
}

func init() {
	var s statusCommand
	cmd := &cobra.Command{
		Use:   "status --addr HOST:PORT",
		Short: "Show a cluster's shards and moves, and what is wrong",
		Long: `Show the shards, roles, slots, in-sync state, lag, memory and running moves of a
cluster, as one of its nodes sees them, and say what is wrong. Only that node has
to be reachable. It works on a standalone node too.

Exit codes: 0 all is well; 1 the node did not answer; 2 bad usage; 3 there is a
problem or, with --ready, the node is not ready.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd.Context(), cmd.OutOrStdout()) },
	}
	s.access.addRequiredTo(cmd)
	cmd.Flags().BoolVar(&s.watch, "watch", false, "show it again every second, from another node if this one fails")
	cmd.Flags().BoolVar(&s.asJSON, "json", false, "print JSON; with --watch, a line for each report")
	cmd.Flags().BoolVar(&s.ready, "ready", false, "only check that this node is ready for clients, as a health check")
	cmd.MarkFlagsMutuallyExclusive("ready", "watch")
	cmd.MarkFlagsMutuallyExclusive("ready", "json")
	root.AddCommand(cmd)
}

func (s *statusCommand) run(ctx context.Context, out io.Writer) error {
	if s.ready && len(s.access.Addrs) > 1 {
		return &exitError{exitUsage, errors.New("--ready checks one node, so --addr must name only that")}
	}
	cluster, err := s.access.open()
	if err != nil {
		return err
	}
	addr := cluster.WorkingAddr(ctx)
	cluster.Close()
	if s.watch {
		return s.showUntilInterrupted(ctx, addr, out)
	}
	client := s.connect(addr)
	defer client.Close()
	if s.ready {
		err := client.Do(ctx, "SLUICE", "READY").Err()
		if redis.HasErrorPrefix(err, "") {
			return &exitError{exitUnwell, err}
		}
		return err
	}
	report, err := fetchStatus(ctx, client)
	switch {
	case err != nil:
		return err
	case s.asJSON:
		err = printJSON(out, report)
	default:
		_, err = io.WriteString(out, report.Text())
	}
	if err == nil && len(report.Problems) > 0 {
		return &exitError{code: exitUnwell}
	}
	return err
}

func (s *statusCommand) connect(addr string) *redis.Client {
	options := s.access.ClientOptions(addr)
	options.ReadTimeout, options.ContextTimeoutEnabled = statusTimeout, true
	return redis.NewClient(options)
}

func fetchStatus(ctx context.Context, client *redis.Client) (*status.Report, error) {
	var report status.Report
	text, err := client.Do(ctx, "SLUICE", "STATUS").Text()
	if err == nil {
		err = json.Unmarshal([]byte(text), &report)
	}
	if err == nil && report.Version != status.Version {
		err = fmt.Errorf("its report is of version %d, and this program reads version %d", report.Version, status.Version)
	}
	if err != nil {
		return nil, fmt.Errorf("no status from %s: %w", client.Options().Addr, err)
	}
	return &report, nil
}

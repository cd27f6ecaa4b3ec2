package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/up"
)

func init() {
	var options up.Options
	var credentials credentialFlags
	cmd := &cobra.Command{
		Use:   "up [flags] [-- server options]",
		Short: "Run a local cluster until Ctrl-C",
		Long: `Run a cluster of real processes on consecutive loopback ports, with the
append-only file on. Run again on the same directory, it brings back the same
cluster and its data. Options after -- go to every node.`,
		Example: "  sluice up\n  sluice up --shards 1 --replicas 2 --dir /tmp/trial -- --appendfsync always",
		Args:    onlyServerOptions,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if options.Program, err = local.FindProgram("sluice"); err != nil {
				return err
			}
			if options.Access, err = credentials.forNodes(); err != nil {
				return err
			}
			given := cmd.Flags().Changed
			options.ShardsGiven, options.ReplicasGiven, options.PortGiven = given("shards"), given("replicas"), given("port")
			options.HTTPPortGiven, options.ServerArgs = given("http-port"), args
			return up.Run(cmd.Context(), options, cmd.OutOrStdout())
		},
	}
	cmd.Flags().IntVar(&options.Shards, "shards", 3, "number of primaries")
	cmd.Flags().IntVar(&options.Replicas, "replicas", 1, "replicas of each primary")
	cmd.Flags().IntVar(&options.Port, "port", 7001, "port of the first node")
	cmd.Flags().IntVar(&options.HTTPPort, "http-port", 8001, "port of the first node's dashboard; 0 for none")
	cmd.Flags().StringVar(&options.Dir, "dir", "sluice-data", "directory for the nodes' data and logs")
	credentials.addForNodes(cmd)
	root.AddCommand(cmd)
}

func onlyServerOptions(cmd *cobra.Command, args []string) error {
	if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
		return fmt.Errorf("unexpected argument %q; server options go after --", args[0])
	}
	return nil
}

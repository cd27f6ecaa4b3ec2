package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/node"
)

func init() {
	var databases int
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Verify an RDB file or an append-only file",
		Long: `Verify an RDB file or an append-only file (AOF), and say what it holds.

The file is loaded just as a server would load it. An AOF takes as much memory
as its data; of a snapshot, only the keys are kept.

For an AOF, give its directory, its manifest, or a single file. Nothing is
changed. The exit status is 1 if the file is damaged or has a torn tail.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return node.CheckFile(cmd.Context(), cmd.OutOrStdout(), args[0], databases)
		},
	}
	cmd.Flags().IntVar(&databases, "databases", 16, "the databases option of the server that is to load the file")
	root.AddCommand(cmd)
}

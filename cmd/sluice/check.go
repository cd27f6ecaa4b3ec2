package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/persistence/filecheck"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:   "check FILE",
		Short: "Verify an RDB file or an append-only file",
		Long: `Verify an RDB file or an append-only file (AOF), and say what it holds.

For an AOF, give its directory, its manifest, or a single file. Nothing is
changed. The exit status is 1 if the file is damaged or has a torn tail.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return filecheck.Check(cmd.Context(), cmd.OutOrStdout(), args[0])
		},
	})
}

package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/backup"
	"github.com/sluice/sluice/internal/tool/importer"
)

func init() {
	var access accessFlags
	var options backup.RestoreOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "restore --addr HOST:PORT DIR",
		Short: "Bring a backup back, into a cluster of any shape or a server",
		Long: `Bring back what sluice backup has saved, into a cluster of any shape or a lone server.

The whole backup is verified first, and nothing is written if a file is damaged.
A target that has keys is refused. With --replace, they are all deleted first.
After a failure, run it again with --replace.

With --match, only the keys that match count: the target may have others, and
--replace overwrites those that the backup has and deletes none.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return writeKeys(cmd, &access, "Restored", asJSON, func(to *importer.Target, progress *transferProgress) (importer.Result, error) {
				options.Progress = progress.start
				return backup.Restore(cmd.Context(), args[0], to, options)
			})
		},
	}
	access.addRequiredTo(cmd)
	cmd.Flags().BoolVar(&options.Replace, "replace", false, "delete the keys that the target has")
	cmd.Flags().StringVar(&options.Match, "match", "", "bring back only the keys that match this `PATTERN`, as in SCAN")
	cmd.Flags().IntVar(&options.DB, "db", importer.AllDatabases, "take only this database of the backup; -1 takes all")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	root.AddCommand(cmd)
}

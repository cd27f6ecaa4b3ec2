package main

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/backup"
	"github.com/sluice/sluice/node"
)

func init() {
	var databases int
	cmd := &cobra.Command{
		Use:   "check {FILE | DIR}",
		Short: "Verify an RDB file, an append-only file or a backup",
		Long: `Verify an RDB file, an append-only file (AOF) or a backup, and say what it holds.

The file is loaded just as a server would load it. An AOF takes as much memory
as its data; of a snapshot, only the keys are kept.

For an AOF, give its directory, its manifest, or a single file. Nothing is
changed. The exit status is 1 if the file is damaged or has a torn tail.

For a backup, give its directory. Its manifest and checksums are verified too.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if backup.IsIn(args[0]) {
				return checkBackup(cmd, args[0], databases)
			}
			return node.CheckFile(cmd.Context(), cmd.OutOrStdout(), args[0], databases)
		},
	}
	cmd.Flags().IntVar(&databases, "databases", 16, "the databases option of the server that is to load the file")
	root.AddCommand(cmd)
}

func checkBackup(cmd *cobra.Command, dir string, databases int) error {
	progress := newTransferProgress(cmd.ErrOrStderr())
	manifest, err := backup.Verify(cmd.Context(), dir, progress.start)
	progress.close()
	if err != nil {
		return err
	}
	for _, f := range manifest.Files {
		if err := node.CheckFile(cmd.Context(), cmd.OutOrStdout(), filepath.Join(dir, f.Name), databases); err != nil {
			return err
		}
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s: OK, a backup of %s from %s\n", dir, describeBackup(manifest), manifest.TakenAt.Format(time.RFC3339))
	return nil
}

package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/backup"
)

func init() {
	var access accessFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "backup --addr HOST:PORT DIR",
		Short: "Save one moment of a whole cluster, or of a server, in a directory",
		Long: `Save one moment of a whole cluster, or of a lone server, in a directory.

If a write is in the backup, so is every write that was acknowledged before that
one was sent, on any shard. For that the primaries hold their replies to writes
for an instant, and never for more than 100 ms.

DIR gets an ordinary RDB file for each shard and, last of all, a manifest with
their checksums. It must not hold a finished backup already. After a failure,
run the same command again.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			from, err := openStore(cmd, access.side)
			if err != nil {
				return err
			}
			defer from.Close()
			started, progress := time.Now(), newTransferProgress(cmd.ErrOrStderr())
			manifest, err := backup.Take(cmd.Context(), from, args[0], progress.start, func(cause error) {
				progress.note(fmt.Sprintf("Trying again: %v", cause))
			})
			progress.close()
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), manifest)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Saved %s in %s, in %v.\n", describeBackup(manifest), args[0], time.Since(started).Round(time.Millisecond))
			return nil
		},
	}
	access.addRequiredTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the manifest")
	root.AddCommand(cmd)
}

func describeBackup(m *backup.Manifest) string {
	keys, size := m.Totals()
	return fmt.Sprintf("%s of %s (%s)", words.Count(keys, "key"), words.Count(len(m.Files), "shard"), words.Bytes(size))
}

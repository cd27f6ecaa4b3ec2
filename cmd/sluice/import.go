package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/node"
)

func init() {
	var access accessFlags
	var db int
	cmd := &cobra.Command{
		Use:   "import --addr HOST:PORT FILE.rdb",
		Short: "Load a Redis dump into a running cluster or server",
		Long: `Load a dump written by Redis, Valkey or Sluice into a running cluster or server.

The whole file is verified first: if a server would not load it, or it has data
that the target cannot hold, nothing is written. Keys of the same names are
replaced, other keys stay, and keys that have expired are left out.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cluster, err := access.open()
			if err != nil {
				return err
			}
			defer cluster.Close()
			return runImport(cmd, args[0], importer.Options{Addr: cluster.WorkingAddr(cmd.Context()), Access: access.Access, DB: db, TryLoad: node.CheckSnapshot})
		},
	}
	access.addRequiredTo(cmd)
	cmd.Flags().IntVar(&db, "db", importer.AllDatabases, "take only this database of the file; -1 takes all")
	root.AddCommand(cmd)
}

func runImport(cmd *cobra.Command, path string, options importer.Options) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()

	started, progress := time.Now(), newByteProgress(cmd.ErrOrStderr())
	options.Progress = func(pass string) func(int64) { return progress.step(pass, info.Size()) }
	result, err := importer.Import(cmd.Context(), io.NewSectionReader(file, 0, info.Size()), options)
	progress.close()
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Imported %s in %v.\n", words.Count(result.Keys, "key"), time.Since(started).Round(time.Millisecond))
	if result.BigKeys > 0 {
		fmt.Fprintf(out, "Big keys, sent in pieces: %d\n", result.BigKeys)
	}
	if result.Expired > 0 {
		fmt.Fprintf(out, "Expired keys, left out: %d\n", result.Expired)
	}
	if result.Functions > 0 {
		fmt.Fprintf(out, "Libraries of functions: %d\n", result.Functions)
	}
	return nil
}

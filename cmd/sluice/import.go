package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/node"
)

type importFlags struct {
	access                  accessFlags
	from                    peerFlags
	db                      int
	follow, replace, asJSON bool
}

func init() {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import --addr HOST:PORT {FILE.rdb | --from HOST:PORT [--follow]}",
		Short: "Copy a dump, or a running Redis or Valkey, into a cluster or server",
		Long: `Copy a dump, or a running Redis or Valkey, into a running cluster or server.
Keys of the same names are replaced, other keys stay, and keys that have expired
are left out.

A file is verified first: if a server would not load it, or it has data that the
target cannot hold, nothing is written.

With --from, the source is a lone server or any node of a cluster. With --follow,
the copy goes on through the source's writes, failovers and reshards, and shows
its lag. To switch, stop the source's writers and press Ctrl-C: the exit status
is 0 once the target has every write. Then point the clients at the target.`,
		Args: func(cmd *cobra.Command, args []string) error {
			switch isLive := f.from.addr != ""; {
			case isLive && len(args) == 0:
				return nil
			case isLive || len(args) != 1:
				return errors.New("give either one file or --from")
			case f.follow || f.replace:
				return errors.New("--follow and --replace need --from")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return f.importLive(cmd)
			}
			return f.importFile(cmd, args[0])
		},
	}
	f.access.addRequiredTo(cmd)
	f.from.addTo(cmd, "from", "the running server or cluster to copy")
	cmd.Flags().IntVar(&f.db, "db", importer.AllDatabases, "take only this database; -1 takes all")
	cmd.Flags().BoolVar(&f.follow, "follow", false, "keep the copy up to date until interrupted")
	cmd.Flags().BoolVar(&f.replace, "replace", false, "with --from, delete the target's keys that the source lacks")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print the result as JSON; with --follow, a line of it every second")
	root.AddCommand(cmd)
}

func (f *importFlags) importFile(cmd *cobra.Command, path string) error {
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
	return writeKeys(cmd, &f.access, "Imported", f.asJSON, func(to *importer.Target, progress *transferProgress) (importer.Result, error) {
		files := []importer.File{{Name: path, Data: io.NewSectionReader(file, 0, info.Size())}}
		return to.Import(cmd.Context(), files, importer.Options{DB: f.db, TryLoad: node.CheckSnapshot, Progress: progress.start})
	})
}

// writeKeys runs an import or a restore, and reports it.
func writeKeys(cmd *cobra.Command, access *accessFlags, verb string, asJSON bool, write func(*importer.Target, *transferProgress) (importer.Result, error)) error {
	side, err := access.side()
	if err != nil {
		return err
	}
	to, err := importer.Connect(cmd.Context(), side.Addr, side.Access)
	if err != nil {
		return err
	}
	defer to.Close()
	started, progress := time.Now(), newTransferProgress(cmd.ErrOrStderr())
	result, err := write(to, progress)
	progress.close()
	out := cmd.OutOrStdout()
	switch {
	case errors.Is(err, importer.ErrPartial):
		return err
	case err != nil:
		return fmt.Errorf("%w; nothing was imported", err)
	case asJSON:
		return printJSON(out, result)
	}
	fmt.Fprintf(out, "%s %s in %v.\n", verb, words.Count(result.Keys, "key"), time.Since(started).Round(time.Millisecond))
	if result.BigKeys > 0 {
		fmt.Fprintf(out, "Big keys, sent in pieces: %d\n", result.BigKeys)
	}
	if result.Expired > 0 {
		fmt.Fprintf(out, "Expired keys, left out: %d\n", result.Expired)
	}
	if result.Functions > 0 {
		fmt.Fprintf(out, "Libraries of functions: %d\n", result.Functions)
	}
	printNotKept(out, result.NotKept)
	return nil
}

func printNotKept(out io.Writer, kinds []string) {
	for _, what := range kinds {
		fmt.Fprintf(out, "Not kept: %s\n", what)
	}
}

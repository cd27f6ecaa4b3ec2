package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/reshard"
)

func checkTop(count int) error {
	if count < 1 || count > reshard.MaxListedKeys {
		return fmt.Errorf("--top must be from 1 to %d", reshard.MaxListedKeys)
	}
	return nil
}

func init() {
	var access accessFlags
	var count int
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bigkeys (--addr HOST:PORT | FILE.rdb)",
		Short: "List the largest keys and slots of a cluster, a server or a dump",
		Long: `List the largest keys and slots of a running cluster or server, or of an RDB file.

Nodes answer from a frozen view and from the sizes that their values keep, so no
client waits. Their sizes are bytes of memory. A file's are those of the elements.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 || len(args) == 1 && len(access.Addrs) > 0 || len(args) == 0 && access.findAddrs() != nil {
				return errors.New("give either --addr or one file")
			}
			if len(args) == 1 && access.given(cmd) {
				return errors.New("the password and TLS options have no effect on a file")
			}
			return checkTop(count)
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var largest reshard.Largest
			if len(args) == 1 {
				largest, err = largestInFile(cmd, args[0], count)
			} else {
				largest, err = largestInCluster(cmd, &access, count)
			}
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), largest)
			}
			return printLargest(cmd.OutOrStdout(), largest)
		},
	}
	access.addTo(cmd)
	cmd.Flags().IntVar(&count, "top", 10, "how many keys, and how many slots, to list")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	root.AddCommand(cmd)
}

func largestInCluster(cmd *cobra.Command, access *accessFlags, count int) (reshard.Largest, error) {
	cluster, err := access.open()
	if err != nil {
		return reshard.Largest{}, err
	}
	defer cluster.Close()
	return cluster.Largest(cmd.Context(), count)
}

func largestInFile(cmd *cobra.Command, path string, count int) (largest reshard.Largest, err error) {
	file, err := os.Open(path)
	if err != nil {
		return largest, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return largest, err
	}
	progress := newByteProgress(cmd.ErrOrStderr())
	defer progress.close()
	if largest, err = reshard.LargestInFile(cmd.Context(), file, count, progress.step("Reading", info.Size())); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return largest, err
}

func printLargest(out io.Writer, largest reshard.Largest) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SIZE\tELEMENTS\tTYPE\tNODE\tDB\tSLOT\tKEY")
	for _, key := range largest.Keys {
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%d\t%d\t%q\n", words.Bytes(key.Bytes), key.Elements, key.Type, cmp.Or(key.Node, "-"), key.DB, key.Slot, key.Name)
	}
	if len(largest.Slots) > 0 {
		fmt.Fprintln(table, "\nSIZE\tKEYS\tSLOT")
	}
	for _, slot := range largest.Slots {
		fmt.Fprintf(table, "%s\t%d\t%d\n", words.Bytes(slot.Bytes), slot.Keys, slot.Slot)
	}
	return table.Flush()
}

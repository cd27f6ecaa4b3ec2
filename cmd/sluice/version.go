package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/version"
)

func init() {
	root.Version = fmt.Sprintf("%s (answers as Redis %s; %s %s/%s)", version.Sluice(), version.Redis, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	root.SetVersionTemplate("sluice {{.Version}}\n")
	root.AddCommand(&cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE:  printVersion,
	})
}

func printVersion(cmd *cobra.Command, _ []string) error {
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "sluice", cmd.Root().Version)
	return err
}

package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/version"
)

func init() {
	description := fmt.Sprintf("%s (answers as Redis %s; %s %s/%s)", version.Sluice(), version.Redis, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	root.Version = description
	root.SetVersionTemplate("sluice {{.Version}}\n")
	root.AddCommand(&cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "sluice", description)
			return err
		},
	})
}

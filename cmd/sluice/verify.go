package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/verify"
)

func init() {
	var access accessFlags
	var against peerFlags
	var options verify.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --addr HOST:PORT --against HOST:PORT",
		Short: "Compare the keys, values and expiry times of two clusters or servers",
		Long: `Compare the keys, values and expiry times of two clusters or servers. Either can
be Sluice, Redis or Valkey. Each primary sends a snapshot, as to a new replica.

A key that differs in the snapshots is read again from both sides, until they
agree or have both stood still for a second. The exit status is 0 if all keys are
equal, and 1 if not.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			store, err := openStore(cmd, access.side)
			if err != nil {
				return err
			}
			defer store.Close()
			reference, err := openStore(cmd, against.side)
			if err != nil {
				return err
			}
			defer reference.Close()
			progress := newTransferProgress(cmd.ErrOrStderr())
			options.Progress = progress.start
			result, err := verify.Compare(cmd.Context(), store, reference, options)
			progress.close()
			switch {
			case err != nil:
				return err
			case asJSON:
				err = printJSON(cmd.OutOrStdout(), result)
			default:
				printComparison(cmd.OutOrStdout(), result, access.Addrs[0], against.addr)
			}
			if err == nil && !result.Equal {
				return &exitError{code: exitFailure}
			}
			return err
		},
	}
	access.addRequiredTo(cmd)
	against.addTo(cmd, "against", "the server or cluster to compare with")
	cmd.Flags().IntVar(&options.DB, "db", importer.AllDatabases, "compare only this database of a lone server; -1 compares all")
	cmd.Flags().DurationVar(&options.Patience, "patience", 10*time.Second, "how long to look again at keys that keep changing")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("against"))
	root.AddCommand(cmd)
}

func printComparison(out io.Writer, r verify.Result, own, reference string) {
	explanations := map[verify.Kind]string{
		verify.Missing: "is only on " + reference, verify.Extra: "is only on " + own,
		verify.OtherType: "has another type", verify.OtherValue: "has another value", verify.OtherExpiry: "has another expiry time",
		verify.Changing: "keeps changing, and was never seen equal",
	}
	for _, d := range r.Differences {
		var db string
		if d.DB != 0 {
			db = fmt.Sprintf(" of database %d", d.DB)
		}
		fmt.Fprintf(out, "%s%s %s\n", resp.AppendQuoted(nil, []byte(d.Key)), db, explanations[d.Kind])
	}
	for _, what := range r.NotCompared {
		fmt.Fprintf(out, "Not compared: %s\n", what)
	}
	switch {
	case r.Equal:
		fmt.Fprintf(out, "Equal: %s compared, %d looked at again.\n", words.Count(r.Keys, "key"), r.LookedAgain)
	case r.Differing > verify.MaxListed:
		fmt.Fprintf(out, "Not equal: %d of %s, of which %d are listed.\n", r.Differing, words.Count(r.Keys, "key"), verify.MaxListed)
	default:
		fmt.Fprintf(out, "Not equal: %d of %s.\n", r.Differing, words.Count(r.Keys, "key"))
	}
}

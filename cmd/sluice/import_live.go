package main

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/tool/follow"
)

// statusInterval spaces the reports of the lag.
const statusInterval = time.Second

func (f *importFlags) importLive(cmd *cobra.Command) error {
	options := follow.Options{DB: f.db, Replace: f.replace, OnStatus: func(follow.Status) {}}
	var err error
	if options.To, err = f.access.side(); err != nil {
		return err
	}
	if options.From, err = f.from.side(); err != nil {
		return err
	}
	ctx, started, progress := cmd.Context(), time.Now(), newTransferProgress(cmd.ErrOrStderr())
	options.Progress, options.Note = progress.start, progress.note
	if f.follow {
		// The first signal asks for the last writes, and a second one ends the process.
		options.Stop, ctx = ctx.Done(), context.WithoutCancel(ctx)
		options.OnStatus = (&lagReport{cmd: cmd, progress: progress, asJSON: f.asJSON}).show
	}
	status, err := follow.Run(ctx, options)
	progress.close()
	out := cmd.OutOrStdout()
	switch {
	case err != nil:
		return err
	case f.asJSON && f.follow:
		return json.NewEncoder(out).Encode(status)
	case f.asJSON:
		return printJSON(out, status)
	}
	fmt.Fprintf(out, "Imported %s and %s from %s in %v.\n", words.Count(status.Keys, "key"), words.Count(status.Commands+status.Recopied, "later change"),
		words.Count(status.Shards, "shard"), time.Since(started).Round(time.Millisecond))
	printNotKept(out, status.NotKept)
	if status.OtherKeys > 0 {
		fmt.Fprintf(out, "The target also has %s from before, which the source lacks; --replace deletes those.\n", words.Count(status.OtherKeys, "key"))
	}
	if f.follow {
		fmt.Fprintln(out, "The target has every write. It is safe to switch the clients now.")
	}
	return nil
}

// lagReport shows a status every second, unless it would only repeat that all is quiet.
type lagReport struct {
	cmd      *cobra.Command
	progress *transferProgress
	asJSON   bool
	shownAt  time.Time
	wasSafe  bool
}

func (r *lagReport) show(s follow.Status) {
	if s.Safe == r.wasSafe && time.Since(r.shownAt) < statusInterval {
		return
	}
	switch {
	case r.asJSON:
		_ = json.NewEncoder(r.cmd.OutOrStdout()).Encode(s) // the final one reports a closed output
	case s.Safe && !r.wasSafe:
		r.progress.note("Caught up, and the source takes no writes. If its clients have stopped, it is safe to switch: press Ctrl-C first.")
	case s.Safe || s.LagMs < 0:
	default:
		r.progress.note(fmt.Sprintf("Following %d of %s: lag %v, %s to apply, %s to copy again.", s.Following, words.Count(s.Shards, "shard"),
			time.Duration(s.LagMs)*time.Millisecond, words.Bytes(s.LagBytes), words.Count(s.StaleKeys, "key")))
	}
	r.shownAt, r.wasSafe = time.Now(), s.Safe
}

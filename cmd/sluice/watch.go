package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/term"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/observe/status"
)

const (
	watchInterval = time.Second
	// aliveTimeout is for a question that a node answers by itself. A report may
	// take much longer, since it waits for other nodes.
	aliveTimeout  = 1500 * time.Millisecond
	watchedEvents = 8
	// maxWatched bounds the addresses that are tried in one round.
	maxWatched  = 16
	clearScreen = "\x1b[H\x1b[2J"
)

// showUntilInterrupted outlasts any node, once one has answered.
func (s *statusCommand) showUntilInterrupted(ctx context.Context, addr string, out io.Writer) error {
	separator := "\n"
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		separator = clearScreen
	}
	w := watcher{connect: s.connect, addrs: s.access.Addrs}
	w.prefer(addr, nil)
	for first := true; ; first = false {
		report, err := w.next(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && first:
			return err
		case err != nil:
			report = &status.Report{Version: status.Version, At: time.Now(), From: w.addrs[0], Problems: []string{err.Error()}}
		}
		if s.asJSON {
			err = json.NewEncoder(out).Encode(report)
		} else {
			_, err = fmt.Fprintf(out, "%s%s, from %s\n\n%s\n%s", separator, report.At.Local().Format(time.TimeOnly), w.addrs[0],
				report.Text(), report.EventText(watchedEvents))
		}
		if err != nil || !tick.Sleep(ctx, watchInterval) {
			return err
		}
	}
}

// watcher stays with one node until that stops answering, or is cut off from the rest.
type watcher struct {
	connect func(addr string) *redis.Client
	addrs   []string // the node in use comes first
}

// next returns the report of a node that is in touch with the rest, or else that of any node.
func (w *watcher) next(ctx context.Context) (*status.Report, error) {
	var best *status.Report
	var failure error
	for _, addr := range slices.Clone(w.addrs) {
		report, members, err := w.ask(ctx, addr)
		switch {
		case err != nil:
			failure = cmp.Or(failure, err)
		case !report.IsCutOff():
			w.prefer(addr, members)
			return report, nil
		case best == nil:
			best = report
			w.prefer(addr, members)
		}
	}
	if best == nil {
		return nil, failure
	}
	return best, nil
}

// prefer puts one address first, and adds those that are new.
func (w *watcher) prefer(addr string, members []string) {
	addrs := []string{addr}
	for _, other := range slices.Concat(members, w.addrs) {
		if !slices.Contains(addrs, other) && len(addrs) < maxWatched {
			addrs = append(addrs, other)
		}
	}
	w.addrs = addrs
}

// ask also returns the members' addresses. They come from CLUSTER SLOTS, which unlike the
// report gives those that this client can reach, such as a container's published port.
func (w *watcher) ask(ctx context.Context, addr string) (report *status.Report, members []string, err error) {
	node := w.connect(addr)
	defer node.Close()
	probing, cancel := context.WithTimeout(ctx, aliveTimeout)
	defer cancel()
	runs, err := node.ClusterSlots(probing).Result() //nolint:staticcheck // unlike CLUSTER SHARDS, it picks the port for this connection
	// A standalone node refuses the command. With nowhere else to go, a slow node is waited for.
	if err != nil && !redis.HasErrorPrefix(err, "") && len(w.addrs) > 1 {
		return nil, nil, fmt.Errorf("no status from %s: %w", addr, err)
	}
	for _, run := range runs {
		for _, member := range run.Nodes {
			members = append(members, member.Addr)
		}
	}
	report, err = fetchStatus(ctx, node)
	return report, members, err
}

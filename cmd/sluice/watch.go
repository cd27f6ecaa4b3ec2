package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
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
	w := s.newWatcher()
	w.prefer(addr, nil)
	for first := true; ; first = false {
		report, err := w.next(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && first:
			return err
		case err != nil:
			report = &status.Report{Version: status.Version, At: time.Now(), From: w.contacts[0].addr, Problems: []string{err.Error()}}
		}
		if s.asJSON {
			err = json.NewEncoder(out).Encode(report)
		} else {
			_, err = fmt.Fprintf(out, "%s%s, from %s\n\n%s\n%s", separator, report.At.Local().Format(time.TimeOnly), w.contacts[0].addr,
				report.Text(), report.EventText(watchedEvents))
		}
		if err != nil || !tick.Sleep(ctx, watchInterval) {
			return err
		}
	}
}

// watcher stays with one node until that stops answering, or is cut off from the rest.
// It signs in wherever it asks, so it keeps only addresses that the user gave or that members have announced.
type watcher struct {
	connect  func(addr string) *redis.Client
	contacts []contact // the node in use comes first
}

// contact is where a node is reached. One that the user gave has no id.
type contact struct{ addr, id string }

func (s *statusCommand) newWatcher() *watcher {
	w := &watcher{connect: s.connect}
	for _, given := range s.access.Addrs {
		w.contacts = append(w.contacts, contact{addr: given})
	}
	return w
}

// next returns the report of a node that is in touch with the rest, or else that of any node.
func (w *watcher) next(ctx context.Context) (*status.Report, error) {
	var best *status.Report
	var failure error
	for _, asked := range slices.Clone(w.contacts) {
		report, members, err := w.ask(ctx, asked.addr)
		switch {
		case err != nil:
			failure = cmp.Or(failure, err)
		case !report.IsCutOff():
			w.prefer(asked.addr, members)
			w.forgetRemoved(report)
			return report, nil
		case best == nil:
			best = report
			w.prefer(asked.addr, members)
		}
	}
	if best == nil {
		return nil, failure
	}
	return best, nil
}

// prefer puts one node first, and adds those that are new. A member that has moved loses its old address.
func (w *watcher) prefer(addr string, members []contact) {
	candidates := slices.Concat(members, w.contacts, []contact{{addr: addr}})
	contacts := []contact{candidates[slices.IndexFunc(candidates, func(c contact) bool { return c.addr == addr })]}
	for _, other := range candidates {
		isKnown := slices.ContainsFunc(contacts, func(c contact) bool { return c.addr == other.addr || (c.id != "" && c.id == other.id) })
		if !isKnown && len(contacts) < maxWatched {
			contacts = append(contacts, other)
		}
	}
	w.contacts = contacts
}

// forgetRemoved spares the node in use.
func (w *watcher) forgetRemoved(report *status.Report) {
	isMember := map[string]bool{}
	for _, node := range report.Nodes() {
		isMember[node.ID] = true
	}
	others := slices.DeleteFunc(w.contacts[1:], func(c contact) bool { return c.id != "" && !isMember[c.id] })
	w.contacts = w.contacts[:1+len(others)]
}

// ask also returns the members' addresses. They come from CLUSTER SLOTS, which unlike the
// report gives those that this client can reach, such as a container's published port.
func (w *watcher) ask(ctx context.Context, addr string) (*status.Report, []contact, error) {
	node := w.connect(addr)
	defer node.Close()
	// With nowhere else to go, a slow node is waited for.
	patience, hasChoice := statusTimeout, len(w.contacts) > 1
	if hasChoice {
		patience = aliveTimeout
	}
	runs, err := probe(ctx, node, patience)
	if err != nil {
		return nil, nil, fmt.Errorf("no status from %s: %w", addr, err)
	}
	if hasChoice {
		asking, answered := context.WithCancel(ctx)
		defer answered()
		go closeWhenSilent(asking, node)
	}
	report, err := fetchStatus(ctx, node)
	if errors.Is(err, net.ErrClosed) {
		err = fmt.Errorf("no status from %s: it stopped answering", addr)
	}
	return report, membersIn(runs, addr), err
}

// probe asks what a node answers by itself. A refusal, as from a standalone node, shows that it is alive.
func probe(ctx context.Context, node *redis.Client, patience time.Duration) ([]redis.ClusterSlot, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	runs, err := node.ClusterSlots(ctx).Result() //nolint:staticcheck // unlike CLUSTER SHARDS, it picks the port for this connection
	if redis.HasErrorPrefix(err, "") {
		return nil, nil
	}
	return runs, err
}

// closeWhenSilent ends the wait for a report if the node fails while making it.
func closeWhenSilent(ctx context.Context, node *redis.Client) {
	for tick.Sleep(ctx, watchInterval) {
		if _, err := probe(ctx, node, aliveTimeout); err != nil {
			node.Close()
			return
		}
	}
}

// membersIn reads the reply that came from an address.
func membersIn(runs []redis.ClusterSlot, from string) (members []contact) {
	for _, run := range runs {
		for _, member := range run.Nodes {
			host, port, _ := net.SplitHostPort(member.Addr) // the client library joined them
			switch host {
			case "": // it means the host that was asked, but would be dialled as this machine
				host, _, _ = net.SplitHostPort(from)
			case "?": // names are preferred, and the member has none
				host = member.NetworkingMetadata["ip"]
			}
			if host != "" {
				members = append(members, contact{net.JoinHostPort(host, port), member.ID})
			}
		}
	}
	return members
}

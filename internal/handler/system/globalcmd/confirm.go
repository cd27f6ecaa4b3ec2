package globalcmd

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	// confirmKind carries one question and its answer, from level 2 on.
	confirmKind bus.Kind = "global-applied/1"
	// maxParallelQuestions bounds the connections that one change opens at a time.
	maxParallelQuestions = 32
)

// question asks a node to answer once it has applied a change.
type question struct{ Revision uint64 }

// answer says which entries of that change the node could not apply.
type answer struct {
	Failures []string `json:",omitempty"`
}

// confirm waits until every node that answers has applied a change, so that the client's
// next request may go to any. The others apply it when they hear of it.
func (f *Family) confirm(ctx context.Context, revision uint64) error {
	ctx, cancel := context.WithTimeout(ctx, f.Agent.Patience())
	defer cancel()
	var mu sync.Mutex
	var failed []string
	var group errgroup.Group
	group.SetLimit(maxParallelQuestions)
	view := f.Agent.View()
	for id, node := range view.Nodes {
		if f.Agent.IsDown(id) {
			continue
		}
		group.Go(func() (err error) {
			var reply answer
			if id == view.Self {
				reply = f.awaitChange(ctx, revision)
			} else if reply, err = f.ask(ctx, id, question{revision}); err != nil {
				return fmt.Errorf("%s: %w", node.Client(), err)
			}
			mu.Lock()
			defer mu.Unlock()
			for _, failure := range reply.Failures {
				failed = append(failed, node.Client()+" "+failure)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		f.Log.Info("a node has not confirmed a global change, and applies it when it hears of it", "cause", err)
	}
	if len(failed) > 0 {
		slices.Sort(failed)
		return fmt.Errorf("the change is committed, but %s", strings.Join(failed, "; "))
	}
	return nil
}

func (f *Family) ask(ctx context.Context, id topology.NodeID, q question) (answer, error) {
	conn, err := f.Agent.Bus().Dial(ctx, id, confirmKind)
	if err != nil {
		return answer{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := bus.WriteJSON(conn, q); err != nil {
		return answer{}, err
	}
	return bus.ReadJSON[answer](conn)
}

func (f *Family) answerPeer(conn *bus.Conn) {
	_ = conn.SetDeadline(time.Now().Add(2 * f.Agent.Patience()))
	if q, err := bus.ReadJSON[question](conn); err == nil {
		_ = bus.WriteJSON(conn, f.awaitChange(conn.Context(), q.Revision)) // the other side goes on without it
	}
}

func (f *Family) awaitChange(ctx context.Context, revision uint64) (reply answer) {
	f.await(ctx, func(view *cluster.View) bool {
		// A node that restarts with no majority has only what it saved, such as an old password.
		return f.settings.Load().revision >= revision && f.Agent.SavedGlobals() >= revision && f.hasLibrariesOf(view, revision)
	})
	failed := failures{}
	maps.Copy(failed, f.settings.Load().failures)
	maps.Copy(failed, f.libraries.Load().failures)
	for _, entry := range f.Agent.View().Globals.OrEmpty().Entries {
		if cause := failed[entry.GlobalKey]; cause != "" && entry.Revision == revision {
			reply.Failures = append(reply.Failures, cause)
		}
	}
	return reply
}

// hasLibrariesOf reports whether the node has what a change did to libraries, or is not about to.
func (f *Family) hasLibrariesOf(view *cluster.View, revision uint64) bool {
	change := topology.Globals{Entries: slices.DeleteFunc(slices.Clone(view.Globals.OrEmpty().Entries), func(entry topology.Global) bool {
		return entry.Kind != topology.GlobalLibrary || entry.Revision != revision
	})}
	switch {
	case len(change.Entries) == 0:
		return true
	case view.Leading:
		return f.libraries.Load().safe >= revision
	case !view.IsInSync(view.Self) || f.Agent.IsDown(view.Shard.Primary):
		return true
	}
	own := f.Libraries.Sources()
	wanted, _ := sourcesAfter(&change, 0) // the primary reports what it cannot read
	for name, source := range wanted {
		if own[name] != source {
			return false
		}
	}
	return !slices.ContainsFunc(slices.Collect(maps.Keys(own)), func(name string) bool {
		return removedAfter(&change, 0)(name) && removedAfter(view.Globals, 0)(name)
	})
}

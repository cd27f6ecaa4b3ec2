package globalcmd

import (
	"context"
	"time"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// retryInterval spaces the attempts of a primary that cannot write, or cannot reach Raft.
const retryInterval = 100 * time.Millisecond

// term names one time as a primary.
type term struct {
	cluster           topology.ClusterID
	generation, epoch uint64
}

func termOf(view *cluster.View) term { return term{view.Cluster, view.Generation, view.Shard.Epoch} }

// librariesProgress says how far a primary has applied the libraries. It is immutable.
type librariesProgress struct {
	term term
	// installed is the revision that is in the data, and safe the one that a failover would keep.
	installed, safe uint64
	failures        failures
}

func (f *Family) followLibraries(ctx context.Context) {
	for ctx.Err() == nil {
		view := f.Agent.View()
		var retry <-chan time.Time
		if !view.Leading {
			f.libraries.Store(&librariesProgress{})
		} else if err := f.applyLibraries(ctx, view); err != nil {
			f.Log.Debug("the global libraries are not in place yet", "cause", err)
			retry = time.After(retryInterval)
		}
		select {
		case <-view.Changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

// applyLibraries loads every global library at the start of a term, since the data may be
// from before any change. A removal is carried out only once for the shard.
func (f *Family) applyLibraries(ctx context.Context, view *cluster.View) error {
	ctx, cancel := context.WithTimeout(ctx, f.Agent.Patience())
	defer cancel()
	done, globals, tenure := *f.libraries.Load(), view.Globals.OrEmpty(), f.Replication.Gate().Tenure()
	if done.term != termOf(view) {
		done = librariesProgress{term: termOf(view)}
	}
	swept := globals.Swept[view.Shard.ID]
	if done.installed < globals.Revision {
		var err error
		if done.failures, err = f.install(ctx, view.Globals, done, swept); err != nil {
			return err
		}
		done.installed = globals.Revision
	}
	f.libraries.Store(new(done))
	if done.safe == done.installed {
		return nil
	}
	if removesAfter(globals, swept) {
		if err := f.Replication.Gate().Wait(tenure, f.Replication.Log().End()); err != nil {
			return err
		}
		if _, err := f.Agent.Propose(ctx, topology.SweepLibraries{Shard: view.Shard.ID, Revision: globals.Revision}); err != nil {
			return err
		}
	}
	done.safe = done.installed
	f.libraries.Store(&done)
	return nil
}

func (f *Family) install(ctx context.Context, globals *topology.Globals, done librariesProgress, swept uint64) (failures, error) {
	wanted, err := sourcesAfter(globals, done.installed)
	if err != nil {
		return nil, err
	}
	mistakes, err := f.Libraries.Change(ctx, removedAfter(globals, max(done.installed, swept)), wanted)
	if err != nil {
		return nil, err
	}
	failed := done.failures.stillIn(globals)
	for _, entry := range globals.Entries {
		if entry.Kind == topology.GlobalLibrary && entry.Revision > done.installed {
			failed.note(entry.GlobalKey, mistakes[entry.Name], f.Log)
		}
	}
	return failed, nil
}

// sourcesAfter returns the libraries that were set after a revision, by name.
func sourcesAfter(globals *topology.Globals, revision uint64) (sources map[string]string, err error) {
	sources = map[string]string{}
	for _, entry := range globals.OrEmpty().Entries {
		if entry.Kind == topology.GlobalLibrary && !entry.Removed && entry.Revision > revision {
			if sources[entry.Name], err = unpack(entry.Value); err != nil {
				return nil, err
			}
		}
	}
	return sources, nil
}

// removedAfter returns a test for the libraries that were removed after a revision.
func removedAfter(globals *topology.Globals, revision uint64) func(name string) bool {
	return func(name string) bool {
		entry, found := globals.Find(topology.GlobalKey{Kind: topology.GlobalLibrary, Name: name})
		if !found {
			entry, _ = globals.Find(topology.OtherLibraries)
		}
		return entry.Removed && entry.Revision > revision
	}
}

func removesAfter(globals topology.Globals, revision uint64) bool {
	for _, entry := range globals.Entries {
		if entry.Kind == topology.GlobalLibrary && entry.Removed && entry.Revision > revision {
			return true
		}
	}
	return false
}

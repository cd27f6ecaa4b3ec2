package globalcmd

import (
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
)

// settingsProgress says which options and users have been applied. It is immutable.
type settingsProgress struct {
	cluster topology.ClusterID
	// Within a generation, revisions only rise.
	generation, revision uint64
	// caughtUp is set once the entries of a current view of the cluster have been applied.
	caughtUp bool
	// restarted says that the node began as a member, with entries that may have been stale.
	restarted bool
	failures  failures
}

// applySettings applies each entry once, so that a plain command can override it on this node.
func (f *Family) applySettings(view *cluster.View) {
	next, globals := *f.settings.Load(), view.Globals.OrEmpty()
	if next.cluster != view.Cluster {
		next = settingsProgress{cluster: view.Cluster}
	}
	if next.generation != view.Generation {
		next.generation, next.revision = view.Generation, 0
	}
	next.failures = next.failures.stillIn(view.Globals)
	for _, entry := range globals.Entries {
		switch {
		case entry.Revision <= next.revision:
		case entry.Kind == topology.GlobalOption:
			next.failures.note(entry.GlobalKey, f.applyOption(entry), f.Log)
		case entry.Kind == topology.GlobalUser && entry.Removed:
			f.Access.Remove(entry.Name)
			delete(next.failures, entry.GlobalKey)
		case entry.Kind == topology.GlobalUser:
			// Whoever has logged in since the start may have used a password that was withdrawn.
			logOut := next.restarted && !next.caughtUp
			next.failures.note(entry.GlobalKey, f.Access.Define(entry.Name, string(entry.Value), logOut), f.Log)
		}
	}
	next.revision, next.caughtUp = globals.Revision, next.caughtUp || view.Current
	f.settings.Store(&next)
}

func (f *Family) applyOption(entry topology.Global) (err error) {
	value := string(entry.Value)
	if config.IsSecret(entry.Name) {
		if value, err = f.secrets.open(entry.Name, entry.Value); err != nil {
			return err
		}
	}
	// This option chooses the files that a restart loads, so the restart must know of it.
	if entry.Name == "appendonly" && f.Agent.Started() {
		if err := f.Agent.Save(); err != nil {
			return err
		}
	}
	_, err = f.Config.Set([]config.Setting{{Name: entry.Name, Value: value}}, false) // the proposer has logged the warnings
	return err
}

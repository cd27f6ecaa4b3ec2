// Package globalcmd holds CLUSTER GLOBAL, and makes a node follow the global entries of
// its cluster.
//
// The node that gets a command checks it, and works out its outcome: the value of an
// option, all rules of a user, the source of a library. Raft commits that outcome. Each
// node applies options and users to itself. Libraries are replicated data, so only a
// primary applies them, through its change log.
package globalcmd

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/aclcmd"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/internal/handler/system/scriptcmd"
	"github.com/sluice/sluice/replication"
)

// Parts is what the family works with.
type Parts struct {
	Dispatcher *command.Dispatcher
	// Agent is nil outside cluster mode.
	Agent       *cluster.Agent
	Config      *config.Live
	Access      *aclcmd.Access
	Libraries   scriptcmd.Libraries
	Replication *replication.Node
	Log         *slog.Logger
}

// Family is one node's part in the global entries.
type Family struct {
	Parts
	secrets secrets
	// proposing has a token while one of this node's clients works out and commits a change.
	proposing chan struct{}

	// settings and libraries say how far each kind of entry has been applied.
	settings  atomic.Pointer[settingsProgress]
	libraries atomic.Pointer[librariesProgress]
	// expectNewsUntil is when a node that has restarted stops waiting to hear from its cluster.
	expectNewsUntil atomic.Pointer[time.Time]
}

// failures says why entries could not be applied. One that has been published is not changed.
type failures map[topology.GlobalKey]string

// stillIn returns a copy without the entries that have been dropped.
func (f failures) stillIn(globals *topology.Globals) failures {
	kept := failures{}
	for key, cause := range f {
		if _, exists := globals.Find(key); exists {
			kept[key] = cause
		}
	}
	return kept
}

func (f failures) note(key topology.GlobalKey, err error, log *slog.Logger) {
	if err == nil {
		delete(f, key)
		return
	}
	log.Error("a global entry cannot be applied here", "kind", key.Kind, "name", key.Name, "error", err)
	f[key] = "cannot apply the global " + string(key.Kind) + " " + key.Name + ": " + err.Error()
}

// Install adds CLUSTER GLOBAL to the dispatcher, after all other guards.
func Install(parts Parts) *Family {
	f := &Family{Parts: parts, secrets: newSecrets(parts.Config.Get().ClusterSecret), proposing: make(chan struct{}, 1)}
	f.settings.Store(&settingsProgress{})
	f.libraries.Store(&librariesProgress{})
	spec := command.Spec{
		Name: "cluster|global", Arity: -3, Flags: command.Admin | command.NoScript | command.Stale | command.NoMulti, Group: "cluster",
		Summary: "Makes a change to options, users or functions hold on every node. LIST and DROP manage such entries.",
		Run:     func(c *command.Call) { c.Out.Error(clustercmd.ErrDisabled) },
	}
	if d := parts.Dispatcher; parts.Agent != nil {
		spec.Run = command.Connected(f.global)
		// Users must be current before a client's rights are checked.
		d.Guards = slices.Concat([]func(*command.Call) string{f.holdForSettings}, d.Guards, []func(*command.Call) string{f.holdForLibraries})
		d.Refusals = append(d.Refusals, f.refuseWhileBehind)
		parts.Agent.Bus().Handle(confirmKind, f.answerPeer)
	}
	parts.Dispatcher.Register(spec)
	return f
}

// Restore applies the options and users that the node knew when it last ran. It comes
// before the node listens or loads its data.
func (f *Family) Restore() {
	view := f.Agent.View()
	f.settings.Store(&settingsProgress{cluster: view.Cluster, restarted: view.Cluster != ""})
	f.applySettings(view)
}

// Follow applies each change until ctx ends.
func (f *Family) Follow(ctx context.Context) {
	f.expectNewsUntil.Store(new(time.Now().Add(maxWaitForNews)))
	var libraries sync.WaitGroup
	defer libraries.Wait()
	libraries.Go(func() { f.followLibraries(ctx) })
	for ctx.Err() == nil {
		view := f.Agent.View()
		f.applySettings(view)
		select {
		case <-view.Changed:
		case <-ctx.Done():
		}
	}
}

// Failures says which entries this node could not apply, each as the end of a sentence about it.
func (f *Family) Failures() []string {
	return slices.Concat(slices.Sorted(maps.Values(f.settings.Load().failures)), slices.Sorted(maps.Values(f.libraries.Load().failures)))
}

// pollInterval suits waits that are rare, and over within milliseconds.
const pollInterval = time.Millisecond

// await reports whether a condition came true within the cluster's patience.
func (f *Family) await(ctx context.Context, holds func(*cluster.View) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, f.Agent.Patience())
	defer cancel()
	for pause := pollInterval; !holds(f.Agent.View()); pause = min(2*pause, 20*pollInterval) {
		if !tick.Sleep(ctx, pause) {
			return false
		}
	}
	return true
}

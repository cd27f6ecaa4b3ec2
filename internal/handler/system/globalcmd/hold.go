package globalcmd

import (
	"strings"
	"time"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/engine/command"
)

// A node serves keys only with a view that is no older than its start. Requests also wait
// until it has applied the entries of such a view. Later changes hold nobody back: the
// client that makes one waits for the nodes instead.

// maxWaitForNews is enough for a node that has restarted to hear from a working cluster.
// An operator must be able to log in when there is none.
const maxWaitForNews = time.Second

const errBehind = "LOADING The node is applying the global entries of its cluster"

// IsBehind reports whether the node has yet to apply entries that it must have to serve.
func (f *Family) IsBehind() bool {
	view := f.Agent.View()
	return f.lacksSettings(view) || f.lacksLibraries(view)
}

func (f *Family) lacksSettings(view *cluster.View) bool {
	if view.Globals == nil || !view.Current {
		return false
	}
	applied := f.settings.Load()
	return !applied.caughtUp || applied.cluster != view.Cluster
}

func (f *Family) lacksLibraries(view *cluster.View) bool {
	return view.Globals != nil && view.Leading && f.libraries.Load().term != termOf(view)
}

func (f *Family) holdForSettings(c *command.Call) string {
	view := f.Agent.View()
	if view.Current && !f.lacksSettings(view) || c.Parent != nil {
		return ""
	}
	until := f.expectNewsUntil.Load()
	if until == nil || !view.Current && !concernsSettings(c) { // it is still loading, or serves no keys
		return ""
	}
	f.await(c.Context(), func(v *cluster.View) bool {
		if v.Current {
			return !f.lacksSettings(v)
		}
		return time.Now().After(*until)
	})
	return ""
}

// concernsSettings picks the commands that show stale entries even on a node that serves no keys.
func concernsSettings(c *command.Call) bool {
	name := c.Spec.Name
	return name == "auth" || name == "hello" && len(c.Args) > 2 || name == "config|get" || strings.HasPrefix(name, "acl|")
}

// refuseWhileBehind catches a request that passed the guard just before the view became current.
func (f *Family) refuseWhileBehind(flags command.Flags) string {
	if f.lacksSettings(f.Agent.View()) && !flags.Has(command.Loading) {
		return errBehind
	}
	return ""
}

func (f *Family) holdForLibraries(c *command.Call) string {
	if !f.lacksLibraries(f.Agent.View()) || c.Parent != nil || !strings.HasPrefix(c.Spec.Name, "fcall") && !strings.HasPrefix(c.Spec.Name, "function|") {
		return ""
	}
	if c.Spec.Flags.Has(command.AllowBusy) || f.await(c.Context(), func(v *cluster.View) bool { return !f.lacksLibraries(v) }) {
		return ""
	}
	return errBehind
}

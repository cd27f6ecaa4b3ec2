package globalcmd

import (
	"context"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
)

const errNotGlobal = "ERR CLUSTER GLOBAL takes CONFIG SET, ACL SETUSER, ACL DELUSER, FUNCTION LOAD, FUNCTION DELETE, FUNCTION FLUSH, FUNCTION RESTORE, LIST or DROP"

// outcome is what a command does to the entries.
type outcome struct {
	set  []topology.Global
	drop []topology.GlobalKey
	// reply answers the client once the change holds. nil is OK.
	reply func()
}

// planner works out the outcome of a call from the entries as they are, and changes nothing.
type planner func(c *command.Call, globals *topology.Globals) (outcome, error)

func (f *Family) plannerOf(name string) planner {
	return map[string]planner{
		"config|set": f.setOptions, "acl|setuser": f.setUser, "acl|deluser": f.deleteUsers,
		"function|load": f.loadLibrary, "function|delete": f.deleteLibrary, "function|flush": flushLibraries, "function|restore": f.restoreLibraries,
	}[name]
}

// CLUSTER GLOBAL command [arg ...] | LIST | DROP kind name
func (f *Family) global(c *command.Call) {
	switch {
	case c.Is(2, "list") && len(c.Args) == 3:
		f.list(c)
		return
	case c.Is(2, "drop") && len(c.Args) == 5:
		f.drop(c)
		return
	}
	spec := c.Table().Lookup(c.Args[2:])
	if spec == nil || f.plannerOf(spec.Name) == nil {
		c.Out.Error(errNotGlobal)
		return
	}
	wrapped := &command.Call{Spec: spec, Args: c.Args[2:], Out: c.Out, Tx: c.Tx, Client: c.Client}
	if !spec.AcceptsArgs(len(wrapped.Args)) {
		c.Out.Error(command.ArityError(spec))
	} else if objection := f.Access.Objection(wrapped); objection != "" {
		c.Out.Error(objection)
	} else {
		f.change(wrapped, f.plannerOf(spec.Name))
	}
}

// change carries a call out, and replies.
func (f *Family) change(c *command.Call, plan planner) {
	result, revision, err := f.commit(c, plan)
	if err == nil && len(result.set) > 0 {
		err = f.confirm(c.Context(), revision)
	}
	if err == nil && result.reply != nil {
		result.reply()
	} else {
		clustercmd.Reply(c, err)
	}
}

// commit works the change out again whenever another has come in between.
func (f *Family) commit(c *command.Call, plan planner) (result outcome, revision uint64, err error) {
	ctx, cancel := context.WithTimeout(c.Context(), 2*f.Agent.Patience())
	defer cancel()
	select {
	case f.proposing <- struct{}{}:
		defer func() { <-f.proposing }()
	case <-ctx.Done():
		return result, 0, errors.New("other global changes have kept this one waiting; nothing was changed")
	}
	state, err := f.Agent.Propose(ctx, topology.Barrier{})
	if err != nil {
		return result, 0, topology.ErrNoMajority // whatever became of the barrier, it changed nothing
	}
	// An older build could not even decode the entry.
	if state.Level < topology.Level2 {
		return result, 0, errors.New("CLUSTER GLOBAL needs cluster level 2; sluice status says which nodes hold it back")
	}
	for {
		if result, err = plan(c, state.Globals); err != nil || len(result.set)+len(result.drop) == 0 {
			return result, 0, err
		}
		if slices.ContainsFunc(result.set, func(entry topology.Global) bool { return !utf8.ValidString(entry.Name) }) {
			return result, 0, errors.New("the name of a global entry must be UTF-8")
		}
		if err := f.checkReplicaLogin(state, result.set); err != nil {
			return result, 0, err
		}
		entry := topology.ChangeGlobals{ID: randomid.New[string](), Base: state.Globals.OrEmpty().Revision, Set: result.set, Drop: result.drop}
		// Trying it here first keeps what is too big out of the log.
		if _, err := state.Apply(state.Index+1, entry); err != nil {
			return result, 0, err
		}
		if state, err = f.Agent.Propose(ctx, entry); !errors.Is(err, topology.ErrGlobalsOvertaken) {
			return result, entry.Base + 1, err
		}
	}
}

// rights names the commands that show and that remove each kind of entry.
var rights = map[topology.GlobalKind]struct{ show, remove string }{
	topology.GlobalOption:  {"config|get", "config|set"},
	topology.GlobalUser:    {"acl|list", "acl|deluser"},
	topology.GlobalLibrary: {"function|list", "function|delete"},
}

// permits replies with the error if the client may not run the named command.
func (f *Family) permits(c *command.Call, name string) bool {
	spec := c.Table().Named(name)
	if spec.IsRenamed() {
		c.Out.Errorf("ERR this needs '%s', which rename-command has hidden on this node", name)
		return false
	}
	objection := f.Access.Objection(&command.Call{Spec: spec, Args: c.Args[:1], Out: c.Out, Tx: c.Tx, Client: c.Client})
	if objection != "" {
		c.Out.Error(objection)
	}
	return objection == ""
}

func (f *Family) list(c *command.Call) {
	entries := f.Agent.View().Globals.OrEmpty().Entries
	if slices.ContainsFunc(entries, func(entry topology.Global) bool { return !f.permits(c, rights[entry.Kind].show) }) {
		return
	}
	c.Out.Array(len(entries))
	for _, entry := range entries {
		c.Out.Map(4)
		c.Out.TextField("kind", string(entry.Kind))
		c.Out.TextField("name", entry.Name)
		c.Out.IntField("revision", int64(entry.Revision))
		c.Out.BulkString("value")
		switch {
		case entry.Removed:
			c.Out.Null()
		case entry.Kind == topology.GlobalLibrary:
			source, _ := unpack(entry.Value) // the primaries report what they cannot read
			c.Out.BulkString(source)
		case entry.Kind == topology.GlobalOption && config.IsSecret(entry.Name):
			c.Out.BulkString("(redacted)")
		default:
			c.Out.Bulk(entry.Value)
		}
	}
}

// drop stops an entry from being applied. Nodes keep what they have.
func (f *Family) drop(c *command.Call) {
	key := topology.GlobalKey{Kind: topology.GlobalKind(strings.ToLower(command.Echo(c.Args[3]))), Name: string(c.Args[4])}
	needs, known := rights[key.Kind]
	if !known {
		c.Out.Error("ERR the kind of a global entry is OPTION, USER or LIBRARY")
		return
	}
	if !f.permits(c, needs.remove) {
		return
	}
	if key.Kind == topology.GlobalOption {
		key.Name = config.MainName(key.Name)
	}
	f.change(c, func(_ *command.Call, globals *topology.Globals) (result outcome, _ error) {
		if _, exists := globals.Find(key); exists {
			result.drop = []topology.GlobalKey{key}
		}
		result.reply = func() { c.Out.Int(int64(len(result.drop))) }
		return result, nil
	})
}

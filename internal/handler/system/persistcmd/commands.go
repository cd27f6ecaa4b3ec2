// Package persistcmd has the commands that move data to and from Redis's file
// formats, and SHUTDOWN.
package persistcmd

import (
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/persistence"
	"github.com/sluice/sluice/internal/persistence/aof"
)

// Shutdown is a request to stop the node.
type Shutdown struct {
	Save persistence.FinalSave
	// Now skips the wait for replicas, and Force goes on if the data cannot be saved.
	Now, Force bool
}

// Lifecycle is the node, as far as SHUTDOWN controls it.
type Lifecycle struct {
	// Shutdown prepares the node to stop and, if that works, starts closing it.
	Shutdown func(Shutdown) error
	// AbortShutdown reports whether there was one in progress.
	AbortShutdown func() bool
}

type handlers struct {
	files *persistence.Manager
	node  Lifecycle
}

// Commands returns the family's commands.
func Commands(files *persistence.Manager, node Lifecycle) []command.Spec {
	const admin = command.Admin | command.NoScript
	const anyTime = command.Loading | command.Stale
	const restores = command.Write | command.DenyOOM | command.MayRunLong
	h, restoredKey := handlers{files, node}, command.FirstKey(command.OW|command.Update)
	return slices.Concat(command.Family("generic", command.CategoryKeyspace,
		command.Spec{Name: "dump", Arity: 2, Flags: command.ReadOnly, Keys: command.FirstKey(command.RO | command.Access),
			Tips: []string{"nondeterministic_output"}, Run: dump, Summary: "Returns a key's value in the form that RESTORE takes."},
		command.Spec{Name: "restore", Arity: -4, Flags: restores, Categories: command.CategoryDangerous, Keys: restoredKey,
			Run: restore, Summary: "Creates a key from what DUMP returned."},
	), command.Family("server", 0,
		command.Spec{Name: "restore-asking", Arity: -4, Flags: restores | command.Asking, Keys: restoredKey,
			Categories: command.CategoryKeyspace | command.CategoryDangerous,
			Run:        restore, Summary: "Is RESTORE for a slot that is being imported."},
		command.Spec{Name: "save", Arity: 1, Flags: admin | command.NoAsyncLoading | command.NoMulti,
			Run: h.save, Summary: "Writes a snapshot. Only the caller waits."},
		command.Spec{Name: "bgsave", Arity: -1, Flags: admin | command.NoAsyncLoading,
			Run: h.saveInBackground, Summary: "Starts writing a snapshot of the data as it is now, or with CANCEL stops."},
		command.Spec{Name: "lastsave", Arity: 1, Flags: anyTime | command.Fast, Categories: command.CategoryAdmin | command.CategoryDangerous,
			Tips: []string{"nondeterministic_output"}, Run: h.lastSave, Summary: "Returns the Unix time of the latest snapshot."},
		command.Spec{Name: "bgrewriteaof", Arity: 1, Flags: admin | command.NoAsyncLoading,
			Run: h.rewrite, Summary: "Starts rewriting the append-only file."},
		command.Spec{Name: "debug|reload", Arity: -2, Flags: admin | command.Stale,
			Run: h.reload, Summary: "Saves a snapshot, unless NOSAVE is given, and loads the data from it."},
		command.Spec{Name: "debug|object", Arity: 3, Flags: admin | command.Stale, Keys: []command.KeySpec{command.Key(2, command.RO)},
			Run: describeKey, Summary: "Gives a key's encoding, its idle time and the length of its value in a snapshot."},
		command.Spec{Name: "shutdown", Arity: -1, Flags: admin | anyTime | command.NoMulti | command.AllowBusy,
			Run: h.shutdown, Summary: "Puts the data on disk and stops the node."},
	))
}

func replyTo(c *command.Call, err error, success string) {
	switch {
	case errors.Is(err, persistence.ErrSaving):
		c.Out.Error("ERR Background save already in progress")
	case errors.Is(err, aof.ErrRewriting):
		c.Out.Error("ERR Background append only file rewriting already in progress")
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	default:
		c.Out.Simple(success)
	}
}

func (h handlers) save(c *command.Call) {
	c.Client.FlushStats() // so that this batch's changes count as saved
	replyTo(c, h.files.Save(c.Context()), "OK")
}

// saveInBackground has nothing to do for SCHEDULE: a snapshot need not wait for a rewrite.
func (h handlers) saveInBackground(c *command.Call) {
	if len(c.Args) == 2 && c.Is(1, "cancel") {
		h.cancelSave(c)
		return
	}
	if len(c.Args) > 2 || len(c.Args) == 2 && !c.Is(1, "schedule") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	c.Client.FlushStats()
	replyTo(c, h.files.SaveInBackground(), "Background saving started")
}

func (h handlers) cancelSave(c *command.Call) {
	if h.files.CancelSave() {
		c.Out.Simple("Background saving cancelled")
	} else {
		c.Out.Error("ERR Background saving is currently not in progress or scheduled")
	}
}

func (h handlers) lastSave(c *command.Call) { c.Out.Int(h.files.LastSave().Unix()) }

func (h handlers) rewrite(c *command.Call) {
	replyTo(c, h.files.RewriteInBackground(), "Background append only file rewriting started")
}

func (h handlers) reload(c *command.Call) {
	if len(c.Args) > 3 || len(c.Args) == 3 && !c.Is(2, "nosave") {
		c.Out.Error("ERR DEBUG RELOAD only supports the NOSAVE option")
		return
	}
	c.Client.FlushStats()
	replyTo(c, h.files.Reload(c.Context(), len(c.Args) == 2), "OK")
}

func parseShutdown(c *command.Call) (request Shutdown, ok bool) {
	for i := 1; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "save") && request.Save != persistence.SaveNever:
			request.Save = persistence.SaveAlways
		case c.Is(i, "nosave") && request.Save != persistence.SaveAlways:
			request.Save = persistence.SaveNever
		case c.Is(i, "now"):
			request.Now = true
		case c.Is(i, "force"):
			request.Force = true
		default:
			return request, false
		}
	}
	return request, true
}

func (h handlers) shutdown(c *command.Call) {
	if len(c.Args) == 2 && c.Is(1, "abort") {
		if h.node.AbortShutdown() {
			c.Out.OK()
		} else {
			c.Out.Error("ERR No shutdown in progress.")
		}
		return
	}
	request, ok := parseShutdown(c)
	if !ok || c.Client.Replays() {
		c.Out.Error(command.ErrSyntax)
		return
	}
	// The replies to earlier commands must leave while they still can. The client
	// need not stay to see the end.
	_ = c.Client.Conn.Flush()
	if err := h.node.Shutdown(request); err != nil {
		c.Out.Error("ERR Errors trying to SHUTDOWN. Check logs.")
		return
	}
	<-c.Context().Done() // the only answer is the end of the connection
}

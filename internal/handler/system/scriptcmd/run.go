package scriptcmd

import (
	"bytes"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/slots"
)

// The states of a run. One that has written can no longer be killed, since half a
// script would stay behind.
const (
	clean int32 = iota
	written
	killed
)

const errCrossSlot = "ERR Script attempted to access keys that do not hash to the same slot"

var errClosing = errors.New("the server is shutting down")

// run is a running script. It implements script.Host.
type run struct {
	family     *family
	call       *command.Call
	program    *script.Program
	isFunction bool
	startedAt  time.Time
	state      atomic.Int32

	db int
	// slot is that of the first key, or -1.
	slot int
	// calmDown is set once the script has run for busy-reply-threshold.
	calmDown func()
	out      *resp.Writer
	// spilled is the part of a big reply that out has passed on.
	spilled      []byte
	spilledLines int64
	pacer        pace.Pacer
	child        command.Call
	keys         [][]byte
}

func (f *family) startRun(c *command.Call, program *script.Program, keys [][]byte) *run {
	r := &run{family: f, call: c, program: program, isFunction: c.Spec.Name[0] == 'f', startedAt: time.Now(), db: c.Tx.DB(), slot: -1}
	r.out = resp.NewWriter(r)
	if len(keys) > 0 {
		r.slot = int(slots.ForKey(keys[0]))
	}
	c.SkipLog()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.running[r] = struct{}{}
	return r
}

func (r *run) finish() {
	r.call.Tx.Select(r.db)
	if r.calmDown != nil {
		r.calmDown()
	}
	r.family.mu.Lock()
	defer r.family.mu.Unlock()
	delete(r.family.running, r)
}

// Interrupted implements script.Host.
func (r *run) Interrupted() error {
	if r.family.Closing.Err() != nil {
		// Neither the AOF nor a replica may get half a script.
		r.call.Tx.Abandon()
		if conn := r.call.Client.Conn; conn != nil {
			conn.Kill()
		}
		return errClosing
	}
	if r.state.Load() == killed {
		return errors.New("Script killed by user with " + r.killCommand() + "...")
	}
	if limit := r.call.Config().BusyReplyThreshold; r.calmDown == nil && limit > 0 && time.Since(r.startedAt) > limit {
		r.family.Log.Warn("a script is slow; clients that wait for it now get BUSY", "script", r.program.Name, "running", limit)
		r.calmDown = r.call.Keyspace().DeclareBusy()
	}
	return nil
}

// Log implements script.Host.
func (r *run) Log(level slog.Level, message string) {
	r.family.Log.Log(r.family.Closing, level, "a script says", "script", r.program.Name, "text", message)
}

func (r *run) prepare(args [][]byte) error {
	spec := r.call.Table().Lookup(args)
	switch {
	case spec == nil || spec.Flags.Has(command.Internal):
		return errors.New("Unknown Redis command called from script")
	case !spec.AcceptsArgs(len(args)):
		return errors.New("Wrong number of args calling Redis command from script")
	}
	r.child = r.call.Child(spec, args, r.out)
	return nil
}

// Permits implements script.Host.
func (r *run) Permits(args [][]byte) (bool, error) {
	if r.prepare(args) != nil {
		return false, errors.New("Invalid command passed to redis.acl_check_cmd()")
	}
	return r.child.Guard() == "", nil
}

// Call implements script.Host.
func (r *run) Call(args [][]byte, proto int) resp.Reply {
	if err := r.prepare(args); err != nil {
		return resp.Reply{Kind: resp.KindError, Text: "ERR " + err.Error()}
	}
	if objection := r.admit(); objection != "" {
		return resp.Reply{Kind: resp.KindError, Text: objection}
	}
	r.out.Reset()
	r.out.SetProto(proto)
	r.child.Run()
	reply, err := r.takeReply()
	if err != nil {
		return resp.Reply{Kind: resp.KindError, Text: "ERR " + err.Error()}
	}
	return reply
}

func (r *run) takeReply() (resp.Reply, error) {
	defer func() { r.spilled, r.spilledLines = nil, 0 }()
	if err := r.out.Drain(); err != nil {
		return resp.Reply{}, err
	}
	encoded := r.out.Bytes()
	if r.spilled != nil {
		encoded = pace.Append(r.spilled, encoded)
	}
	reply, _, err := resp.ParseReply(encoded)
	return reply, err
}

// elementBytes is about what an element of a reply takes once parsed and in Lua.
const elementBytes = 64

// Write collects a big reply as it is produced, for as long as it can fit.
func (r *run) Write(piece []byte) (int, error) {
	r.spilled = pace.Append(r.spilled, piece)
	r.spilledLines += int64(bytes.Count(piece, []byte("\r\n")))
	if limit := r.call.Config().ScriptMemoryLimit; int64(len(r.spilled))+r.spilledLines*elementBytes > limit {
		return 0, script.MemoryLimitError(limit)
	}
	r.pacer.Check()
	return len(piece), r.Interrupted()
}

func (r *run) admit() string {
	c, declared := &r.child, r.program.Flags
	flags := c.Spec.Flags
	if flags.Has(command.NoScript | command.Admin) {
		return "ERR This Redis command is not allowed from script"
	}
	if objection := c.Guard(); objection != "" {
		return objection
	}
	if flags.Has(command.Write|command.MayReplicate) && (r.call.Spec.Flags.Has(command.ReadOnly) || declared.Has(script.NoWrites)) {
		return "ERR Write commands are not allowed from read-only scripts."
	}
	// Once it has written, a script is not stopped half-way for the node's state.
	if r.state.Load() != written {
		if objection := c.Refusal(flags); objection != "" {
			return objection
		}
		if flags.Has(command.DenyOOM) && declared.Has(script.Undeclared) && !c.Client.Replays() && !c.Keyspace().MakeRoom(0) {
			return command.ErrOOM
		}
	}
	if objection := r.reachKeys(); objection != "" {
		return objection
	}
	if flags.Has(command.Write) && !r.state.CompareAndSwap(clean, written) && r.state.Load() == killed {
		return "ERR " + r.Interrupted().Error()
	}
	return ""
}

// reachKeys takes hold of the command's keys, which the script need not have declared.
func (r *run) reachKeys() string {
	c := &r.child
	r.keys = c.Spec.AppendKeys(r.keys[:0], c.Args)
	for _, key := range r.keys {
		if c.Config().ClusterEnabled && !r.program.Flags.Has(script.Undeclared|script.AllowCrossSlotKeys) {
			slot := int(slots.ForKey(key))
			if r.slot >= 0 && slot != r.slot {
				return errCrossSlot
			}
			r.slot = slot
		}
		if err := c.Tx.Reach(key); err != nil {
			return "ERR " + err.Error()
		}
	}
	// A slot that is moving key by key, or a change of role, must not stop a script
	// half-way through the slot for which it was admitted.
	if len(r.keys) == 0 || r.inDeclaredSlot() {
		return ""
	}
	switch objection := c.Route(r.keys, c.Spec.Flags); objection {
	case "":
		return ""
	case command.ErrCrossSlot:
		return errCrossSlot
	}
	return "ERR Script attempted to access a non local key in a cluster node"
}

func (r *run) inDeclaredSlot() bool {
	declared, single := r.call.Tx.Slot()
	for _, key := range r.keys {
		single = single && slots.ForKey(key) == declared
	}
	return single
}

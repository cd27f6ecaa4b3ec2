package scriptcmd

import (
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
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
	displaced // killed by the node itself
)

// The most that a run keeps for the next one.
const (
	maxIdleReplyBytes = 16 << 10
	maxIdleKeys       = 256
)

var errClosing = errors.New("the server is shutting down")

// run is a running script. It implements script.Host.
//
// It starts like a short command, as a rule under its slots' locks. If it takes more than
// some tens of microseconds or has to wait, it becomes long: it claims its keys, yields to
// other clients, and can be killed.
type run struct {
	family     *family
	call       *command.Call
	program    *script.Program
	isFunction bool
	state      atomic.Int32
	// longSince is zero while the run is short.
	longSince time.Time

	db int
	// admittedSlot is the one that the router has approved, and slot the one that a script
	// with flags must stay in. Either is -1 if there is none.
	admittedSlot, slot int
	// endBusy is set once the script has run for busy-reply-threshold.
	endBusy func()
	out     *resp.Writer
	// spilled is the part of a big reply that out has passed on.
	spilled   []byte
	spillLoan budget.Loan
	pacer     pace.Pacer
	child     command.Call
	keys      [][]byte
	// declared is the keys that the script was given, which the router has seen.
	declared [][]byte
}

var idleRuns = sync.Pool{New: func() any {
	r := new(run)
	r.out = resp.NewWriter(r)
	return r
}}

func (f *family) startRun(c *command.Call, program *script.Program, keys [][]byte) *run {
	r := idleRuns.Get().(*run)
	r.family, r.call, r.program, r.isFunction = f, c, program, c.Spec.Name[0] == 'f'
	r.declared, r.spillLoan = keys, f.runner.Memory.NewLoan()
	r.out.SetLimit(int(min(c.Config().ScriptMemoryLimit, math.MaxInt)))
	r.db, r.admittedSlot, r.slot = c.Tx.DB(), -1, -1
	if slot, single := c.Tx.Slot(); single {
		r.admittedSlot = int(slot)
	}
	if len(keys) > 0 && c.Config().ClusterEnabled {
		r.slot = int(slots.ForKey(keys[0]))
	}
	c.SkipLog()
	return r
}

func (r *run) finish() {
	if r.call.Keyspace().HasAbandonedChanges() {
		r.abandon() // it may have built on another script's half
	}
	r.call.Tx.Select(r.db)
	if r.endBusy != nil {
		r.endBusy()
	}
	if !r.longSince.IsZero() {
		r.family.longRuns.remove(r)
	}
	if r.out.Cap() <= maxIdleReplyBytes && cap(r.keys) <= maxIdleKeys {
		*r = run{out: r.out, keys: r.keys}
		idleRuns.Put(r)
	}
}

func (r *run) becomeLong() {
	if r.longSince.IsZero() {
		r.call.Tx.Long()
		r.longSince = time.Now()
		r.family.longRuns.add(r)
	}
}

// Poll implements script.Host.
func (r *run) Poll(int) error {
	r.becomeLong()
	r.pacer.Check()
	return r.interruption()
}

// abandon is for a node that is closing. Neither the AOF nor a replica may get half a script.
func (r *run) abandon() {
	r.call.Tx.Abandon()
	if conn := r.call.Client.Conn; conn != nil {
		conn.Kill()
	}
}

// interruption returns an error once the script must stop.
func (r *run) interruption() error {
	if r.family.Closing.Err() != nil {
		r.abandon()
		return errClosing
	}
	if r.state.Load() == killed {
		return errors.New("Script killed by user with " + r.killCommand() + "...")
	}
	if r.state.Load() == displaced {
		return errors.New("Script killed before any write, because it held up replication or a change of primary")
	}
	if limit := r.call.Config().BusyReplyThreshold; r.endBusy == nil && limit > 0 && time.Since(r.longSince) > limit {
		r.family.Log.Warn("a script is slow; clients that wait for it now get BUSY", "script", r.program.Name, "running", limit)
		r.endBusy = r.call.Keyspace().DeclareBusy()
	}
	return nil
}

// Log implements script.Host.
func (r *run) Log(level slog.Level, message string) {
	if f := r.family; f.Log.Enabled(f.Closing, level) {
		r.becomeLong() // the log may have to wait for a disk
		f.Log.Log(f.Closing, level, "a script says", "script", r.program.Name, "text", message)
	}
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
func (r *run) Call(args [][]byte, proto int) []byte {
	r.out.Reset()
	r.out.SetProto(proto)
	if err := r.prepare(args); err != nil {
		return r.refuse("ERR " + err.Error())
	}
	if objection := r.admit(); objection != "" {
		return r.refuse(objection)
	}
	if !r.child.Spec.Flags.Has(command.Fast) && len(r.child.Spec.Keys) == 0 {
		r.becomeLong() // it may wait for other long commands
	}
	r.child.Run()
	if !r.out.HasDeferred() && r.out.Err() == nil {
		return r.out.Bytes()
	}
	r.becomeLong()
	err := r.out.Drain()
	start := r.spilled
	r.spilled = nil
	r.spillLoan.Return() // the interpreter is charged for its own copy
	if errors.Is(err, resp.ErrOverLimit) {
		err = script.MemoryLimitError(r.call.Config().ScriptMemoryLimit)
	}
	if err != nil {
		return r.refuse("ERR " + err.Error())
	}
	return pace.Append(start, r.out.Bytes())
}

func (r *run) refuse(objection string) []byte {
	r.out.Reset()
	r.out.Error(objection)
	return r.out.Bytes()
}

// Write collects a big reply as it is produced, for as long as it can fit.
func (r *run) Write(piece []byte) (int, error) {
	if limit := memoryLimit(r.call); int64(len(r.spilled)+len(piece)) > limit {
		return 0, script.MemoryLimitError(limit)
	}
	if !r.spillLoan.Resize(int64(len(r.spilled)+len(piece)), r.call.Keyspace().Plan().ScratchBytes) {
		return 0, script.ErrSharedLimit
	}
	r.spilled = pace.Append(r.spilled, piece)
	return len(piece), r.Poll(0)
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
		if flags.Has(command.DenyOOM) && declared.Has(script.Undeclared) && !c.Client.Replays() && !c.Tx.MakeRoom(0) {
			return command.ErrOOM
		}
	}
	if flags.Has(command.DenyOOM) && !c.Client.Replays() && !c.Tx.MakeRoomToGoOn(r.family.Closing) {
		return "OOM the script has written as much as the node's memory can hold"
	}
	if objection := r.reachKeys(); objection != "" {
		return objection
	}
	if flags.Has(command.Write) && !r.state.CompareAndSwap(clean, written) && r.state.Load() != written {
		return "ERR " + r.interruption().Error()
	}
	return ""
}

// memoryLimit is script-memory-limit, or less if the process cannot spare that much.
func memoryLimit(c *command.Call) int64 {
	return min(c.Config().ScriptMemoryLimit, c.Keyspace().Plan().ScratchBytes)
}

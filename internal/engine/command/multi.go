package command

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/page"
)

const (
	notInTransaction = -1
	// maxLockedCommands is the longest transaction that runs under slot locks.
	maxLockedCommands = 64
	// maxLockedTime is how long one does before it claims its keys instead.
	maxLockedTime = 100 * time.Microsecond
	// argOverheadBytes is what a queued argument costs beyond its bytes.
	argOverheadBytes = 24
)

// transaction is the commands between MULTI and EXEC.
type transaction struct {
	open bool
	// spoiled says that a command was rejected, so EXEC must not run the others.
	spoiled bool
	// ran says that the latest EXEC ran its commands.
	ran       bool
	commands  []queuedCommand
	sizeBytes int64
	// requestBytes is what the commands took on the network.
	requestBytes int
}

// queueRoom is a client's memory for the start of each of its transactions, so that a small one makes no garbage.
type queueRoom struct {
	commands [8]queuedCommand
	args     [32][]byte
	bytes    [512]byte
	child    Call

	usedArgs, usedBytes int
}

// forget lets go of the big arguments that the commands may point to. r may be nil.
func (r *queueRoom) forget() {
	if r != nil {
		clear(r.commands[:])
		r.child = Call{}
	}
}

// clone is CloneArgs for arguments that are needed only until the next MULTI.
func (r *queueRoom) clone(args [][]byte, size int) [][]byte {
	if r.usedArgs+len(args) > len(r.args) || r.usedBytes+size > len(r.bytes) {
		return CloneArgs(args)
	}
	clones := cloneInto(r.args[r.usedArgs:][:len(args):len(args)], r.bytes[r.usedBytes:], args)
	r.usedArgs += len(args)
	r.usedBytes += size
	return clones
}

type queuedCommand struct {
	spec *Spec
	args [][]byte
}

func transactionCommands() []Spec {
	const control = NoScript | Loading | Stale | Fast | AllowBusy
	return Family("transactions", CategoryTransaction,
		Spec{Name: "multi", Arity: 1, Flags: control | Immediate, Run: multi, Summary: "Starts collecting commands for a transaction."},
		Spec{Name: "exec", Arity: 1, Flags: NoScript | Loading | Stale | SkipSlowlog | Immediate, Plan: planExec, Run: exec, Summary: "Runs the collected commands as one step."},
		Spec{Name: "discard", Arity: 1, Flags: control | Immediate, Run: discard, Summary: "Drops the collected commands."},
		Spec{Name: "watch", Arity: -2, Flags: control | Immediate, Keys: []KeySpec{KeyRange(1, -1, 1, RO)}, Run: watch, Summary: "Makes the next EXEC fail if any of the keys changes."},
		Spec{Name: "unwatch", Arity: 1, Flags: control, Run: unwatch, Summary: "Forgets the watched keys."},
	)
}

func multi(c *Call) {
	if c.Client.multi.open {
		c.Out.Error("ERR MULTI calls can not be nested")
		return
	}
	if c.Client.room == nil {
		c.Client.room = new(queueRoom)
	}
	room := c.Client.room
	room.usedArgs, room.usedBytes = 0, 0
	c.Client.multi.open, c.Client.multi.commands = true, room.commands[:0]
	c.Client.queued.Store(0)
	c.Out.OK()
}

func discard(c *Call) {
	if !c.Client.multi.open {
		c.Out.Error("ERR DISCARD without MULTI")
		return
	}
	c.Client.endTransaction()
	c.Client.room.forget()
	c.Out.OK()
}

func watch(c *Call) {
	if c.Client.multi.open {
		c.Out.Error("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, key := range c.Args[1:] {
		c.Tx.Watch(&c.Client.watch, key)
		c.Pacer.Step()
	}
	c.Client.showWatched()
	c.Out.OK()
}

func unwatch(c *Call) {
	c.Tx.Unwatch(&c.Client.watch)
	c.Client.showWatched()
	c.Out.OK()
}

func (cl *Client) endTransaction() {
	cl.multi = transaction{}
	if cl.Conn != nil {
		cl.Conn.SetQueuedBytes(0)
	}
	cl.queued.Store(notInTransaction)
	cl.tx.Unwatch(&cl.watch)
	cl.showWatched()
}

func (cl *Client) showWatched() {
	if cl.Conn != nil {
		cl.Conn.SetWatchedBytes(cl.watch.SizeBytes())
	}
}

// enqueue checks a command as if it were to run, and keeps a copy for EXEC.
func (cl *Client) enqueue(c *Call) {
	plan := &cl.plan
	plan.reset()
	argBytes := c.makePlan(plan)
	if !cl.Replays() {
		tenure, ok := cl.readTenure()
		if !ok {
			return
		}
		// Only routing needs the keys held, and nothing here writes or runs long.
		keys, flags := plan.Keys, plan.Flags
		plan.reset()
		plan.Flags = flags
		if cl.dispatcher.Router != nil {
			plan.Keys = keys
		}
		objection := cl.admit(c, argBytes)
		cl.tx.End()
		cl.multi.sizeBytes += int64(argBytes + argOverheadBytes*len(c.Args))
		cl.multi.requestBytes += resp.CommandBytes(c.Args)
		cl.Conn.SetQueuedBytes(cl.multi.sizeBytes)
		if objection == "" && cl.multi.sizeBytes > c.Config().ClientQueryBufferLimit {
			objection = "ERR the transaction is larger than client-query-buffer-limit"
		}
		if objection != "" {
			cl.multi.commands = nil
			cl.turnAway(c, tenure, objection)
			return
		}
	}
	if !cl.multi.spoiled {
		cl.multi.commands = append(cl.multi.commands, queuedCommand{c.Spec, cl.room.clone(c.Args, argBytes)})
	}
	cl.queued.Add(1)
	c.Out.Simple("QUEUED")
}

// CloneArgs copies arguments, for use after the handler has returned.
func CloneArgs(args [][]byte) [][]byte {
	size := 0
	for _, arg := range args {
		size += len(arg)
	}
	return cloneInto(make([][]byte, len(args)), make([]byte, size), args)
}

func cloneInto(clones [][]byte, buffer []byte, args [][]byte) [][]byte {
	for i, arg := range args {
		n := pace.Copy(buffer, arg)
		clones[i], buffer = buffer[:n:n], buffer[n:]
	}
	return clones
}

func planExec(c *Call, plan *Plan) {
	t := &c.Client.multi
	if !t.open || t.spoiled {
		return
	}
	// A permission holds for the transaction only if all its commands have it.
	const permissions = Loading | Stale
	var some Flags
	every := permissions
	child := &c.Client.room.child
	*child = c.Child(nil, nil, c.Out)
	for _, queued := range t.commands {
		child.Spec, child.Args = queued.spec, queued.args
		child.makePlan(plan)
		some, every = some|plan.Flags, every&plan.Flags
		if len(queued.spec.Keys) > 0 && !plan.Flags.Has(PubSub|Write) {
			some |= ReadOnly // or a script beside SPUBLISH would be routed as if it had only channels
		}
	}
	plan.Flags = some&(Write|ReadOnly|DenyOOM|MayReplicate|PubSub|Asking) | every
	plan.Everything = plan.Everything || some.Has(ReadsKeyspace)
	plan.Long = plan.Long || len(t.commands) > maxLockedCommands || t.sizeBytes > page.CoarseBytes
	routed := len(plan.Keys)
	plan.Keys = c.Client.watch.AppendKeys(plan.Keys)
	plan.unrouted = len(plan.Keys) - routed
}

func exec(c *Call) {
	cl := c.Client
	t := cl.multi
	if !t.open {
		cl.multi.ran = false
		c.Out.Error("ERR EXEC without MULTI")
		return
	}
	untouched := t.spoiled || c.Tx.Untouched(&cl.watch)
	cl.endTransaction()
	defer cl.room.forget()
	switch {
	case t.spoiled:
		c.Out.Error("EXECABORT Transaction discarded because of previous errors.")
	case !untouched:
		c.Out.NullArray()
	default:
		cl.multi.ran = true
		runQueued(c, t.commands)
	}
}

func runQueued(c *Call, commands []queuedCommand) {
	c.Out.Array(len(commands))
	var pacer pace.Pacer
	child, start := &c.Client.room.child, time.Since(clockStart)
	now := start
	for _, queued := range commands {
		*child = c.Child(queued.spec, queued.args, c.Out)
		if objection := child.Guard(); objection != "" {
			c.Out.Error(objection)
		} else if queued.spec.Flags&(Admin|Write|HoldsEverything) == Admin && len(queued.spec.Keys) == 0 && !c.Client.Replays() {
			runAfterTransaction(*child)
		} else {
			now = child.runFrom(now)
		}
		if c.Tx.IsLong() {
			pacer.Step()
		} else if now-start > maxLockedTime {
			c.Tx.Long()
		}
	}
}

// runAfterTransaction postpones an administrative command, which may need to
// freeze or pause the keyspace and so cannot run while keys are held. Its reply
// keeps its place.
func runAfterTransaction(child Call) {
	ran := false
	child.Args = CloneArgs(child.Args)
	child.Out.Defer(func(*resp.Writer) error {
		ran = true
		child.Run()
		return nil
	}, func() {
		// Its reply may be unwanted, but its effect is not.
		if !ran {
			child.Out = resp.NewDiscardWriter()
			child.Run()
		}
	})
}

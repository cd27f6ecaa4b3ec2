package command

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/page"
)

// maxIdleKeys bounds the key list that a client keeps between commands.
const maxIdleKeys = 1024

var clockStart = time.Now()

// Handle implements server.Session: it runs one request.
func (cl *Client) Handle(args [][]byte) {
	out := cl.out
	mark, errorsBefore := out.Mark(), out.ErrorCount()
	c := &cl.call
	c.Spec, c.Args, c.Out, c.Tx, c.Client = cl.lookUp(args), args, out, cl.tx, cl

	if objection := cl.vet(c); objection != "" {
		cl.reject(c, objection)
	} else if cl.multi.open && !c.Spec.Flags.Has(Immediate) {
		cl.enqueue(c)
	} else {
		cl.execute(c)
	}

	if cl.pauses != nil {
		cl.pause()
	}
	if out.ErrorCount() != errorsBefore {
		cl.dispatcher.errors.count(out.LastErrorPrefix(), int64(out.ErrorCount()-errorsBefore))
	}
	if cl.Asking && !cl.multi.open && (c.Spec == nil || c.Spec.Name != "asking") {
		cl.Asking = false
	}
	if cl.ReplyMode != ReplyOn {
		cl.lastEnd = 0
		cl.FlushStats() // there may never be a BeforeSend
		if !c.pushes {
			out.Rewind(mark)
		}
		cl.ReplyMode = [...]ReplyMode{ReplyOff: ReplyOff, ReplySkip: replySkipLast, replySkipLast: ReplyOn}[cl.ReplyMode]
	}
	// Whatever points into the request would keep the connection's old buffers alive.
	c.Args, c.block.keys, c.block.needs, c.block.waited, c.pushes = nil, nil, nil, false, false
	clear(cl.plan.Keys)
	if cap(cl.plan.Keys) > maxIdleKeys {
		cl.plan.Keys = nil
	}
}

func (cl *Client) lookUp(args [][]byte) *Spec {
	if cl.Replays() {
		return cl.dispatcher.LookupLogged(args)
	}
	return cl.dispatcher.Lookup(args)
}

// vet makes the checks that need no key.
func (cl *Client) vet(c *Call) string {
	spec := c.Spec
	if spec == nil || spec.Flags.Has(Internal) && !cl.Replays() {
		c.Spec = nil
		return cl.dispatcher.unknownError(c.Args)
	}
	if cl.lastSpec.Load() != spec {
		cl.lastSpec.Store(spec)
	}
	if !spec.AcceptsArgs(len(c.Args)) {
		return ArityError(spec)
	}
	if objection := c.Guard(); objection != "" {
		return objection
	}
	if cl.multi.open && spec.Flags.Has(NoMulti) {
		return "ERR Command not allowed inside a transaction"
	}
	return ""
}

// reject answers a command that did not run.
func (cl *Client) reject(c *Call, objection string) {
	cl.multi.spoiled = cl.multi.open
	if c.Spec != nil {
		c.Spec.stats.rejected.Add(1)
		if c.Spec.Name == "exec" {
			cl.endTransaction()
			cl.room.forget()
			if !isRedirection(objection) {
				objection = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(objection, "ERR ")
			}
		}
	}
	c.Out.Error(objection)
}

// turnAway answers a command that admit did not let in.
func (cl *Client) turnAway(c *Call, tenure uint64, objection string) {
	// Both tell that a key has left. After ASK the client writes it elsewhere, so no
	// fault may bring it back here.
	if asks := strings.HasPrefix(objection, "ASK "); asks || strings.HasPrefix(objection, "TRYAGAIN ") {
		cl.dependOn(tenure)
		cl.promises = cl.promises || asks
	}
	cl.reject(c, objection)
}

func isRedirection(objection string) bool {
	code, _, _ := strings.Cut(objection, " ")
	return code == "MOVED" || code == "ASK" || code == "TRYAGAIN" || code == "CROSSSLOT" || code == "CLUSTERDOWN"
}

// makePlan adds a call's needs to plan, and returns the size of its arguments.
func (c *Call) makePlan(plan *Plan) (argBytes int) {
	for _, arg := range c.Args {
		argBytes += len(arg)
	}
	plan.Keys, plan.Flags = c.Spec.AppendKeys(plan.Keys, c.Args), c.Spec.Flags
	if c.Spec.Plan != nil {
		c.Spec.Plan(c, plan)
	}
	plan.Writes = plan.Writes || plan.Flags.Has(Write|MayReplicate)
	plan.MayRunLong = plan.MayRunLong || plan.Flags.Has(MayRunLong)
	plan.Everything = plan.Everything || plan.Flags.Has(HoldsEverything)
	plan.Long = plan.Long || argBytes > page.CoarseBytes || len(c.Args) > shortSteps
	return argBytes
}

func (p *Plan) reset() { *p = Plan{Scope: keyspace.Scope{Keys: p.Keys[:0]}} }

func (p *Plan) needsTx() bool {
	return len(p.Keys) > 0 || p.Writes || p.Everything || p.Serial || p.WholeSlots || p.Slots != nil
}

func (cl *Client) execute(c *Call) {
	plan := &cl.plan
	plan.reset()
	argBytes := c.makePlan(plan)
	if !cl.attempt(c, argBytes, nil) {
		cl.awaitKeys(c, argBytes)
	}
	cl.showStatus()
}

// attempt runs the planned call once, and reports false if it wants to block. w
// is the wait that this attempt follows, if any.
func (cl *Client) attempt(c *Call, argBytes int, w *wait) bool {
	plan, tx := &cl.plan, cl.tx
	tenure, ok := cl.readTenure()
	if !ok {
		return true
	}
	hasWritten := tx.LastWriteOffset() != cl.gatedWrite
	if objection := cl.admit(c, argBytes); objection != "" {
		tx.End()
		if w != nil && strings.HasPrefix(objection, "READONLY") {
			objection = ErrRoleChanged
		}
		cl.turnAway(c, tenure, objection)
		return true
	}

	start := cl.lastEnd
	if start == 0 {
		start = time.Since(clockStart)
	}
	errorsBefore := c.Out.ErrorCount()
	touchesData := tx.Active() || plan.Flags.Has(ReadsKeyspace) || c.Spec.mayShowAnyChange()
	arenaBytes := tx.ArenaBytes()
	began := callStart{at: start, reply: c.Out.Mark(), argBytes: argBytes, queuedBytes: cl.multi.requestBytes}
	began.slot, _ = tx.Slot()
	c.run(w == nil)
	if c.block.wanted {
		cl.standBy(c, w, tenure)
		tx.End()
		return false
	}
	if w != nil {
		tx.Dequeue(w.waiter)
	}
	if plan.Writes {
		tx.ChargeGrowth(arenaBytes)
	}
	tx.End()
	if touchesData {
		cl.dependOn(tenure)
	}
	if !hasWritten && c.Spec.Flags.Has(ReadOnly) {
		cl.gatedWrite = tx.LastWriteOffset() // a read stays one if it deletes a key that has expired
	}

	end := time.Since(clockStart)
	cl.lastEnd = end
	// The errors inside a transaction's reply are not the transaction's own.
	failed := c.Out.ErrorCount() != errorsBefore && (c.Spec.Name != "exec" || !cl.multi.ran)
	cl.recordCall(c, end-start, failed)
	cl.recordSizes(c, &began)
	if len(plan.Keys) > 0 && !cl.Replays() {
		cl.recordLoad(c, &began, end)
	}
	return true
}

// dependOn makes the unsent replies pass the gate, in the earliest tenure that they rest on.
func (cl *Client) dependOn(tenure uint64) {
	if cl.tenure == 0 {
		cl.tenure = tenure
	}
}

// readTenure returns the gate's tenure. If that has changed within the batch, the
// earlier replies are settled first; ok is false if that ends the connection.
func (cl *Client) readTenure() (tenure uint64, ok bool) {
	gate := cl.dispatcher.Gate
	if gate == nil || cl.tx.Unjournaled {
		return 0, true
	}
	tenure = gate.Tenure()
	if cl.tenure != 0 && cl.tenure != tenure && !cl.Replays() && cl.BeforeSend() != nil {
		cl.Conn.Kill()
		return 0, false
	}
	return tenure, true
}

// admit takes hold of the plan's scope and makes the checks that depend on the
// node's state. They come after any wait, so their answers are current.
func (cl *Client) admit(c *Call, argBytes int) string {
	plan, d := &cl.plan, cl.dispatcher
	needsTx := plan.needsTx()
	if cl.Replays() {
		// A pause is for clients; what a primary has done already must be applied.
		plan.Writes = plan.Writes && !cl.tx.Unjournaled
	}
	hasRoom := !plan.Flags.Has(DenyOOM) || cl.makeRoom(argBytes)
	if needsTx {
		plan.FailsWhenBusy = !cl.Replays()
		if err := cl.tx.Begin(cl.ctx, &plan.Scope); err != nil {
			if errors.Is(err, keyspace.ErrBusy) {
				return "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
			}
			return "ERR the command was not run: " + err.Error()
		}
	}
	if cl.Replays() {
		return ""
	}
	if routed := plan.Keys[:len(plan.Keys)-plan.unrouted]; d.Router != nil && len(routed) > 0 {
		var objection string
		if slot, single := cl.tx.Slot(); single {
			objection = d.Router.Route(c, slot, routed, plan.Flags)
		} else {
			objection = c.Route(routed, plan.Flags)
		}
		if objection != "" {
			return objection
		}
	}
	if !hasRoom {
		return ErrOOM
	}
	return c.Refusal(plan.Flags)
}

// makeRoom never refuses what a primary has done already.
func (cl *Client) makeRoom(argBytes int) bool {
	if cl.Replays() {
		cl.tx.AwaitRoom(int64(argBytes))
		return true
	}
	return cl.tx.MakeRoom(int64(argBytes))
}

// run calls the handler and logs what it changed.
func (c *Call) run(first bool) {
	cl, tx := c.Client, c.Tx
	c.restoreName()
	if monitor := cl.dispatcher.monitor.Load(); monitor != nil && first {
		(*monitor)(c)
	}
	c.logged, c.block.wanted, c.Pacer = false, false, Pacer{tx: tx}
	// A write that finds nothing to do still acknowledges the one that did it, as after a retry.
	cl.promises = cl.promises || c.Spec.Flags.Has(Write)
	changes := tx.Changes()
	c.Spec.Run(c)
	if c.building != nil {
		c.endBuilding()
	}
	if c.Spec.mayShowAnyChange() {
		tx.SeeWholeLog()
	}
	tx.Settle()
	if tx.Changes() != changes && !c.logged {
		tx.Log(c.Args...)
	}
	if cl.AfterCall != nil {
		cl.AfterCall(c)
	}
}

// Run runs a call made by Child. Its keys must be held already, and the caller
// makes whichever checks apply.
func (c *Call) Run() { c.runFrom(time.Since(clockStart)) }

// runFrom is Run for a caller that has just read the clock. It returns the next reading.
func (c *Call) runFrom(start time.Duration) (end time.Duration) {
	errorsBefore := c.Out.ErrorCount()
	if len(c.Spec.Keys) == 0 && !c.Spec.Flags.Has(Fast) {
		// Such a command may take slot locks of its own, as INFO does.
		c.Tx.Long()
	}
	if c.Spec.Flags.Has(HoldsEverything) {
		if err := c.Tx.ReachEverything(); err != nil {
			c.Out.Error("ERR " + err.Error())
			return time.Since(clockStart)
		}
	}
	c.run(true)
	end = time.Since(clockStart)
	c.Client.batch.add(c.Spec.stats, end-start, c.Out.ErrorCount() != errorsBefore)
	return end
}

func (cl *Client) recordCall(c *Call, took time.Duration, failed bool) {
	cl.batch.add(c.Spec.stats, took, failed)
	if d := cl.dispatcher; took >= slowThreshold(d.config.Get()) && d.OnSlow != nil {
		d.OnSlow(c, took)
	}
}

// slowThreshold is the least time of which the slow log or the latency monitor wants to hear.
func slowThreshold(settings *config.Config) time.Duration {
	threshold := time.Duration(math.MaxInt64)
	if settings.SlowlogLogSlowerThan >= 0 {
		threshold = settings.SlowlogLogSlowerThan
	}
	if settings.LatencyMonitorThreshold > 0 {
		threshold = min(threshold, settings.LatencyMonitorThreshold)
	}
	return threshold
}

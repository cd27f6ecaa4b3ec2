package command

import (
	"bytes"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// A pipeline often repeats one quick command on one key. The repeats then run under
// the first one's admission and slot lock, since passing the lock and the value
// between cores would cost more than the work. Each is still logged by itself.

const (
	// maxRepeatBytes keeps out requests that could need a long transaction.
	maxRepeatBytes = 1 << 10
	// maxRepeatReplyBytes is where the server gets the chance to send.
	maxRepeatReplyBytes = 16 << 10
	// maxGuardAge lets the guards' answers outlast a queue for the lock, but no real wait.
	maxGuardAge = 5 * time.Millisecond
)

// repeats is the requests that may share the running one's transaction.
type repeats struct {
	following []resp.Request
	ran       int
	// earlierBytes is the length of the requests that have run, but for the last.
	earlierBytes int
	// since is when the guards were asked.
	since time.Duration
}

// HandleSome implements server.Pipeliner.
func (cl *Client) HandleSome(requests []resp.Request) (handled int) {
	first := requests[0].Args
	if len(requests) == 1 || len(first) < 2 || !isRepeat(first, &requests[1]) || !cl.mayRepeat(cl.lookUp(first)) {
		cl.Handle(first)
		return 1
	}
	cl.repeats = repeats{following: requests[1:], since: time.Since(clockStart)}
	cl.Handle(first)
	cl.repeats.following = nil
	return 1 + cl.repeats.ran
}

// RunAlone is for a guard that must see each request.
func (c *Call) RunAlone() { c.Client.repeats.following = nil }

func isRepeat(args [][]byte, next *resp.Request) bool {
	return len(next.Args) == len(args) && bytes.Equal(next.Args[1], args[1]) &&
		bytes.Equal(next.Args[0], args[0]) && next.Length <= maxRepeatBytes
}

// mayRepeat reports whether all calls of spec with the same key have the same plan
// and need the same permissions, and the client treats none of them specially.
func (cl *Client) mayRepeat(spec *Spec) bool {
	return spec != nil && spec.Flags&(Fast|Blocking|MayRunLong) == Fast &&
		spec.onlyKey == 1 && spec.FindKeys == nil && spec.Plan == nil && !spec.IsRenamed() &&
		!cl.Asking && cl.ReplyMode == ReplyOn && cl.AfterCall == nil && !cl.dispatcher.recordsSmallCalls()
}

// runRepeats follows a call that has just run, with its key still held. It leaves
// the last call that it runs for the caller to finish, and returns when that began.
func (cl *Client) runRepeats(c *Call, start time.Duration, errorsBefore uint64) time.Duration {
	settings := c.Config()
	slow, deadline := slowThreshold(settings), cl.repeats.since+maxGuardAge
	for i := range cl.repeats.following {
		next := &cl.repeats.following[i]
		if c.Out.ErrorCount() != errorsBefore || c.Out.HasDeferred() || c.Out.Len() > maxRepeatReplyBytes || !isRepeat(c.Args, next) {
			break
		}
		end := time.Since(clockStart)
		deadline = min(deadline, end+maxLockedTime)
		if end >= deadline || end-start >= slow || !cl.tx.Renew() || !cl.stillAdmits(c) {
			break
		}
		cl.batch.add(c.Spec.stats, end-start, false)
		cl.repeats.earlierBytes += resp.CommandBytes(c.Args)
		// The transaction knows its key by address.
		next.Args[1] = cl.plan.Keys[0]
		c.Args, start = next.Args, end
		c.run(true)
		cl.repeats.ran++
	}
	return start
}

// stillAdmits makes the checks of admit again, and evicts nothing.
func (cl *Client) stillAdmits(c *Call) bool {
	d, plan := cl.dispatcher, &cl.plan
	if plan.Flags.Has(DenyOOM) && !d.keys.HasRoom(0) {
		return false
	}
	slot, _ := cl.tx.Slot()
	return (d.Router == nil || d.Router.Route(c, slot, plan.Keys, plan.Flags) == "") && c.Refusal(plan.Flags) == ""
}

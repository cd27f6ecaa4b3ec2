package streamcmd

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/value"
)

// policy says what the removal of an entry does about the groups that refer to it.
type policy uint8

// The policies, after the first in the order of policyNames.
const (
	noPolicy policy = iota
	keepReferences
	dropReferences
	onlyAcknowledged
)

var policyNames = [...]string{"keepref", "delref", "acked"}

func policyNamed(arg []byte) policy {
	return policy(1 + slices.IndexFunc(policyNames[:], func(name string) bool { return command.Is(arg, name) }))
}

// references is the groups' hold on the entries of the stream at a call's first key.
type references struct {
	call   *command.Call
	stream *value.Stream
}

// isNeeded reports whether some group has yet to read an entry, or to acknowledge it.
func (r references) isNeeded(id value.StreamID) bool {
	for group := range r.stream.Groups() {
		r.call.Pacer.Steps(pendingSteps)
		if _, pending := r.stream.Pending(group, id); pending || group.LastID.Before(id) {
			return true
		}
	}
	return false
}

// countReadByAll returns how many of the first entries every group has been given.
func (r references) countReadByAll() int {
	slowest := value.MaxStreamID
	for group := range r.stream.Groups() {
		if group.LastID.Before(slowest) {
			slowest = group.LastID
		}
		r.call.Pacer.Step()
	}
	return r.stream.CountThrough(slowest)
}

// dropAll takes an id off every pending list.
func (r references) dropAll(id value.StreamID) {
	for group := range r.stream.Groups() {
		r.call.Pacer.Steps(pendingSteps)
		if r.stream.Acknowledge(group, id) {
			r.logAcknowledged(group, id)
		}
	}
}

// dropFirst is dropAll for the first count entries. It goes by the pending lists, which tend to be shorter.
func (r references) dropFirst(count int) {
	first, last := r.stream.FirstID(), r.stream.At(count-1).ID
	for group := range r.stream.Groups() {
		var ids []value.StreamID
		r.call.Pacer.Steps(pendingSteps)
		for p := range r.stream.GroupPending(group, first, last).All() {
			if _, exists := r.stream.Find(p.ID); exists {
				ids = append(ids, p.ID)
			}
			r.call.Pacer.Steps(pendingSteps)
		}
		for _, id := range ids {
			r.stream.Acknowledge(group, id)
			r.call.Pacer.Steps(pendingSteps)
		}
		r.logAcknowledged(group, ids...)
	}
}

func (r references) logAcknowledged(group value.Group, ids ...value.StreamID) {
	if len(ids) > 0 {
		r.call.Tx.CountChange()
		logIDs(r.call, "XACK", ids, r.call.Args[1], group.Name)
	}
}

// logIDs logs a command that takes some arguments and then ids, as often as their number needs.
func logIDs(c *command.Call, name string, ids []value.StreamID, args ...[]byte) {
	for batch := range slices.Chunk(ids, maxLoggedIDs) {
		effect := c.Effect(name, len(args)+len(batch))
		for _, arg := range args {
			effect.Bytes(arg)
		}
		for _, id := range batch {
			logID(effect, id)
		}
		c.Pacer.Steps(len(batch))
	}
}

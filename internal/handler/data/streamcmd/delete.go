package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func remove(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindStream)
	if !ok || v.Exists() && !checkIDs(c, 2) {
		return
	}
	stream, before := v.Stream(), v.Len()
	for _, text := range c.Args[2:] {
		id, _ := parseID(text, 0)
		removeEntry(c, stream, id)
		c.Pacer.Step()
	}
	if v.Len() < before {
		c.Changed(c.Args[1], keyspace.ClassStream, "xdel")
	}
	c.Out.Int(int64(before - v.Len()))
}

// removeEntry reports whether there was such an entry.
func removeEntry(c *command.Call, stream *value.Stream, id value.StreamID) bool {
	position, found := stream.Find(id)
	if found {
		c.Tx.Discard(stream.Cut(position, position+1))
		if history := stream.History(); history.MaxDeletedID.Before(id) {
			history.MaxDeletedID = id
			stream.SetHistory(history)
		}
	}
	return found
}

// What XDELEX and XACKDEL reply for each id.
const (
	noSuchEntry = -1
	entryGone   = 1
	stillNeeded = 2
)

// removal is one XDELEX or XACKDEL.
type removal struct {
	references
	policy  policy
	ids     []value.StreamID
	removed []value.StreamID
}

// openRemoval parses the arguments from first on, and opens the stream, which may be missing.
func openRemoval(c *command.Call, first int) (r removal, ok bool) {
	v, ok := c.Edit(c.Args[1], value.KindStream)
	r.references = references{call: c, stream: v.Stream()}
	for i := first; i < len(c.Args) && ok; i++ {
		switch named := policyNamed(c.Args[i]); {
		case named != noPolicy && r.policy == noPolicy:
			r.policy = named
		case c.Is(i, "ids") && i+1 < len(c.Args) && r.ids == nil:
			r.ids, ok = countedIDs(c, i+1)
			i += 1 + len(r.ids)
		default:
			c.Out.Error(command.ErrSyntax)
			return r, false
		}
	}
	if ok && r.ids == nil {
		c.Out.Error("ERR IDS option is required")
		return r, false
	}
	return r, ok
}

// countedIDs parses the ids that follow their count at i.
func countedIDs(c *command.Call, i int) ([]value.StreamID, bool) {
	count, ok := c.IntIn(i, 1, math.MaxInt64, "ERR Number of IDs must be a positive integer")
	if !ok {
		return nil, false
	}
	if count >= int64(len(c.Args)-i) {
		c.Out.Error("ERR The `numids` parameter must match the number of arguments")
		return nil, false
	}
	ids := make([]value.StreamID, count)
	for n := 0; n < len(ids) && ok; n++ {
		ids[n], ok = idArgument(c, i+1+n)
		c.Pacer.Step()
	}
	return ids, ok
}

// remove deletes an entry if the policy allows, and returns what became of it.
func (r *removal) remove(id value.StreamID) int64 {
	r.call.Pacer.Steps(pendingSteps)
	if r.policy == onlyAcknowledged && r.isNeeded(id) {
		return stillNeeded
	}
	if r.policy == dropReferences {
		r.dropAll(id)
	}
	if !removeEntry(r.call, r.stream, id) {
		return noSuchEntry
	}
	r.removed = append(r.removed, id)
	return entryGone
}

// replyEach replies with the outcome for each id, and then announces and logs the deletions.
func (r *removal) replyEach(outcome func(value.StreamID) int64) {
	c := r.call
	c.Out.Array(len(r.ids))
	for _, id := range r.ids {
		c.Out.Int(outcome(id))
		c.Pacer.Steps(pendingSteps)
	}
	if len(r.removed) > 0 {
		c.Changed(c.Args[1], keyspace.ClassStream, "xdel")
		logIDs(c, "XDEL", r.removed, c.Args[1])
	}
}

func removeWithPolicy(c *command.Call) {
	r, ok := openRemoval(c, 2)
	if !ok {
		return
	}
	r.replyEach(func(id value.StreamID) int64 {
		if _, exists := r.stream.Find(id); !exists && r.policy != dropReferences {
			return noSuchEntry
		}
		return r.remove(id)
	})
}

func acknowledgeAndRemove(c *command.Call) {
	r, ok := openRemoval(c, 3)
	if !ok {
		return
	}
	group, hasGroup := r.stream.Group(c.Args[2])
	var acknowledged []value.StreamID
	r.replyEach(func(id value.StreamID) int64 {
		if !hasGroup || !r.stream.Acknowledge(group, id) {
			return noSuchEntry
		}
		acknowledged = append(acknowledged, id)
		if r.remove(id) == stillNeeded {
			return stillNeeded
		}
		return entryGone // even if it had gone before
	})
	r.logAcknowledged(group, acknowledged...)
}

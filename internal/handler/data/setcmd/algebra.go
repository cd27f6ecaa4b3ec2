package setcmd

import (
	"cmp"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// directSteps is the most work that a reply is worked out in with its keys held.
const directSteps = 256

// memberBytesPerStep counts a long member as several steps.
const memberBytesPerStep = 256

// operation combines sets. The sets may be missing, and it may reorder them.
type operation struct {
	event string
	// steps estimates the work of combine.
	steps   func(sets []value.Value) int
	combine func(store *value.Store, sets []value.Value) value.Value
	// maxBytes bounds the size of its result.
	maxBytes func(sets []value.Value) int64
}

var (
	intersection = operation{"sinterstore", intersectionSteps, intersect, smallestBytes}
	union        = operation{"sunionstore", totalSteps, unite, command.TotalBytes}
	difference   = operation{"sdiffstore", differenceSteps, subtract, firstBytes}
)

// answer replies with write: at once if that is little work, and otherwise from
// frozen sets.
func answer(c *command.Call, sets []value.Value, steps int, write func(w *resp.Writer, sets []value.Value) error) {
	if steps <= directSteps {
		_ = write(c.Out, sets) // only a deferred reply can fail
	} else {
		c.StreamAll(sets, write)
	}
}

func (op operation) reply(c *command.Call) {
	sets, ok := c.ReadAll(c.Args[1:], value.KindSet)
	if !ok || !c.MayBuild(op.maxBytes(sets)) {
		return
	}
	keys := c.Keyspace()
	answer(c, sets, op.steps(sets), func(w *resp.Writer, sets []value.Value) error {
		result := op.combine(keys.Store(), sets)
		defer keys.Discard(result)
		return writeSet(w, result)
	})
}

// sinter needs no set of its own, since the members of the smallest are distinct.
func sinter(c *command.Call) {
	if sets, ok := c.ReadAll(c.Args[1:], value.KindSet); ok {
		answer(c, sets, intersectionSteps(sets), func(w *resp.Writer, sets []value.Value) error {
			members := common(sets)
			w.Set(members.count)
			return writeMembers(w, members.all)
		})
	}
}

func (op operation) store(c *command.Call) {
	sets, ok := c.ReadAll(c.Args[2:], value.KindSet)
	if !ok || !c.MayBuild(op.maxBytes(sets)) {
		return
	}
	result := c.BuildAside(c.Args[2:], sets, 2*op.steps(sets), func(sets []value.Value) value.Value { return op.combine(c.Store(), sets) })
	c.StoreResult(c.Args[1], result, keyspace.ClassSet, op.event)
}

func sintercard(c *command.Call) {
	count, ok := c.IntIn(1, 1, math.MaxInt64, "ERR numkeys should be greater than 0")
	if !ok {
		return
	}
	if count > int64(len(c.Args)-2) {
		c.Out.Error("ERR Number of keys can't be greater than number of args")
		return
	}
	var limit int64
	for i := 2 + int(count); i < len(c.Args); i += 2 {
		if !c.Is(i, "limit") || i+1 == len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return
		}
		if limit, ok = c.IntIn(i+1, 0, math.MaxInt64, "ERR LIMIT can't be negative"); !ok {
			return
		}
	}
	sets, ok := c.ReadAll(c.Args[2:2+count], value.KindSet)
	if !ok {
		return
	}
	answer(c, sets, intersectionSteps(sets), func(w *resp.Writer, sets []value.Value) error {
		var found int64
		slices.SortFunc(sets, byLength)
		sieve(sets, true, func(int) bool {
			found++
			return found != limit
		})
		w.Int(found)
		return nil
	})
}

func byLength(a, b value.Value) int { return cmp.Compare(a.Len(), b.Len()) }

func firstBytes(sets []value.Value) int64 { return sets[0].UnpackedBytes() }

func smallestBytes(sets []value.Value) int64 {
	smallest := slices.MinFunc(sets, byLength)
	return smallest.UnpackedBytes()
}

// walkSteps is the work of visiting each member of a set.
func walkSteps(set value.Value) int { return set.Len() + int(set.SizeBytes()/memberBytesPerStep) }

func totalSteps(sets []value.Value) (steps int) {
	for _, set := range sets {
		steps += walkSteps(set)
	}
	return steps
}

func intersectionSteps(sets []value.Value) int {
	return walkSteps(slices.MinFunc(sets, byLength)) * len(sets)
}

func differenceSteps(sets []value.Value) int {
	return min(walkSteps(sets[0])*len(sets), totalSteps(sets))
}

// amend returns a clone of the first set, changed by each member of the others.
func amend(sets []value.Value, change func(*value.Set, []byte) bool) value.Value {
	result := sets[0].Clone()
	var pacer pace.Pacer
	for _, other := range sets[1:] {
		for member := range other.Set().All() {
			change(result.Set(), member)
			pacer.Steps(1 + len(member)/memberBytesPerStep)
		}
	}
	return result
}

func intersect(store *value.Store, sets []value.Value) value.Value {
	return common(sets).collect(store)
}

func unite(_ *value.Store, sets []value.Value) value.Value {
	slices.SortStableFunc(sets, func(a, b value.Value) int { return byLength(b, a) })
	return amend(sets, (*value.Set).Add)
}

func subtract(store *value.Store, sets []value.Value) value.Value {
	if walkSteps(sets[0])*len(sets) <= totalSteps(sets) {
		return selectBySieve(sets, false).collect(store)
	}
	return amend(sets, (*value.Set).Remove)
}

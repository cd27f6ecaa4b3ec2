// Package hllcmd holds the HyperLogLog commands. A HyperLogLog is a string.
package hllcmd

import (
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/hyperloglog"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	errNotSketch = "WRONGTYPE Key is not a valid HyperLogLog string value."
	errCorrupt   = "INVALIDOBJ Corrupted HLL object detected"

	// shortElements is the most that PFADD adds under a slot lock. Each may walk a
	// sparse sketch from its start.
	shortElements = 16
)

// Commands returns the family's commands.
func Commands() []command.Spec {
	const grow = command.Write | command.DenyOOM
	return command.Family("hyperloglog", command.CategoryHyperLogLog, []command.Spec{
		{Name: "pfadd", Arity: -2, Flags: grow | command.Fast, Keys: command.FirstKey(command.RW | command.Insert), Run: add, Summary: "Adds elements to a HyperLogLog."},
		{
			Name: "pfcount", Arity: -2, Flags: command.ReadOnly | command.MayReplicate, Keys: []command.KeySpec{command.KeyRange(1, -1, 1, command.RW|command.Access)},
			Run: count, Summary: "Estimates the number of distinct elements in the union of HyperLogLogs.",
		},
		{
			Name: "pfmerge", Arity: -2, Flags: grow | command.MayRunLong,
			Keys: []command.KeySpec{command.Key(1, command.RW|command.Access|command.Insert), command.KeyRange(2, -1, 1, command.RO|command.Access)},
			Run:  merge, Summary: "Adds HyperLogLogs to another.",
		},
		{
			Name: "pfdebug", Arity: 3, Flags: grow | command.Admin, Keys: []command.KeySpec{command.Key(2, command.RW|command.Access)},
			Run: debug, Summary: "Shows how a HyperLogLog is stored, or makes it dense.",
		},
		{Name: "pfselftest", Arity: 1, Flags: command.Admin, Run: selfTest, Summary: "Checks the counts of a new HyperLogLog."},
	}...)
}

// sketchRoom holds a sketch, dense or of the usual sparse sizes, from its first change until it is stored.
type sketchRoom [16 << 10]byte

var sketchRooms = sync.Pool{New: func() any { return new(sketchRoom) }}

// lendRoom spares a sketch an allocation. The caller puts the result back when it is done with the sketch.
func lendRoom(sketch *hyperloglog.Sketch) *sketchRoom {
	room := sketchRooms.Get().(*sketchRoom)
	sketch.CopyInto(room[:])
	return room
}

// read borrows the sketch at key. For a missing key it returns a new one.
func read(c *command.Call, key []byte) (sketch hyperloglog.Sketch, exists, ok bool) {
	v, ok := c.Read(key, value.KindString)
	if !ok || !v.Exists() {
		return hyperloglog.New(), false, ok
	}
	text, short := v.Text().Short()
	if !short {
		// More than the longest sketch is not needed to tell what is wrong with it.
		text = make([]byte, min(v.Len(), hyperloglog.MaxBytes+1))
		v.Text().ReadAt(text, 0)
	}
	if sketch, ok = hyperloglog.Borrow(text); !ok {
		c.Out.Error(errNotSketch)
	} else if len(text) > hyperloglog.MaxBytes {
		c.Out.Error(errCorrupt)
		ok = false
	}
	return sketch, true, ok
}

func write(c *command.Call, key []byte, sketch *hyperloglog.Sketch, event string) {
	c.Tx.Put(key, c.Store().NewText(sketch.Bytes()), keyspace.KeepExpiry)
	c.Changed(key, keyspace.ClassString, event)
}

func add(c *command.Call) {
	key, elements := c.Args[1], c.Args[2:]
	sketch, exists, ok := read(c, key)
	if !ok {
		return
	}
	if len(elements) > shortElements {
		c.Tx.Long()
	} else if sketch.IsDense() && addInPlace(c, &sketch) {
		return
	}
	defer sketchRooms.Put(lendRoom(&sketch))
	var pacer pace.Pacer
	for _, element := range elements {
		if err := sketch.Add(element, c.Config().HLLSparseMaxBytes); err != nil {
			c.Out.Error(errCorrupt)
			return
		}
		pacer.Steps(4)
	}
	changed := sketch.Changed() || !exists
	if changed {
		sketch.ForgetCount()
		write(c, key, &sketch, "pfadd")
	}
	c.Flag(changed)
}

// addInPlace spares a dense sketch the copy of 12 KB for each register that rises. It reports
// false, and does nothing, if the sketch is not stored in one piece.
func addInPlace(c *command.Call, sketch *hyperloglog.Sketch) bool {
	key, elements := c.Args[1], c.Args[2:]
	if !slices.ContainsFunc(elements, sketch.Raises) {
		c.Flag(false)
		return true
	}
	text := c.Tx.EditShort(key)
	if text == nil {
		return false
	}
	stored := hyperloglog.InPlace(text)
	for _, element := range elements {
		_ = stored.Add(element, 0) // only a sparse one can be corrupt
	}
	c.Changed(key, keyspace.ClassString, "pfadd")
	c.Flag(true)
	return true
}

func count(c *command.Call) {
	if len(c.Args) > 2 {
		countUnion(c)
		return
	}
	sketch, exists, ok := read(c, c.Args[1])
	if !ok {
		return
	}
	defer sketchRooms.Put(lendRoom(&sketch))
	estimate, err := sketch.Count()
	if err != nil {
		c.Out.Error(errCorrupt)
		return
	}
	// The cached count is part of the string, so only its primary may store it.
	if exists && sketch.Changed() && (c.Tx.Replays || !c.Keyspace().IsFollower()) {
		write(c, c.Args[1], &sketch, "")
	}
	c.Out.Int(estimate)
}

// countUnion keeps its 16 KB off the stack of a client that counts only single keys.
//
//go:noinline
func countUnion(c *command.Call) {
	var union hyperloglog.Registers
	if _, ok := readUnion(c, &union); ok {
		c.Out.Int(union.Estimate())
	}
}

func readUnion(c *command.Call, union *hyperloglog.Registers) (anyDense, ok bool) {
	c.Tx.Long()
	var pacer pace.Pacer
	for _, key := range c.Args[1:] {
		sketch, _, ok := read(c, key)
		if !ok {
			return false, false
		}
		if err := union.Include(&sketch); err != nil {
			c.Out.Error(errCorrupt)
			return false, false
		}
		anyDense = anyDense || sketch.IsDense()
		pacer.Check()
	}
	return anyDense, true
}

func merge(c *command.Call) {
	var union hyperloglog.Registers
	anyDense, ok := readUnion(c, &union)
	if !ok {
		return
	}
	sketch, _, _ := read(c, c.Args[1])
	if err := sketch.Merge(&union, anyDense, c.Config().HLLSparseMaxBytes); err != nil {
		c.Out.Error(errCorrupt)
		return
	}
	write(c, c.Args[1], &sketch, "pfadd")
	c.Out.OK()
}

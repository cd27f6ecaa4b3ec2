// Package listcmd holds the list commands.
package listcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
)

// end is one end of a list. As a bool it says whether that is the back.
type end bool

const (
	left  end = false
	right end = true
)

// either returns the one of two words that goes with the end.
func (e end) either(forLeft, forRight string) string {
	if e == right {
		return forRight
	}
	return forLeft
}

// Commands returns the list commands.
func Commands() []command.Spec {
	const (
		read, write, fast = command.ReadOnly, command.Write, command.Fast
		grow, block       = command.Write | command.DenyOOM, command.Blocking
		take              = command.RW | command.Access | command.Delete
	)
	var (
		reads   = command.FirstKey(command.RO | command.Access)
		inserts = command.FirstKey(command.RW | command.Insert)
		deletes = command.FirstKey(command.RW | command.Delete)
		takes   = command.FirstKey(take)
		moves   = []command.KeySpec{command.Key(1, take), command.Key(2, command.RW|command.Insert)}
		awaits  = []command.KeySpec{command.KeyRange(1, -2, 1, take)}
	)
	return command.Family("list", command.CategoryList, []command.Spec{
		{Name: "lpush", Arity: -3, Flags: grow | fast, Keys: inserts, Run: left.push, Summary: "Adds elements at the head of a list."},
		{Name: "rpush", Arity: -3, Flags: grow | fast, Keys: inserts, Run: right.push, Summary: "Adds elements at the tail of a list."},
		{Name: "lpushx", Arity: -3, Flags: grow | fast, Keys: inserts, Run: left.pushIfExists, Summary: "Adds elements at the head of a list that exists."},
		{Name: "rpushx", Arity: -3, Flags: grow | fast, Keys: inserts, Run: right.pushIfExists, Summary: "Adds elements at the tail of a list that exists."},
		{Name: "lpop", Arity: -2, Flags: write | fast, Keys: takes, Run: left.pop, Summary: "Takes elements from the head of a list."},
		{Name: "rpop", Arity: -2, Flags: write | fast, Keys: takes, Run: right.pop, Summary: "Takes elements from the tail of a list."},
		{Name: "blpop", Arity: -3, Flags: write | block, Keys: awaits, Run: left.blockingPop, Summary: "Takes the head of the first list that has one, waiting if none does."},
		{Name: "brpop", Arity: -3, Flags: write | block, Keys: awaits, Run: right.blockingPop, Summary: "Takes the tail of the first list that has one, waiting if none does."},
		{Name: "lmpop", Arity: -4, Flags: write, Keys: []command.KeySpec{command.CountedKeys(1, take)}, Run: multiPop, Summary: "Takes elements from the first list that has any."},
		{Name: "blmpop", Arity: -5, Flags: write | block, Keys: []command.KeySpec{command.CountedKeys(2, take)}, Run: multiPop, Summary: "Takes elements from the first list that has any, waiting if none does."},
		{Name: "lmove", Arity: 5, Flags: grow, Keys: moves, Run: moveBetweenEnds, Summary: "Moves an element from an end of one list to an end of another."},
		{Name: "blmove", Arity: 6, Flags: grow | block, Keys: moves, Run: moveBetweenEnds, Summary: "Moves an element between lists, waiting for one if need be."},
		{Name: "rpoplpush", Arity: 3, Flags: grow, Keys: moves, Run: moveTailToHead, Summary: "Moves the tail of one list to the head of another."},
		{Name: "brpoplpush", Arity: 4, Flags: grow | block, Keys: moves, Run: moveTailToHead, Summary: "Moves the tail of one list to the head of another, waiting for one if need be."},
		{Name: "llen", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.RO), Run: length, Summary: "Returns the length of a list."},
		{Name: "lindex", Arity: 3, Flags: read, Keys: reads, Run: elementAt, Summary: "Returns the element at an index."},
		{Name: "lrange", Arity: 4, Flags: read, Keys: reads, Run: elementRange, Summary: "Returns the elements between two indexes."},
		{Name: "lpos", Arity: -3, Flags: read, Keys: reads, Run: positions, Summary: "Returns where an element occurs in a list."},
		{Name: "lset", Arity: 4, Flags: grow, Keys: command.FirstKey(command.RW | command.Update), Run: replace, Summary: "Replaces the element at an index."},
		{Name: "linsert", Arity: 5, Flags: grow, Keys: inserts, Run: insertBeside, Summary: "Adds an element before or after another."},
		{Name: "lrem", Arity: 4, Flags: write, Keys: deletes, Run: remove, Summary: "Removes occurrences of an element."},
		{Name: "ltrim", Arity: 4, Flags: write, Keys: deletes, Run: trim, Summary: "Keeps only the elements between two indexes."},
	}...)
}

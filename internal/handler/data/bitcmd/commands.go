// Package bitcmd holds the commands that treat a string as an array of bits. Bit 0
// is the highest bit of the first byte.
package bitcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the family's commands.
func Commands() []command.Spec {
	const (
		read    = command.ReadOnly | command.Fast
		grow    = command.Write | command.DenyOOM
		reading = command.RO | command.Access
		editing = command.RW | command.Access | command.Update
	)
	reads := command.FirstKey(reading)
	return command.Family("bitmap", command.CategoryBitmap, []command.Spec{
		{Name: "getbit", Arity: 3, Flags: read, Keys: reads, Run: getBit, Summary: "Returns one bit."},
		{Name: "setbit", Arity: 4, Flags: grow, Keys: command.FirstKey(editing), Run: setBit, Summary: "Sets one bit and returns what it was."},
		{Name: "bitcount", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: bitCount, Summary: "Counts the bits that are set."},
		{Name: "bitpos", Arity: -3, Flags: command.ReadOnly, Keys: reads, Run: bitPos, Summary: "Finds the first bit that is set, or clear."},
		{
			Name: "bitop", Arity: -4, Flags: grow | command.MayRunLong,
			Keys: []command.KeySpec{command.Key(2, command.OW|command.Update), command.KeyRange(3, -1, 1, reading)},
			Run:  bitOp, Summary: "Stores a combination of the bits of strings, such as their AND.",
		},
		command.WithAccess(command.Spec{
			Name: "bitfield", Arity: -2, Flags: grow, Keys: command.FirstKey(editing | command.VariableFlags),
			Run: bitField, Summary: "Reads, sets and increments integers of any width at any offset.",
		}, bitFieldAccess),
		{Name: "bitfield_ro", Arity: -2, Flags: read, Keys: reads, Run: bitField, Summary: "Is BITFIELD with only GET."},
	}...)
}

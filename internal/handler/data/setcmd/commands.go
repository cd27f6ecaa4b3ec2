// Package setcmd holds the commands on sets.
package setcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the family's commands.
func Commands() []command.Spec {
	const (
		read    = command.ReadOnly | command.Fast
		change  = command.Write | command.Fast
		store   = command.Write | command.DenyOOM | command.MayRunLong
		reading = command.RO | command.Access
		taking  = command.RW | command.Access | command.Delete
	)
	var (
		inspects  = command.FirstKey(command.RO)
		reads     = command.FirstKey(reading)
		combines  = []command.KeySpec{command.KeyRange(1, -1, 1, reading)}
		stores    = []command.KeySpec{command.Key(1, command.OW|command.Update), command.KeyRange(2, -1, 1, reading)}
		unordered = []string{"nondeterministic_output_order"}
		random    = []string{"nondeterministic_output"}
	)
	return command.Family("set", command.CategorySet, []command.Spec{
		{Name: "sadd", Arity: -3, Flags: change | command.DenyOOM, Keys: command.FirstKey(command.RW | command.Insert), Run: sadd, Summary: "Adds members to a set."},
		{Name: "srem", Arity: -3, Flags: change, Keys: command.FirstKey(command.RW | command.Delete), Run: srem, Summary: "Removes members from a set."},
		{
			Name: "smove", Arity: 4, Flags: change, Keys: []command.KeySpec{command.Key(1, taking), command.Key(2, command.RW|command.Insert)},
			Run: smove, Summary: "Moves a member from one set to another.",
		},
		{Name: "spop", Arity: -2, Flags: change, Keys: command.FirstKey(taking), Tips: random, Run: spop, Summary: "Removes and returns random members."},

		{Name: "scard", Arity: 2, Flags: read, Keys: inspects, Run: scard, Summary: "Returns the number of members."},
		{Name: "sismember", Arity: 3, Flags: read, Keys: inspects, Run: sismember, Summary: "Says whether a set has a member."},
		{Name: "smismember", Arity: -3, Flags: read, Keys: reads, Run: smismember, Summary: "Says which of several members a set has."},
		{Name: "smembers", Arity: 2, Flags: command.ReadOnly, Keys: reads, Tips: unordered, Run: smembers, Summary: "Returns all members."},
		{Name: "srandmember", Arity: -2, Flags: command.ReadOnly, Keys: reads, Tips: random, Run: srandmember, Summary: "Returns random members."},
		{Name: "sscan", Arity: -3, Flags: command.ReadOnly, Keys: reads, Tips: random, Run: sscan, Summary: "Returns the next members of a walk over a set."},

		{Name: "sinter", Arity: -2, Flags: command.ReadOnly, Keys: combines, Tips: unordered, Run: sinter, Summary: "Returns the intersection of sets."},
		{Name: "sunion", Arity: -2, Flags: command.ReadOnly, Keys: combines, Tips: unordered, Run: union.reply, Summary: "Returns the union of sets."},
		{Name: "sdiff", Arity: -2, Flags: command.ReadOnly, Keys: combines, Tips: unordered, Run: difference.reply, Summary: "Returns the members of a set that are in none of the others."},
		{Name: "sinterstore", Arity: -3, Flags: store, Keys: stores, Run: intersection.store, Summary: "Stores the intersection of sets."},
		{Name: "sunionstore", Arity: -3, Flags: store, Keys: stores, Run: union.store, Summary: "Stores the union of sets."},
		{Name: "sdiffstore", Arity: -3, Flags: store, Keys: stores, Run: difference.store, Summary: "Stores the members of a set that are in none of the others."},
		{Name: "sintercard", Arity: -3, Flags: command.ReadOnly, Keys: []command.KeySpec{command.CountedKeys(1, reading)}, Run: sintercard, Summary: "Counts the intersection of sets."},
	}...)
}

// Package hashcmd holds the commands on hashes.
package hashcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the family's commands.
func Commands() []command.Spec {
	const (
		read   = command.ReadOnly | command.Fast
		change = command.Write | command.Fast
		grow   = change | command.DenyOOM
	)
	var (
		inspects  = command.FirstKey(command.RO)
		reads     = command.FirstKey(command.RO | command.Access)
		updates   = command.FirstKey(command.RW | command.Update)
		counts    = command.FirstKey(command.RW | command.Access | command.Update)
		unordered = []string{"nondeterministic_output_order"}
		random    = []string{"nondeterministic_output"}
	)
	return command.Family("hash", command.CategoryHash, append(expiryCommands(), []command.Spec{
		{Name: "hset", Arity: -4, Flags: grow, Keys: updates, Run: hset, Summary: "Sets fields of a hash."},
		{Name: "hmset", Arity: -4, Flags: grow, Keys: updates, Run: hmset, Summary: "Is the old form of HSET."},
		{Name: "hsetnx", Arity: 4, Flags: grow, Keys: command.FirstKey(command.RW | command.Insert), Run: hsetNX, Summary: "Sets a field that does not exist."},
		{Name: "hdel", Arity: -3, Flags: change, Keys: command.FirstKey(command.RW | command.Delete), Run: hdel, Summary: "Deletes fields of a hash."},
		{Name: "hsetex", Arity: -6, Flags: grow, Keys: updates, Run: hsetEx, Summary: "Sets fields, with an optional condition and expiry."},
		{Name: "hgetex", Arity: -5, Flags: change, Keys: counts, Run: hgetEx, Summary: "Returns the values of fields and changes their expiry."},
		{Name: "hgetdel", Arity: -5, Flags: change, Keys: command.FirstKey(command.RW | command.Access | command.Delete), Run: hgetDel, Summary: "Returns the values of fields and deletes them."},
		{Name: "hincrby", Arity: 4, Flags: grow, Keys: counts, Run: hincrBy, Summary: "Adds to an integer in a field."},
		{Name: "hincrbyfloat", Arity: 4, Flags: grow, Keys: counts, Run: hincrByFloat, Summary: "Adds to a floating-point number in a field."},

		{Name: "hget", Arity: 3, Flags: read, Keys: reads, Run: reading(hget), Summary: "Returns the value of a field."},
		{Name: "hmget", Arity: -3, Flags: read, Keys: reads, Run: reading(hmget), Summary: "Returns the values of several fields."},
		{Name: "hexists", Arity: 3, Flags: read, Keys: inspects, Run: reading(hexists), Summary: "Says whether a field exists."},
		{Name: "hlen", Arity: 2, Flags: read, Keys: inspects, Run: reading(hlen), Summary: "Returns the number of fields."},
		{Name: "hstrlen", Arity: 3, Flags: read, Keys: inspects, Run: reading(hstrlen), Summary: "Returns the length of a field's value."},
		{Name: "hgetall", Arity: 2, Flags: command.ReadOnly, Keys: reads, Tips: unordered, Run: reading(hgetall), Summary: "Returns all fields and their values."},
		{Name: "hkeys", Arity: 2, Flags: command.ReadOnly, Keys: reads, Tips: unordered, Run: reading(hkeys), Summary: "Returns all fields."},
		{Name: "hvals", Arity: 2, Flags: command.ReadOnly, Keys: reads, Tips: unordered, Run: reading(hvals), Summary: "Returns all values."},
		{Name: "hscan", Arity: -3, Flags: command.ReadOnly, Keys: reads, Tips: random, Run: hscan, Summary: "Returns the next fields of a walk over a hash."},
		{Name: "hrandfield", Arity: -2, Flags: command.ReadOnly, Keys: reads, Tips: random, Run: hrandfield, Summary: "Returns random fields."},
	}...)...)
}

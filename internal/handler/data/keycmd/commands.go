// Package keycmd holds the commands on keys of any type, and on whole databases.
package keycmd

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
)

const (
	read   = command.ReadOnly | command.Fast
	change = command.Write | command.Fast

	multiShard = "request_policy:multi_shard"
	allShards  = "request_policy:all_shards"
	summed     = "response_policy:agg_sum"
	special    = "response_policy:special"
	varies     = "nondeterministic_output"
)

// Commands returns the family's commands.
func Commands() []command.Spec {
	return slices.Concat(
		command.Family("generic", command.CategoryKeyspace, slices.Concat(keyCommands(), expiryCommands(), objectCommands())...),
		command.Family("server", command.CategoryKeyspace, databaseCommands()...),
		command.Family("generic", 0, sortCommands()...),
		command.Family("server", 0, digestCommands()...),
	)
}

func keyCommands() []command.Spec {
	const (
		takes  = command.RW | command.Access | command.Delete
		survey = command.ReadOnly | command.ReadsKeyspace
	)
	var (
		inspectsAll = []command.KeySpec{command.KeyRange(1, -1, 1, command.RO)}
		deletesAll  = []command.KeySpec{command.KeyRange(1, -1, 1, command.RM|command.Delete)}
		counted     = []string{multiShard, summed}
	)
	return []command.Spec{
		{Name: "del", Arity: -2, Flags: command.Write, Keys: deletesAll, Tips: counted, Run: del, Summary: "Deletes keys."},
		{Name: "unlink", Arity: -2, Flags: change, Keys: deletesAll, Tips: counted, Run: unlink, Summary: "Deletes keys, and never waits for their memory to be freed."},
		{Name: "exists", Arity: -2, Flags: read, Keys: inspectsAll, Tips: counted, Run: exists, Summary: "Counts the given keys that exist."},
		{Name: "touch", Arity: -2, Flags: read, Keys: inspectsAll, Tips: counted, Run: touch, Summary: "Marks keys as used, and counts those that exist."},
		{Name: "type", Arity: 2, Flags: read, Keys: command.FirstKey(command.RO), Run: typeOf, Summary: "Returns the type of a key's value."},

		{Name: "rename", Arity: 3, Flags: command.Write, Keys: fromTo(takes, command.OW|command.Update), Run: rename, Summary: "Renames a key, replacing any of that name."},
		{Name: "renamenx", Arity: 3, Flags: change, Keys: fromTo(takes, command.OW|command.Insert), Run: renameNX, Summary: "Renames a key, unless the new name is taken."},
		{Name: "copy", Arity: -3, Flags: command.Write | command.DenyOOM, Keys: fromTo(command.RO|command.Access, command.OW|command.Update), Run: copyKey, Summary: "Copies a key, in constant time."},
		{Name: "move", Arity: 3, Flags: change, Keys: command.FirstKey(command.RW | command.Access | command.Update), Run: move, Summary: "Moves a key to another database."},

		{Name: "scan", Arity: -2, Flags: survey, Tips: []string{varies, "request_policy:special", special}, Run: scan, Summary: "Returns the next keys of a walk over the database."},
		{
			Name: "keys", Arity: 2, Flags: survey, Categories: command.CategoryDangerous, Tips: []string{allShards, "nondeterministic_output_order"},
			Run: keys, Summary: "Returns the keys that match a pattern, at one point in time.",
		},
		{Name: "randomkey", Arity: 1, Flags: survey, Tips: []string{allShards, special, varies}, Run: randomKey, Summary: "Returns a random key."},
	}
}

func fromTo(source, destination command.KeyAccess) []command.KeySpec {
	return []command.KeySpec{command.Key(1, source), command.Key(2, destination)}
}

func expiryCommands() []command.Spec {
	updates, reads := command.FirstKey(command.RW|command.Update), command.FirstKey(command.RO|command.Access)
	return []command.Spec{
		{Name: "expire", Arity: -3, Flags: change, Keys: updates, Run: expire(command.EX), Summary: "Makes a key expire after some seconds."},
		{Name: "pexpire", Arity: -3, Flags: change, Keys: updates, Run: expire(command.PX), Summary: "Makes a key expire after some milliseconds."},
		{Name: "expireat", Arity: -3, Flags: change, Keys: updates, Run: expire(command.EXAT), Summary: "Makes a key expire at a Unix time in seconds."},
		{Name: "pexpireat", Arity: -3, Flags: change, Keys: updates, Run: expire(command.PXAT), Summary: "Makes a key expire at a Unix time in milliseconds."},
		{Name: "persist", Arity: 2, Flags: change, Keys: updates, Run: persist, Summary: "Removes a key's expiry."},
		{Name: "ttl", Arity: 2, Flags: read, Keys: reads, Tips: []string{varies}, Run: timeToLive(command.EX), Summary: "Returns the seconds until a key expires."},
		{Name: "pttl", Arity: 2, Flags: read, Keys: reads, Tips: []string{varies}, Run: timeToLive(command.PX), Summary: "Returns the milliseconds until a key expires."},
		{Name: "expiretime", Arity: 2, Flags: read, Keys: reads, Run: timeToLive(command.EXAT), Summary: "Returns when a key expires, in Unix seconds."},
		{Name: "pexpiretime", Arity: 2, Flags: read, Keys: reads, Run: timeToLive(command.PXAT), Summary: "Returns when a key expires, in Unix milliseconds."},
	}
}

func objectCommands() []command.Spec {
	object := func(name string, reply objectReply, summary string) command.Spec {
		return command.Spec{
			Name: "object|" + name, Arity: 3, Flags: command.ReadOnly, Keys: []command.KeySpec{command.Key(2, command.RO)},
			Tips: []string{varies}, Run: reply.run, Summary: summary,
		}
	}
	return []command.Spec{
		object("encoding", replyEncoding, "Returns the name of the Redis encoding that is nearest to a value's form."),
		object("freq", replyFrequency, "Returns a key's LFU counter."),
		object("idletime", replyIdleTime, "Returns the seconds since a key was last used."),
		object("refcount", replyReferences, "Returns 1: no two keys refer to one value."),
	}
}

func databaseCommands() []command.Spec {
	const wide = command.Write | command.HoldsEverything
	everywhere := []string{allShards, "response_policy:all_succeeded"}
	return []command.Spec{
		{Name: "dbsize", Arity: 1, Flags: read | command.ReadsKeyspace, Tips: []string{allShards, summed}, Run: dbSize, Summary: "Returns the number of keys in the database."},
		{Name: "flushdb", Arity: -1, Flags: wide, Categories: command.CategoryDangerous, Tips: everywhere, Run: flushDB, Summary: "Deletes the keys of the database."},
		{Name: "flushall", Arity: -1, Flags: wide, Categories: command.CategoryDangerous, Tips: everywhere, Run: flushAll, Summary: "Deletes the keys of all databases."},
		{Name: "swapdb", Arity: 3, Flags: wide | command.Fast, Categories: command.CategoryDangerous, Run: swapDB, Summary: "Exchanges the keys of two databases."},
	}
}

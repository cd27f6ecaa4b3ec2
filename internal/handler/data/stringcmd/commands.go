// Package stringcmd holds the commands on strings.
package stringcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the family's commands.
func Commands() []command.Spec {
	const (
		read   = command.ReadOnly | command.Fast
		grow   = command.Write | command.DenyOOM
		update = grow | command.Fast
	)
	var (
		reads      = command.FirstKey(command.RO | command.Access)
		updates    = command.FirstKey(command.RW | command.Access | command.Update)
		overwrites = command.FirstKey(command.OW | command.Update)
	)
	return command.Family("string", command.CategoryString, []command.Spec{
		{Name: "get", Arity: 2, Flags: read, Keys: reads, Run: get, Summary: "Returns a string."},
		{Name: "getdel", Arity: 2, Flags: command.Write | command.Fast, Keys: command.FirstKey(command.RW | command.Access | command.Delete), Run: getDel, Summary: "Returns a string and deletes it."},
		{Name: "getex", Arity: -2, Flags: command.Write | command.Fast, Keys: updates, Run: getEx, Summary: "Returns a string and changes its expiry."},
		{
			Name: "mget", Arity: -2, Flags: read, Keys: []command.KeySpec{command.KeyRange(1, -1, 1, command.RO|command.Access)},
			Tips: []string{"request_policy:multi_shard"}, Run: mget, Summary: "Returns several strings.",
		},

		command.WithAccess(command.Spec{
			Name: "set", Arity: -3, Flags: grow, Keys: command.FirstKey(command.RW | command.Access | command.Update | command.VariableFlags),
			Run: set, Summary: "Sets a key to a string, with an optional condition and expiry.",
		}, setAccess),
		{Name: "setnx", Arity: 3, Flags: update, Keys: command.FirstKey(command.OW | command.Insert), Run: setNX, Summary: "Sets a key that does not exist."},
		{Name: "setex", Arity: 4, Flags: grow, Keys: overwrites, Run: setExpiring(command.EX), Summary: "Sets a key that expires after some seconds."},
		{Name: "psetex", Arity: 4, Flags: grow, Keys: overwrites, Run: setExpiring(command.PX), Summary: "Sets a key that expires after some milliseconds."},
		{Name: "getset", Arity: 3, Flags: update, Keys: updates, Run: getSet, Summary: "Sets a string and returns the previous one."},
		{
			Name: "mset", Arity: -3, Flags: grow, Keys: []command.KeySpec{command.KeyRange(1, -1, 2, command.OW|command.Update)},
			Tips: []string{"request_policy:multi_shard", "response_policy:all_succeeded"}, Run: mset, Summary: "Sets several keys in one step.",
		},
		{
			Name: "msetnx", Arity: -3, Flags: grow, Keys: []command.KeySpec{command.KeyRange(1, -1, 2, command.OW|command.Insert)},
			Run: msetNX, Summary: "Sets several keys, if none of them exists.",
		},
		{
			Name: "msetex", Arity: -4, Flags: grow, Keys: []command.KeySpec{{Access: command.OW | command.Update, Index: 1, Counted: true, Step: 2}},
			Tips: []string{"request_policy:multi_shard", "response_policy:all_succeeded"}, Run: msetEx, Summary: "Sets several keys in one step, with an optional condition and expiry.",
		},

		{Name: "digest", Arity: 2, Flags: read, Keys: reads, Run: replyDigest, Summary: "Returns the XXH3 hash of a string."},
		command.WithAccess(command.Spec{
			Name: "delex", Arity: -2, Flags: command.Write | command.Fast, Keys: command.FirstKey(command.RW | command.Delete | command.VariableFlags),
			Run: delEx, Summary: "Deletes a key, with an optional condition on its value or digest.",
		}, delExAccess),
		{Name: "delifeq", Arity: 3, Flags: command.Write | command.Fast, Keys: command.FirstKey(command.RW | command.Access | command.Delete), Run: delIfEqual, Summary: "Deletes a string that has a given value."},

		{Name: "incr", Arity: 2, Flags: update, Keys: updates, Run: incr, Summary: "Adds one to an integer."},
		{Name: "decr", Arity: 2, Flags: update, Keys: updates, Run: decr, Summary: "Subtracts one from an integer."},
		{Name: "incrby", Arity: 3, Flags: update, Keys: updates, Run: incrBy, Summary: "Adds to an integer."},
		{Name: "decrby", Arity: 3, Flags: update, Keys: updates, Run: decrBy, Summary: "Subtracts from an integer."},
		{Name: "incrbyfloat", Arity: 3, Flags: update, Keys: updates, Run: incrByFloat, Summary: "Adds to a floating-point number."},

		{Name: "strlen", Arity: 2, Flags: read, Keys: command.FirstKey(command.RO), Run: strlen, Summary: "Returns the length of a string."},
		{Name: "append", Arity: 3, Flags: update, Keys: command.FirstKey(command.RW | command.Insert), Run: appendText, Summary: "Adds to the end of a string."},
		{Name: "getrange", Arity: 4, Flags: command.ReadOnly, Keys: reads, Run: getRange, Summary: "Returns part of a string."},
		{Name: "substr", Arity: 4, Flags: command.ReadOnly, Keys: reads, Run: getRange, Summary: "Is the old name of GETRANGE."},
		{Name: "setrange", Arity: 4, Flags: grow, Keys: command.FirstKey(command.RW | command.Update), Run: setRange, Summary: "Overwrites part of a string."},
		{
			Name: "lcs", Arity: -3, Flags: command.ReadOnly, Keys: []command.KeySpec{command.KeyRange(1, 1, 1, command.RO|command.Access)},
			Run: lcs, Summary: "Finds the longest common subsequence of two strings.",
		},
	}...)
}

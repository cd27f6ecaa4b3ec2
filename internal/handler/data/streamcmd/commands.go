// Package streamcmd holds the stream commands.
//
// What depends on the clock is logged with its outcome: XADD with the id and the
// length it trimmed to, and every delivery as an XCLAIM with its time and count.
// What depends on the groups is logged as XACK, XDEL and XTRIM.
// A stock Redis replica understands all of it.
//
// Changes to groups, consumers and pending entries leave the entries alone so, as
// in Redis, they are logged but do not touch WATCH.
package streamcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the stream commands.
func Commands() []command.Spec {
	const (
		read, write, fast = command.ReadOnly, command.Write, command.Fast
		grow, block       = command.Write | command.DenyOOM, command.Blocking
		look              = command.RO | command.Access
	)
	secondKey := func(access command.KeyAccess) []command.KeySpec { return []command.KeySpec{command.Key(2, access)} }
	streamsFrom := func(index int) []command.KeySpec {
		return []command.KeySpec{{Access: look, Index: index, Keyword: "STREAMS", Last: -1, Step: 1, Limit: 2}}
	}
	var (
		reads   = command.FirstKey(look)
		updates = command.FirstKey(command.RW | command.Update)
		deletes = command.FirstKey(command.RW | command.Delete)
		varies  = []string{"nondeterministic_output"}
	)
	return command.Family("stream", command.CategoryStream, []command.Spec{
		{Name: "xadd", Arity: -5, Flags: grow | fast, Keys: updates, Tips: varies, Run: add, Summary: "Appends an entry to a stream."},
		{Name: "xtrim", Arity: -4, Flags: write, Keys: deletes, Tips: varies, Run: trim, Summary: "Removes a stream's oldest entries."},
		{Name: "xdel", Arity: -3, Flags: write | fast, Keys: deletes, Run: remove, Summary: "Removes entries by id."},
		{Name: "xdelex", Arity: -5, Flags: write | fast, Keys: deletes, Run: removeWithPolicy, Summary: "Removes entries by id, with regard to the groups that still need them."},
		{Name: "xackdel", Arity: -6, Flags: write | fast, Keys: command.FirstKey(command.RW | command.Update | command.Delete), Run: acknowledgeAndRemove, Summary: "Takes entries off a group's pending list, and removes them."},
		{Name: "xsetid", Arity: -3, Flags: grow | fast, Keys: updates, Run: setHistory, Summary: "Sets a stream's last id and counters."},
		{Name: "xlen", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.RO), Run: length, Summary: "Returns the number of entries."},
		{Name: "xrange", Arity: -4, Flags: read, Keys: reads, Run: rangeForwards, Summary: "Returns the entries between two ids."},
		{Name: "xrevrange", Arity: -4, Flags: read, Keys: reads, Run: rangeBackwards, Summary: "Returns the entries between two ids, newest first."},
		{Name: "xread", Arity: -4, Flags: read | block, Keys: streamsFrom(1), FindKeys: findStreams, Run: readStreams, Summary: "Returns the entries after given ids, and can wait for them."},
		{Name: "xreadgroup", Arity: -7, Flags: write | block, Keys: streamsFrom(4), FindKeys: findStreams, Run: readStreams, Summary: "Delivers entries to a consumer in a group, and can wait for them."},
		{Name: "xack", Arity: -4, Flags: write | fast, Keys: updates, Run: acknowledge, Summary: "Takes entries off a group's pending list."},
		{Name: "xpending", Arity: -3, Flags: read, Keys: reads, Tips: varies, Run: showPending, Summary: "Returns a group's pending entries, or a summary of them."},
		{Name: "xclaim", Arity: -6, Flags: write | fast, Keys: updates, Tips: varies, Run: claimByID, Summary: "Gives pending entries to a consumer."},
		{Name: "xautoclaim", Arity: -6, Flags: write | fast, Keys: deletes, Tips: varies, Run: claimIdle, Summary: "Finds idle pending entries and gives them to a consumer."},

		{Name: "xgroup|create", Arity: -5, Flags: grow, Keys: secondKey(command.RW | command.Insert), Run: createGroup, Summary: "Creates a consumer group."},
		{Name: "xgroup|setid", Arity: -5, Flags: write, Keys: secondKey(command.RW | command.Update), Run: moveGroup, Summary: "Sets the last id that a group has delivered."},
		{Name: "xgroup|destroy", Arity: 4, Flags: write, Keys: secondKey(command.RW | command.Delete), Run: destroyGroup, Summary: "Removes a consumer group."},
		{Name: "xgroup|createconsumer", Arity: 5, Flags: grow, Keys: secondKey(command.RW | command.Insert), Run: createConsumer, Summary: "Adds a consumer to a group."},
		{Name: "xgroup|delconsumer", Arity: 5, Flags: write, Keys: secondKey(command.RW | command.Delete), Run: deleteConsumer, Summary: "Removes a consumer and its pending entries."},
		{Name: "xinfo|stream", Arity: -3, Flags: read, Keys: secondKey(look), Run: describeStream, Summary: "Describes a stream."},
		{Name: "xinfo|groups", Arity: 3, Flags: read, Keys: secondKey(look), Run: describeGroups, Summary: "Describes a stream's consumer groups."},
		{Name: "xinfo|consumers", Arity: 4, Flags: read, Keys: secondKey(look), Tips: varies, Run: describeConsumers, Summary: "Describes a group's consumers."},
	}...)
}

// Package zsetcmd holds the sorted-set commands.
package zsetcmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the sorted-set commands.
func Commands() []command.Spec {
	const (
		read, write, fast = command.ReadOnly, command.Write, command.Fast
		grow, block       = command.Write | command.DenyOOM, command.Blocking
		store             = grow | command.MayRunLong
		look              = command.RO | command.Access
		take              = command.RW | command.Access | command.Delete
	)
	var (
		reads    = command.FirstKey(look)
		deletes  = command.FirstKey(command.RW | command.Delete)
		takes    = command.FirstKey(take)
		awaits   = []command.KeySpec{command.KeyRange(1, -2, 1, take)}
		target   = command.Key(1, command.OW|command.Update)
		combines = []command.KeySpec{command.CountedKeys(1, look)}
		stores   = []command.KeySpec{target, command.CountedKeys(2, look)}
		random   = []string{"nondeterministic_output"}
	)
	return command.Family("sorted-set", command.CategorySortedSet, []command.Spec{
		{Name: "zadd", Arity: -4, Flags: grow | fast, Keys: command.FirstKey(command.RW | command.Update), Run: AddOptions{}.run, Summary: "Adds members to a sorted set, or changes their scores."},
		{Name: "zincrby", Arity: 4, Flags: grow | fast, Keys: command.FirstKey(command.RW | command.Access | command.Update), Run: AddOptions{increment: true}.run, Summary: "Adds to a member's score."},
		{Name: "zrem", Arity: -3, Flags: write | fast, Keys: deletes, Run: remove, Summary: "Removes members from a sorted set."},
		{Name: "zcard", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.RO), Run: cardinality, Summary: "Returns the number of members."},
		{Name: "zscore", Arity: 3, Flags: read | fast, Keys: reads, Run: scoreOfOne, Summary: "Returns a member's score."},
		{Name: "zmscore", Arity: -3, Flags: read | fast, Keys: reads, Run: scoresOfMany, Summary: "Returns the scores of several members."},
		{Name: "zrank", Arity: -3, Flags: read | fast, Keys: reads, Run: lowest.rank, Summary: "Returns a member's rank, counting from the lowest score."},
		{Name: "zrevrank", Arity: -3, Flags: read | fast, Keys: reads, Run: highest.rank, Summary: "Returns a member's rank, counting from the highest score."},
		{Name: "zrandmember", Arity: -2, Flags: read, Keys: reads, Tips: random, Run: randomMembers, Summary: "Returns random members."},
		{Name: "zscan", Arity: -3, Flags: read, Keys: reads, Tips: random, Run: scan, Summary: "Returns members and scores a few at a time."},

		{Name: "zcount", Arity: 4, Flags: read | fast, Keys: reads, Run: byScore.count, Summary: "Counts the members between two scores."},
		{Name: "zlexcount", Arity: 4, Flags: read | fast, Keys: reads, Run: byName.count, Summary: "Counts the members between two names."},
		{Name: "zrange", Arity: -4, Flags: read, Keys: reads, Run: query{open: true}.reply, Summary: "Returns the members between two ranks, scores or names."},
		{Name: "zrevrange", Arity: -4, Flags: read, Keys: reads, Run: query{reverse: true}.reply, Summary: "Returns the members between two ranks, highest first."},
		{Name: "zrangebyscore", Arity: -4, Flags: read, Keys: reads, Run: query{measure: byScore}.reply, Summary: "Returns the members between two scores."},
		{Name: "zrevrangebyscore", Arity: -4, Flags: read, Keys: reads, Run: query{measure: byScore, reverse: true}.reply, Summary: "Returns the members between two scores, highest first."},
		{Name: "zrangebylex", Arity: -4, Flags: read, Keys: reads, Run: query{measure: byName}.reply, Summary: "Returns the members between two names."},
		{Name: "zrevrangebylex", Arity: -4, Flags: read, Keys: reads, Run: query{measure: byName, reverse: true}.reply, Summary: "Returns the members between two names, last first."},
		{Name: "zrangestore", Arity: -5, Flags: store, Keys: []command.KeySpec{target, command.Key(2, look)}, Run: storeRange, Summary: "Stores the members between two ranks, scores or names."},
		{Name: "zremrangebyrank", Arity: 4, Flags: write, Keys: deletes, Run: byRank.remove, Summary: "Removes the members between two ranks."},
		{Name: "zremrangebyscore", Arity: 4, Flags: write, Keys: deletes, Run: byScore.remove, Summary: "Removes the members between two scores."},
		{Name: "zremrangebylex", Arity: 4, Flags: write, Keys: deletes, Run: byName.remove, Summary: "Removes the members between two names."},

		{Name: "zpopmin", Arity: -2, Flags: write | fast, Keys: takes, Run: lowest.pop, Summary: "Takes the members with the lowest scores."},
		{Name: "zpopmax", Arity: -2, Flags: write | fast, Keys: takes, Run: highest.pop, Summary: "Takes the members with the highest scores."},
		{Name: "bzpopmin", Arity: -3, Flags: write | block | fast, Keys: awaits, Run: lowest.blockingPop, Summary: "Takes the lowest member of the first set that has one, waiting if none does."},
		{Name: "bzpopmax", Arity: -3, Flags: write | block | fast, Keys: awaits, Run: highest.blockingPop, Summary: "Takes the highest member of the first set that has one, waiting if none does."},
		{Name: "zmpop", Arity: -4, Flags: write, Keys: []command.KeySpec{command.CountedKeys(1, take)}, Run: multiPop, Summary: "Takes members from the first set that has any."},
		{Name: "bzmpop", Arity: -5, Flags: write | block, Keys: []command.KeySpec{command.CountedKeys(2, take)}, Run: multiPop, Summary: "Takes members from the first set that has any, waiting if none does."},

		{Name: "zunion", Arity: -3, Flags: read, Keys: combines, Run: union.reply, Summary: "Returns the members that are in any of the sets."},
		{Name: "zinter", Arity: -3, Flags: read, Keys: combines, Run: intersection.reply, Summary: "Returns the members that are in all of the sets."},
		{Name: "zdiff", Arity: -3, Flags: read, Keys: combines, Run: difference.reply, Summary: "Returns the members that are only in the first set."},
		{Name: "zintercard", Arity: -3, Flags: read, Keys: combines, Run: countIntersection, Summary: "Counts the members that are in all of the sets."},
		{Name: "zunionstore", Arity: -4, Flags: store, Keys: stores, Run: union.store, Summary: "Stores the members that are in any of the sets."},
		{Name: "zinterstore", Arity: -4, Flags: store, Keys: stores, Run: intersection.store, Summary: "Stores the members that are in all of the sets."},
		{Name: "zdiffstore", Arity: -4, Flags: store, Keys: stores, Run: difference.store, Summary: "Stores the members that are only in the first set."},
	}...)
}

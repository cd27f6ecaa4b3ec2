package difftest

import (
	"slices"
	"strings"
)

func init() {
	vocabularies["score"] = func(g *generator) string {
		if g.numeric && !g.oneIn(100) {
			return numericWord(g)
		}
		if g.oneIn(4) {
			return float(g)
		}
		return g.between(-5, 5)
	}
	vocabularies["score-bound"] = func(g *generator) string {
		return g.pick("", "", "(") + g.pick("-inf", "+inf", float(g), g.between(-5, 5), g.between(-5, 5))
	}
	vocabularies["name-bound"] = func(g *generator) string { return g.pick("-", "+", "["+member(g), "["+member(g), "("+member(g)) }
	// These sets get equal scores, as ranges by name need.
	vocabularies["names"] = func(g *generator) string { return g.pick("names0", "names1") }
	vocabularies["input"] = func(g *generator) string { return keyOf(g.pick("z", "z", "z", "e"))(g) }

	const (
		limit    = " [LIMIT <small> (<small>|<count>)]"
		weighted = " (#{<input>}|1 <input> WEIGHTS <score>|2 <input> <input> WEIGHTS <score> <score>|3 <input> <input> <input> WEIGHTS <score> <score> <score>) [AGGREGATE (SUM|MIN|MAX)]"
	)
	recipes := []recipe{
		{template: "ZADD <zset> {<score> <member>}", weight: 8},
		{template: "ZADD <zset> [NX|XX] [GT|LT] [CH] {<score> <member>}", weight: 2},
		{template: "ZADD <zset> [NX|XX] [XX|GT|LT] INCR <score> <member>", weight: 2},
		{template: "ZADD <names> {0 <member>}", weight: 2, unspoiled: true},
		{template: "SADD <set> {<member>}"},
		{template: "ZINCRBY <zset> <score> <member>"},
		{template: "ZREM <zset> {<member>}"},
		{template: "ZCARD <zset>"},
		{template: "ZSCORE <zset> <member>"},
		{template: "ZMSCORE <zset> {<member>}"},
		{template: "ZRANK <zset> <member> [WITHSCORE]", run: rankWithScore},
		{template: "ZREVRANK <zset> <member> [WITHSCORE]", run: rankWithScore},
		{template: "ZRANDMEMBER <zset> [(<small>|<count>) [WITHSCORES]]", weight: 2, run: drawnFrom("ZRANGE", 2, "0", "-1", "WITHSCORES")},
		{template: "ZSCAN <zset> 0 [MATCH <pattern>] [COUNT <count>]", run: wholeScan(2, 2, sameNumber)},
		{template: "ZCOUNT <zset> <score-bound> <score-bound>"},
		{template: "ZRANGE <zset> <index> <index> [REV] [WITHSCORES]"},
		{template: "ZRANGE <zset> <score-bound> <score-bound> BYSCORE [REV] [WITHSCORES]" + limit, weight: 2},
		{template: "ZREVRANGE <zset> <index> <index> [WITHSCORES]"},
		{template: "ZRANGEBYSCORE <zset> <score-bound> <score-bound> [WITHSCORES]" + limit},
		{template: "ZREVRANGEBYSCORE <zset> <score-bound> <score-bound> [WITHSCORES]" + limit},
		{template: "ZRANGESTORE <zset> <zset> (<index> <index>|<score-bound> <score-bound> BYSCORE" + limit + ") [REV]"},
		{template: "ZREMRANGEBYRANK <zset> <index> <index>"},
		{template: "ZREMRANGEBYSCORE <zset> <score-bound> <score-bound>"},

		{template: "ZLEXCOUNT <names> <name-bound> <name-bound>", run: ifScoresEqual(1), sameEvents: true},
		{template: "ZRANGE <names> <name-bound> <name-bound> BYLEX [REV]" + limit + " [|||WITHSCORES]", run: ifScoresEqual(1), sameEvents: true},
		{template: "ZRANGEBYLEX <names> <name-bound> <name-bound>" + limit, run: ifScoresEqual(1), sameEvents: true},
		{template: "ZREVRANGEBYLEX <names> <name-bound> <name-bound>" + limit, run: ifScoresEqual(1), sameEvents: true},
		{template: "ZRANGESTORE <zset> <names> <name-bound> <name-bound> BYLEX [REV]" + limit, run: ifScoresEqual(2), sameEvents: true},
		{template: "ZREMRANGEBYLEX <names> <name-bound> <name-bound>", run: ifScoresEqual(1), sameEvents: true},

		{template: "ZPOPMIN <zset> [<count>]"},
		{template: "ZPOPMAX <zset> [<count>]"},
		{template: "BZPOPMIN {<zset>} <timeout>", blocking: true},
		{template: "BZPOPMAX {<zset>} <timeout>", blocking: true},
		{template: "ZMPOP #{<zset>} (MIN|max) [COUNT <count>]"},
		{template: "BZMPOP <timeout> #{<zset>} (MIN|MAX) [COUNT <count>]", blocking: true},

		{template: "ZUNION" + weighted + " [WITHSCORES]"},
		{template: "ZINTER" + weighted + " [WITHSCORES]"},
		{template: "ZDIFF #{<input>} [WITHSCORES]"},
		{template: "ZINTERCARD #{<input>} [LIMIT <count>]"},
		{template: "ZUNIONSTORE <zset>" + weighted},
		{template: "ZINTERSTORE <zset>" + weighted},
		{template: "ZDIFFSTORE <zset> #{<input>}"},
	}
	for i := range recipes {
		recipes[i].allow = []allowance{sameNumber}
	}
	families["zset"] = recipes
}

// rankWithScore puts together the reply to WITHSCORE, which Redis 7.0 lacks.
func rankWithScore(c *client, args []string) reply {
	if len(args) != 4 {
		return c.compare(args)
	}
	if !strings.EqualFold(args[3], "WITHSCORE") {
		return c.compare(args[:3])
	}
	rank, score := c.compare(args[:3]), c.compare([]string{"ZSCORE", args[1], args[2]}, sameNumber)
	c.note(args)
	both := c.sluice.do(args...)
	switch {
	case rank.isError():
		c.expect(both, rank)
	case rank.kind == ':':
		c.expect(both, reply{kind: '*', elems: []reply{rank, score}})
	case both.null != rank.null || len(both.elems) > 0:
		c.fail("%s for a missing member", both)
	}
	return both
}

// ifScoresEqual skips a range by name where Redis leaves its result unspecified.
func ifScoresEqual(keyIndex int) func(*client, []string) reply {
	return func(c *client, args []string) reply {
		var scores []string
		for pair := range slices.Chunk(c.sluice.do("ZRANGE", args[keyIndex], "0", "-1", "WITHSCORES").leaves(), 2) {
			scores = append(scores, pair[len(pair)-1])
		}
		if len(slices.Compact(scores)) > 1 {
			return reply{kind: '-'}
		}
		return c.compare(args, sameNumber)
	}
}

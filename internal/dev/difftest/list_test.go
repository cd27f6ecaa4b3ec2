package difftest

import "slices"

func init() {
	vocabularies["index"] = func(g *generator) string {
		switch {
		case g.oneIn(20):
			return integer(g)
		case g.wide && g.oneIn(2):
			return g.between(-1500, 1500)
		}
		return g.between(-8, 8)
	}
	vocabularies["timeout"] = func(g *generator) string { return g.pick("0", "0.01", "5") }
	// In 7.0 a huge timeout overflows into a negative one.
	newerErrors["ERR timeout is negative"] = "ERR timeout is out of range"
	families["list"] = []recipe{
		{template: "LPUSH <list> {<member>}", weight: 5},
		{template: "RPUSH <list> {<member>}", weight: 5},
		{template: "LPUSHX <list> {<member>}"},
		{template: "RPUSHX <list> {<member>}"},
		{template: "LPOP <list> [<count>]"},
		{template: "RPOP <list> [<count>]"},
		{template: "BLPOP {<list>} <timeout>", blocking: true},
		{template: "BRPOP {<list>} <timeout>", blocking: true},
		{template: "LMPOP #{<list>} (LEFT|right) [COUNT <count>]"},
		{template: "BLMPOP <timeout> #{<list>} (LEFT|RIGHT) [COUNT <count>]", blocking: true},
		{template: "LMOVE <list> <list> (LEFT|RIGHT) (left|right)"},
		{template: "BLMOVE <list> <list> (LEFT|RIGHT) (LEFT|RIGHT) <timeout>", blocking: true},
		{template: "RPOPLPUSH <list> <list>"},
		{template: "BRPOPLPUSH <list> <list> <timeout>", blocking: true},
		{template: "LLEN <list>"},
		{template: "LINDEX <list> <index>"},
		{template: "LRANGE <list> <index> <index>", weight: 2},
		{template: "LPOS <list> <member> [RANK <small>] [COUNT <count>] [MAXLEN <count>]", weight: 2, run: unlessLeastRank, sameEvents: true},
		{template: "LSET <list> <index> <member>"},
		{template: "LINSERT <list> (BEFORE|AFTER) <member> <member>"},
		{template: "LREM <list> <small> <member>", weight: 2},
		{template: "LTRIM <list> (<index> <index>|<count> -1|1 -2)"},
	}
}

// unlessLeastRank skips the one rank that 7.2 refuses and 7.0 overflows on.
func unlessLeastRank(c *client, args []string) reply {
	if at := slices.Index(args, "-9223372036854775808"); at > 0 && args[at-1] == "RANK" {
		return reply{kind: '-'}
	}
	return c.compare(args)
}

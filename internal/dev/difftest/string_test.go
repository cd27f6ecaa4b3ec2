package difftest

func init() {
	const lifetime = "EX <seconds>|PX <millis>|EXAT <at-seconds>|PXAT <at-millis>"
	vocabularies["offset"] = func(g *generator) string {
		if g.wide && g.oneIn(8) {
			return g.between(16_000, 80_000)
		}
		return g.between(0, 150)
	}
	families["string"] = []recipe{
		{template: "GET <string>", weight: 2},
		{template: "GETDEL <string>"},
		{template: "GETEX <string> [" + lifetime + "|PERSIST|EXAT 1] [[PERSIST|EX <seconds>|NX]]"},
		{template: "MGET {<key>}"},
		{template: "SET <string> <text>", weight: 2},
		{template: "SET <string> <text> [NX|XX] [get] [" + lifetime + "|KEEPTTL] [[NX|XX|KEEPTTL|PERSIST|EX <seconds>]]", weight: 3},
		{template: "SETNX <string> <text>"},
		{template: "SETEX <string> <seconds> <text>"},
		{template: "PSETEX <string> <millis> <text>"},
		{template: "GETSET <string> <text>"},
		{template: "MSET <string> <text> [<string> <text>]"},
		{template: "MSETNX {<string> <text>}"},
		{template: "INCR <string>"},
		{template: "DECR <string>"},
		{template: "INCRBY <string> <integer>"},
		{template: "DECRBY <string> <integer>"},
		{template: "INCRBYFLOAT <string> <float>", weight: 3},
		{template: "STRLEN <string>"},
		{template: "APPEND <string> <text>"},
		{template: "GETRANGE <string> (<small>|<integer>|<offset>) (<small>|<integer>|<offset>)", weight: 2},
		{template: "SUBSTR <string> <small> <small>"},
		{template: "SETRANGE <string> <offset> <text>"},
		{template: "LCS <string> <string> [LEN|IDX] [MINMATCHLEN <small>] [WITHMATCHLEN] [[IDX]]", weight: 2, run: shortLCS},
	}
}

// shortLCS leaves out the pairs of strings that would take a second to compare.
func shortLCS(c *client, args []string) reply {
	if len(args) > 2 && len(c.redis.do("STRLEN", args[1]).text) > 3 && len(c.redis.do("STRLEN", args[2]).text) > 3 {
		args[2] = "missing"
	}
	return c.compare(args)
}

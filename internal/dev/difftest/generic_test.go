package difftest

import (
	"slices"
	"strings"
)

// housekeeping is the family that switches and empties databases. Its commands
// stay out of the other families' rounds, where they would leave little data.
const housekeeping = "databases"

func init() {
	const conditions = " [NX|XX|GT|LT] [[XX|GT|LT]]"
	const sortOptions = " [LIMIT <small> <small>] [ASC|DESC] [ALPHA|ALPHA] [GET <lookup> [GET <lookup>]]"
	vocabularies["lookup"] = func(g *generator) string { return g.pick("#", "s*", "h*->1", "h0->*", "h*->", "*", "s0") }
	// The other families' keys must be there to be worked on.
	fillers := []recipe{
		{template: "SET <string> <text>", weight: 2},
		{template: "HSET <hash> {<member> <text>}", weight: 2},
		{template: "SADD <set> {<small>}", weight: 2},
		{template: "RPUSH <list> {<small>}"},
		{template: "RPUSH <list> {<member>}"},
		{template: "ZADD <zset> {<small> <small>}", weight: 2},
	}
	families["generic"] = append(slices.Clone(fillers), []recipe{
		{template: "DEL <key> [<key>]"},
		{template: "UNLINK <key> [<key>]"},
		{template: "EXISTS {<key>}"},
		{template: "TOUCH {<key>}"},
		{template: "TYPE <key>"},
		{template: "RENAME <key> <key>"},
		{template: "RENAMENX <key> <key>"},
		{template: "COPY <key> <key> [DB <db>] [REPLACE]"},
		{template: "MOVE <key> <db>"},
		{template: "KEYS <pattern>", allow: []allowance{anyOrder}},
		{template: "SCAN 0 [MATCH <pattern>] [COUNT <count>] [TYPE (string|HASH|zset|none)]", run: wholeScan(1, 1)},
		{template: "RANDOMKEY", allow: []allowance{anyText}},
		{template: "DBSIZE"},
		{template: "OBJECT REFCOUNT <key>", allow: []allowance{{reason: "Redis shares small integers", alike: anyText.alike}}},
		{template: "OBJECT IDLETIME <key>", allow: []allowance{{reason: "it depends on the clock", alike: anyText.alike}}},
		{template: "OBJECT ENCODING <key>", allow: []allowance{{reason: "it depends on limits and version", alike: anyText.alike}}},
		{template: "OBJECT FREQ <key>"},

		{template: "EXPIRE <key> (<seconds>|<seconds>|<seconds>|-1)" + conditions},
		{template: "PEXPIRE <key> (<millis>|<millis>|<millis>|0)" + conditions},
		{template: "EXPIREAT <key> (<at-seconds>|<at-seconds>|<at-seconds>|1)" + conditions},
		{template: "PEXPIREAT <key> <at-millis>" + conditions},
		{template: "PERSIST <key>"},
		{template: "TTL <key>", allow: []allowance{clockDrift(1)}},
		{template: "PTTL <key>", allow: []allowance{clockDrift(1000)}},
		{template: "EXPIRETIME <key>", allow: []allowance{clockDrift(1)}},
		{template: "PEXPIRETIME <key>", allow: []allowance{clockDrift(1000)}},
	}...)
	families["sort"] = append(slices.Clone(fillers), []recipe{
		{template: "DEL (<list>|<set>|<zset>)"},
		{template: "SORT (<list>|<set>|<zset>) [BY <lookup>]" + sortOptions + " [STORE <list>]", weight: 8, run: sortAlike, sameEvents: true},
		{template: "SORT_RO (<list>|<set>|<zset>) [BY <lookup>]" + sortOptions, weight: 3, run: sortAlike},
	}...)
	families["transactions"] = append(slices.Clone(fillers), []recipe{
		{template: "MULTI", weight: 4, unspoiled: true},
		{template: "EXEC", unspoiled: true},
		{template: "DISCARD", unspoiled: true},
		{template: "WATCH {<key>}", weight: 4},
		{template: "UNWATCH"},
	}...)
	families[housekeeping] = append(slices.Clone(fillers), []recipe{
		{template: "MULTI", unspoiled: true},
		{template: "WATCH {<key>}"},
		{template: "SELECT <db>"},
		{template: "SWAPDB <db> <db>"},
		{template: "FLUSHDB [SYNC|ASYNC]"},
		{template: "FLUSHALL [SYNC|ASYNC]"},
	}...)
}

// sortAlike allows for the two orders that Redis leaves open: that of a set that
// is not sorted, and that of elements whose ALPHA weights are equal.
func sortAlike(c *client, args []string) reply {
	// Redis's SORT mistakes an earlier command's ERANGE for its own. This clears errno.
	c.redis.must("SSCAN", "missing", "0")
	by := slices.Index(args, "BY")
	if by < 0 || by+1 == len(args) {
		return c.compare(args)
	}
	weighs, stores := strings.Contains(args[by+1], "*"), slices.Contains(args, "STORE")
	kind := c.redis.must("TYPE", args[1]).text
	ties := weighs && slices.Contains(args, "ALPHA") && (kind != "list" || slices.Contains(args, "LIMIT"))
	switch {
	case ties && stores:
		return c.compare(slices.DeleteFunc(args, func(arg string) bool { return arg == "ALPHA" }))
	case !ties && (weighs || stores || kind != "set"):
		return c.compare(args)
	case slices.Contains(args, "LIMIT"):
		return c.compare(args, allowance{reason: "which elements are in the window is unspecified", normalize: func(r reply) reply {
			return reply{kind: r.kind, elems: make([]reply, len(r.elems))}
		}})
	}
	return c.compare(args, anyOrder)
}

package difftest

import (
	"slices"
	"strconv"
)

func init() {
	unordered := []allowance{anyOrder}
	families["set"] = []recipe{
		{template: "SADD <set> {<member>}", weight: 8},
		{template: "SREM <set> {<member>}", weight: 2},
		{template: "SMOVE <set> <set> <member>"},
		{template: "SPOP <set> [<count>]", weight: 2, run: popAlike},
		{template: "SCARD <set>"},
		{template: "SISMEMBER <set> <member>"},
		{template: "SMISMEMBER <set> {<member>}"},
		{template: "SMEMBERS <set>", allow: unordered},
		{template: "SRANDMEMBER <set> [<small>|<count>]", weight: 2, run: drawnFrom("SMEMBERS", 1)},
		{template: "SSCAN <set> 0 [MATCH <pattern>] [COUNT <count>]", run: wholeScan(2, 1)},
		{template: "SINTER {<set>}", allow: unordered},
		{template: "SUNION {<set>}", allow: unordered},
		{template: "SDIFF {<set>}", allow: unordered},
		{template: "SINTERSTORE <set> {<set>}"},
		{template: "SUNIONSTORE <set> {<set>}"},
		{template: "SDIFFSTORE <set> {<set>}"},
		{template: "SINTERCARD #{<set>} [LIMIT <count>]"},
	}
}

// popAlike lets Sluice choose. Redis pops from a copy, to show the shape of the
// reply, and then loses the members that Sluice chose.
func popAlike(c *client, args []string) reply {
	if len(args) < 2 {
		return c.compare(args)
	}
	c.note(args)
	popped := c.sluice.do(args...)
	c.redis.must("COPY", args[1], "scratch")
	shape := c.redis.do(append([]string{"SPOP", "scratch"}, args[2:]...)...)
	c.redis.must("DEL", "scratch")
	c.expect(popped, shape, anyText)
	if members := popped.leaves(); !popped.isError() && len(members) > 0 {
		if removed := c.redis.must(append([]string{"SREM", args[1]}, members...)...); removed.text != strconv.Itoa(len(members)) {
			c.fail("of %s, only %s were in the set", popped, removed.text)
		}
		replaceChoice(c, args[1], members)
	}
	return popped
}

// replaceChoice puts back what a pop chose at random and removes as many members in
// a fixed way, so that the seed alone decides the data that later commands meet.
func replaceChoice(c *client, key string, popped []string) {
	left := c.sluice.must("SMEMBERS", key).leaves()
	if len(left) == 0 {
		return
	}
	// The copy shows whether the pop itself reached the replica and the AOF.
	c.compare([]string{"COPY", key, "left in " + key, "REPLACE"})
	c.compare(slices.Concat([]string{"SADD", key}, popped))
	all := slices.Concat(left, popped)
	slices.Sort(all)
	c.compare(slices.Concat([]string{"SREM", key}, all[len(left):]))
}

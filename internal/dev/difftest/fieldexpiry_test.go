package difftest

import "slices"

func init() {
	const fields = " FIELDS #{<member>}"
	const condition = " [NX|XX|GT|LT]"
	ownReadings["hash"] = []reading{{args: []string{"HPEXPIRETIME", "", "FIELDS", "8", "0", "1", "2", "3", "4", "5", "6", "7"}}}
	// Redis 7.0 lacks these commands. With times far ahead they must not show in the
	// other commands' replies, and must reach the replica and the AOF.
	recipes := []recipe{
		{template: "HEXPIRE <hash> <seconds>" + condition + fields},
		{template: "HPEXPIRE <hash> <millis>" + condition + fields},
		{template: "HEXPIREAT <hash> <at-seconds>" + condition + fields},
		{template: "HPEXPIREAT <hash> <at-millis>" + condition + fields},
		{template: "HPERSIST <hash>" + fields},
		{template: "HTTL <hash>" + fields},
		{template: "HPTTL <hash>" + fields},
		{template: "HEXPIRETIME <hash>" + fields},
		{template: "HPEXPIRETIME <hash>" + fields},
		{template: "HEXPIRE <hash> 0" + condition + fields},
	}
	for _, r := range recipes {
		r.run = onSluiceAlone
		families["hash"] = append(families["hash"], r)
	}
}

// onSluiceAlone sends Redis, in place of a command on field expiry, one that has
// the same effect on the data and on WATCH.
func onSluiceAlone(c *client, args []string) reply {
	c.note(args)
	outcomes := c.sluice.do(args...)
	if slices.Contains([]string{"HTTL", "HPTTL", "HEXPIRETIME", "HPEXPIRETIME"}, args[0]) {
		return outcomes
	}
	for i, field := range args[len(args)-len(outcomes.elems):] {
		switch outcomes.elems[i].text {
		case "1":
			c.redis.must("HSET", args[1], field, c.redis.must("HGET", args[1], field).text)
		case "2":
			c.redis.must("HDEL", args[1], field)
		}
	}
	return outcomes
}

package difftest

import (
	"slices"
	"strconv"
	"strings"
)

const hourMillis = 3_600_000

var (
	anyLayout     = withoutFields("each server describes its own storage", "radix-tree-keys", "radix-tree-nodes")
	anySeenTimes  = withoutFields("a consumer's times follow each server's clock, and 7.2 has one more", "seen-time", "active-time", "idle", "inactive")
	sameIdleHours = allowance{reason: "idle times follow each server's clock", normalize: func(r reply) reply {
		r.elems = slices.Clone(r.elems)
		for i, entry := range r.elems {
			if len(entry.elems) == 4 && entry.elems[2].kind == ':' {
				millis, _ := strconv.Atoi(entry.elems[2].text)
				r.elems[i].elems = slices.Clone(entry.elems)
				r.elems[i].elems[2].text = strconv.Itoa(min(millis/hourMillis, 3))
			}
		}
		return r
	}}
	nearDeliveryTimes = allowance{reason: "delivery times follow each server's clock", alike: func(sluice, redis string) bool {
		return len(sluice) == len("1700000000000") && clockDrift(1000).alike(sluice, redis)
	}}
)

// streamClock makes ids that mostly grow, and others near the latest.
type streamClock struct{ millis int }

func (s *streamClock) next(g *generator) string {
	s.millis += g.IntN(2)
	return strconv.Itoa(s.millis) + g.pick("", "-*", "-*", "-*", "-0", "-1")
}

// recent always has a dash, so that it cannot pass for an idle time.
func (s *streamClock) recent(g *generator) string {
	return g.between(max(0, s.millis-12), s.millis+1) + g.pick("-0", "-0", "-1")
}

func (s *streamClock) bound(g *generator) string {
	if g.oneIn(20) {
		return g.pick("(-", "(0-0", "(18446744073709551615-18446744073709551615", "18446744073709551616", "1-", "1-2-3", "1-*")
	}
	return g.pick("", "", "(") + strings.TrimSuffix(s.recent(g), g.pick("-0", ""))
}

func init() {
	var clock streamClock
	vocabularies["next-id"], vocabularies["id"], vocabularies["id-bound"] = clock.next, clock.recent, clock.bound
	vocabularies["group"] = func(g *generator) string { return g.pick("g", "g", "g", "streams") }
	vocabularies["consumer"] = func(g *generator) string { return g.pick("ann", "bob", "") }
	vocabularies["min-idle"] = func(g *generator) string { return g.pick("0", "0", strconv.Itoa(hourMillis)) }

	newerErrors["ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified."] =
		"ERR Unbalanced 'xread' list of streams: for each stream key an ID or '$' must be specified."
	described := []allowance{anyLayout, anySeenTimes, nearDeliveryTimes}
	readings["stream"] = append(readings["stream"], reading{[]string{"XINFO", "STREAM", "", "FULL", "COUNT", "0"}, described})
	ownReadings["stream"] = []reading{{[]string{"XINFO", "STREAM", "", "FULL", "COUNT", "1000000"}, []allowance{anyLayout, anySeenTimes}}}

	// Approximate trimming depends on Redis's nodes, so here it removes nothing.
	const trimming = "(MAXLEN [=] (<count>|20|40)|MINID [=] <id>|MAXLEN ~ 100000 [LIMIT (0|5000)]|MINID ~ 0)"
	families["stream"] = []recipe{
		{template: "XADD <stream> <next-id> (f <text>|f <text> g <text>|{<member> <member>})", weight: 12},
		{template: "XADD <stream> [NOMKSTREAM] [" + trimming + "] <next-id> f <text>"},
		{template: "XADD timed * f <text>", unspoiled: true, run: addTimed, sameEvents: true},
		{template: "XTRIM <stream> " + trimming},
		{template: "XDEL <stream> {<id>}"},
		{template: "XSETID <stream> <id> [ENTRIESADDED (<count>|500)] [MAXDELETEDID <id>]", run: setIDChecked, sameEvents: true},
		{template: "XLEN <stream>"},
		{template: "XRANGE <stream> (-|<id-bound>) (+|<id-bound>) [COUNT <small>]"},
		{template: "XREVRANGE <stream> (+|<id-bound>) (-|<id-bound>) [COUNT <small>]"},
		{template: "XREAD [COUNT <small>] STREAMS (<stream> (<id>|0|$|>)|<stream> <stream> <id> (<id>|$))"},
		{template: "XREAD BLOCK (0|-1|1.5) STREAMS <stream> <id>", blocking: true, unspoiled: true},
		{template: "XREADGROUP GROUP <group> <consumer> [COUNT <count>] [||NOACK] STREAMS (<stream> >|<stream> (0|<id>|$)|<stream> <stream> (>|0) >)", weight: 5, run: readAsConsumer},
		{template: "XACK <stream> <group> {<id>}"},
		{template: "XPENDING <stream> <group> [[IDLE <min-idle>] (-|<id-bound>) (+|<id-bound>) <count> [<consumer>]]", weight: 2, allow: []allowance{sameIdleHours}},
		{template: "XCLAIM <stream> <group> <consumer> <min-idle> {<id>} [IDLE 7200000|TIME 1000] [RETRYCOUNT <small>] [FORCE] [JUSTID] [|LASTID <id>]", weight: 2, run: claimAsConsumer},
		{template: "XAUTOCLAIM <stream> <group> <consumer> <min-idle> (-|0-0|<id>) [COUNT <count>] [JUSTID]", weight: 2, run: claimAsConsumer},
		{template: "XGROUP CREATE <stream> <group> (0|$|<id>) [MKSTREAM] [|ENTRIESREAD <small>]", weight: 3},
		{template: "XGROUP SETID <stream> <group> (0|-|$|<id>) [ENTRIESREAD <small>]"},
		{template: "XGROUP DESTROY <stream> (streams|streams|<group>)"},
		{template: "XGROUP CREATECONSUMER <stream> <group> <consumer>"},
		{template: "XGROUP DELCONSUMER <stream> <group> <consumer>"},
		{template: "XINFO STREAM <stream> [FULL [COUNT <small>]]", allow: described},
		{template: "XINFO GROUPS <stream>", weight: 2},
		{template: "XINFO CONSUMERS <stream> <group>", allow: described},
	}
}

// withoutFields leaves named fields out of every map in a reply.
func withoutFields(reason string, names ...string) allowance {
	var strip func(reply) reply
	strip = func(r reply) reply {
		elems := r.elems
		r.elems = nil
		for i := 0; i < len(elems); i++ {
			if i%2 == 0 && slices.Contains(names, elems[i].text) {
				i++
			} else {
				r.elems = append(r.elems, strip(elems[i]))
			}
		}
		return r
	}
	return allowance{reason: reason, normalize: strip}
}

// addTimed gives Redis the id that Sluice took from its clock.
func addTimed(c *client, args []string) reply {
	c.note(args)
	id := c.sluice.must(args...)
	c.expect(id, c.redis.do(slices.Concat(args[:2], []string{id.text}, args[3:])...))
	return id
}

// setIDChecked keeps from Redis 7.0 what only 7.2 refuses.
func setIDChecked(c *client, args []string) reply {
	c.note(args)
	result := c.sluice.do(args...)
	if !strings.HasSuffix(result.text, "smaller than current max_deleted_entry_id") {
		c.expect(result, c.redis.do(args...))
	}
	return result
}

// readAsConsumer and claimAsConsumer create the consumer on Redis 7.0 when it gets
// no entry, which 7.2 does by itself.
func readAsConsumer(c *client, args []string) reply {
	sluice, redis := c.both(args...)
	sluice.text = strings.NewReplacer("'xreadgroup' list", "'xread' list", "ID or '>'", "ID or '$'").Replace(sluice.text)
	if c.expect(sluice, redis); !sluice.isError() {
		streams := args[slices.Index(args, "STREAMS")+1:]
		for _, key := range streams[:len(streams)/2] {
			c.redis.must("XGROUP", "CREATECONSUMER", key, args[2], args[3])
		}
	}
	return sluice
}

func claimAsConsumer(c *client, args []string) reply {
	result := c.compare(args)
	if !result.isError() {
		c.redis.must("XGROUP", "CREATECONSUMER", args[1], args[2], args[3])
	}
	return result
}

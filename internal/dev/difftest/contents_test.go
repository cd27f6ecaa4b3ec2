package difftest

import (
	"fmt"
	"maps"
	"slices"
)

// reading is a command that reads a key whole. The key goes in place of "".
type reading struct {
	args  []string
	allow []allowance
}

// readings has, by type, what shows all of a key. A family may add to it in init.
var readings = map[string][]reading{
	"string": {{args: []string{"GET", ""}}},
	"hash":   {{[]string{"HGETALL", ""}, []allowance{anyPairOrder}}},
	"set":    {{[]string{"SMEMBERS", ""}, []allowance{anyOrder}}},
	"list":   {{args: []string{"LRANGE", "", "0", "-1"}}},
	"zset":   {{[]string{"ZRANGE", "", "0", "-1", "WITHSCORES"}, []allowance{sameNumber}}},
	"stream": {{args: []string{"XRANGE", "", "-", "+"}}},
}

// ownReadings are more readings, for comparing Sluice with Sluice.
var ownReadings = map[string][]reading{}

// usedDatabases are those that <db> and junk can select.
var usedDatabases = []string{"0", "1", "15"}

// contents is what a server holds, by the command that showed it.
type contents map[string]shown

type shown struct {
	reply reply
	allow []allowance
}

// contentsOf reads all data. If exact is set it is for comparing with another Sluice.
func contentsOf(c *conn, exact bool) contents {
	all := contents{}
	for _, db := range usedDatabases {
		c.must("SELECT", db)
		for _, key := range c.must("KEYS", "*").leaves() {
			kind := c.must("TYPE", key).text
			wanted := append(slices.Clone(readings[kind]), reading{args: []string{"PEXPIRETIME", ""}})
			if exact {
				wanted = append(wanted, ownReadings[kind]...)
			} else {
				wanted[len(wanted)-1].allow = []allowance{clockDrift(1000)}
			}
			for _, r := range wanted {
				args := slices.Clone(r.args)
				args[slices.Index(args, "")] = key
				all[fmt.Sprintf("%s in database %s", showCommand(args), db)] = shown{c.must(args...), r.allow}
			}
		}
	}
	if exact {
		all["DEBUG DIGEST"] = shown{reply: c.must("DEBUG", "DIGEST")}
	}
	return all
}

func (h *history) expectContents(whose string, got, want contents) {
	h.t.Helper()
	either := maps.Clone(got)
	maps.Copy(either, want)
	// In reverse, so that a key that differs shows before the digest does.
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(either))) {
		if !agree(got[name].reply, want[name].reply, either[name].allow...) {
			h.fail("%s differs on %s:\n got %.2000s\nwant %.2000s", name, whose, got[name].reply, want[name].reply)
		}
	}
}

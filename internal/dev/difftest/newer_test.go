package difftest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

const (
	anyPolicy   = " [KEEPREF|DELREF|DELREF|ACKED|ACKED]"
	anyLifetime = " [EX <seconds>|PXAT <at-millis>|KEEPTTL]"
	comparison  = " (IFEQ <small>|IFNE <small>|IFDEQ 0123456789abcdef|IFDNE 0123456789abcdef)"
	someIDs     = " IDS #{<early-id>}"
)

// newerRecipes are for what the installed Redis lacks. The transcript newer.txt has their replies.
var newerRecipes = recipesOf(
	"SET <string> <small>"+comparison+" [GET]"+anyLifetime,
	"MSETEX 2 <string> <small> <string> <text> [NX|XX]"+anyLifetime,
	"DELEX <string>"+comparison,
	"DELEX <string>",
	"DELIFEQ <string> <small>",
	"DIGEST <string>",
	"BITOP (DIFF|DIFF1|ANDOR|ONE) <string> <string> {<string>}",
	"HSETEX <hash> [FNX|FXX] [EXAT 1|KEEPTTL] FIELDS #{<member> <text>}",
	"HGETEX <hash> [EXAT 1] FIELDS #{<member>}",
	"HGETDEL <hash> FIELDS #{<member>}",
	"XADD <stream>"+anyPolicy+" [MAXLEN 9|MINID <early-id>] 0-* f <small>",
	"XTRIM <stream> (MAXLEN <count>|MINID <early-id>|MAXLEN ~ <count> LIMIT 5)"+anyPolicy,
	"XDELEX <stream>"+anyPolicy+someIDs,
	"XACKDEL <stream> (g|h)"+anyPolicy+someIDs,
	"XREADGROUP GROUP (g|h) (ann|bob) [COUNT <count>] CLAIM (0|100000) [NOACK] STREAMS <stream> >",
	"XREAD STREAMS <stream> +",
)

// timedFieldRecipes are logged with commands of Redis 7.4.
var timedFieldRecipes = recipesOf(
	"HSETEX <hash> [FNX|FXX]"+anyLifetime+" FIELDS #{<member> <text>}",
	"HGETEX <hash> (PX <millis>|PERSIST) FIELDS #{<member>}",
)

func init() {
	vocabularies["early-id"] = func(g *generator) string { return "0-" + g.between(1, 25) }
}

func recipesOf(templates ...string) (recipes []recipe) {
	for _, template := range templates {
		recipes = append(recipes, recipe{template: template})
	}
	return recipes
}

func familiesAndNewer() map[string][]recipe {
	all := maps.Clone(families)
	all["newer"] = slices.Concat(newerRecipes, timedFieldRecipes)
	return all
}

// runNewerCommands compares a replica with its primary after each round of random commands.
func runNewerCommands(t *testing.T, recipes []recipe, replicaAddr string, isSluice bool) {
	node := nodetest.Start(t, tinyArgs...)
	primary, replica := dial(t, node.Addr()), dial(t, replicaAddr)
	replica.must(append([]string{"REPLICAOF"}, strings.Fields(hostAndPort(node))...)...)
	testkit.Eventually(t, "the replica to sync", func() bool { return replica.info("master_link_status") == "up" })
	recipes = slices.Concat(recipes, recipesOf(
		"XGROUP CREATE <stream> (g|h) 0 MKSTREAM", "XADD <stream> 0-* f v", "XADD <stream> 0-* f v", "XACK <stream> (g|h) {<early-id>}"))
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 2))}
	for range 6 {
		h := &history{t: t}
		primary.must("FLUSHALL")
		for range 600 {
			args := parseTemplate(recipes[g.IntN(len(recipes))].template)(g, nil)
			h.commands = append(h.commands, showCommand(args))
			primary.do(args...)
		}
		primary.must("WAIT", "1", "0")
		h.expectContents("the replica", contentsOf(replica, isSluice), contentsOf(primary, isSluice))
		primary.must("SELECT", "0")
	}
	for _, name := range strings.Fields(additions["Redis 8"] + " delifeq bitop xreadgroup") {
		if calls := replica.must("INFO", "commandstats").text; strings.Contains(calls, "cmdstat_"+name+":") {
			t.Errorf("%s has reached the log", name)
		}
	}
}

func TestNewerCommandsAreLoggedAsOlderOnes(t *testing.T) {
	t.Run("sluice", func(t *testing.T) {
		runNewerCommands(t, slices.Concat(newerRecipes, timedFieldRecipes), nodetest.Start(t).Addr(), true)
	})
	t.Run("redis", func(t *testing.T) { runNewerCommands(t, newerRecipes, startRedis(t), false) })
}

func TestBlockedReaderClaimsWhatBecomesIdle(t *testing.T) {
	match(t, nodetest.Start(t).Dial(), `
		XGROUP CREATE x g 0 MKSTREAM => OK
		XADD x 1-0 f v => 1-0
		XREADGROUP GROUP g ann STREAMS x > => .*1-0
		XREADGROUP GROUP g bob BLOCK 20 CLAIM 3600000 STREAMS x > => nil
		XREADGROUP GROUP g bob BLOCK 0 CLAIM 100 STREAMS x > => \[\[x \[\[1-0 \[f v\] [1-9]\d\d+ 1\]\]\]\]
		XPENDING x g - + 9 => \[\[1-0 bob \d+ 2\]\]
		XADD x 2-0 f v => 2-0
		XADD x 3-0 f v => 3-0
		XADD x 4-0 f v => 4-0
		XREADGROUP GROUP g ann COUNT 2 STREAMS x > => .*3-0
		XCLAIM x g ann 0 2-0 IDLE 4000000 JUSTID => .*2-0
		XCLAIM x g ann 0 3-0 IDLE 8000000 JUSTID => .*3-0
		XREADGROUP GROUP g bob CLAIM 3600000 NOACK STREAMS x > => \[\[x \[\[3-0 \[f v\] 8\d{6} 1\] \[2-0 \[f v\] 4\d{6} 1\] \[4-0 \[f v\] 0 0\]\]\]\]
		XPENDING x g => \[3 1-0 3-0 \[\[bob 3\]\]\]`)
}

// Past a size, these commands answer from a frozen clone or log in pieces.
func TestNewerCommandsOnBigValues(t *testing.T) {
	node, follower := nodetest.Start(t), nodetest.Start(t)
	c, replica := dial(t, node.Addr()), follower.Dial()
	replica.Want("REPLICAOF "+hostAndPort(node), "OK")
	c.must("WAIT", "1", "0")
	long := strings.Repeat("0123456789", 300_000)
	c.must("HSET", "h", "a", long, "b", "2", "c", "3")
	c.must("MSETEX", "2", "s", long, "t", long, "PXAT", "9000000000000")
	if got := c.must("HGETDEL", "h", "FIELDS", "4", "a", "b", "b", "a").elems; got[0].text != long || got[1].text != "2" || !got[2].null || !got[3].null {
		t.Errorf("HGETDEL gave %.100v", got)
	}
	c.must("SET", "t", "x", "IFEQ", long[:len(long)-1]+"x")
	c.must("BITOP", "ONE", "s", "t", "none")
	digest := c.must("DIGEST", "t").text
	if got := c.must("DELEX", "t", "IFDEQ", digest).text; got != "1" {
		t.Errorf("DELEX gave %s", got)
	}
	c.must("WAIT", "1", "0")
	replica.Play(`
		HGETALL h => [c 3]
		STRLEN s => 3000000
		DIGEST s => ` + digest + `
		TTL s => -1
		DBSIZE => 2`)
}

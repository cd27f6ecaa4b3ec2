//go:build invariants

package difftest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

const (
	bigElements = 10_000
	// maxLockedVisits allows for 512 elements and the searches that find them.
	maxLockedVisits = 3000
	triesPerRecipe  = 8
)

// bigKeys gives, for the start of a key's name, the Lua that adds element i to it.
var bigKeys = map[string]string{
	"s":      "'APPEND', k, string.rep('ab', 40)",
	"h":      "'HSET', k, i, i",
	"e":      "'SADD', k, i",
	"l":      "'RPUSH', k, i % 2 == 0 and 1 or i",
	"z":      "'ZADD', k, i % 11 - 5, i",
	"names":  "'ZADD', k, 0, i",
	"places": "'GEOADD', k, 13 + i / 1e5, 38 + i % 100 / 1e3, i",
	"x":      "'XADD', k, '0-' .. i, 'f', i",
}

// bigNode is a node on which any key that a recipe names can be made big in no time.
type bigNode struct{ *conn }

func startBigNode(t *testing.T) bigNode {
	n := bigNode{dial(t, nodetest.Start(t).Addr())}
	for prefix, add := range bigKeys {
		n.must("EVAL", "local k = KEYS[1] for i = 1, tonumber(ARGV[1]) do redis.call("+add+") end", "1", "big "+prefix, strconv.Itoa(bigElements))
	}
	n.must("XGROUP", "CREATE", "big x", "g", "0")
	n.must("XREADGROUP", "GROUP", "g", "ann", "COUNT", strconv.Itoa(bigElements/2), "STREAMS", "big x", ">")
	fields := []string{"HEXPIRE", "big h", "100000", "FIELDS", strconv.Itoa(bigElements / 2)}
	for i := range bigElements / 2 {
		fields = append(fields, strconv.Itoa(i))
	}
	n.must(fields...)
	return n
}

// lockedVisits runs a command on big keys, and returns the most elements that it visits under a lock.
func (n bigNode) lockedVisits(args []string, inMulti bool) int64 {
	for _, arg := range args[1:] {
		if prefix := strings.TrimRight(arg, "0123"); len(prefix) == len(arg)-1 && bigKeys[prefix] != "" {
			n.must("COPY", "big "+prefix, arg, "REPLACE")
		}
	}
	invariants.TakeMostLockedVisits()
	if inMulti {
		n.must("MULTI")
		n.do(args...)
		args = []string{"EXEC"}
	}
	n.do(args...)
	return invariants.TakeMostLockedVisits()
}

// enlarge turns some small numbers into big ones, which reach counts, ranges and offsets.
func (g *generator) enlarge(args []string) {
	for i, arg := range args {
		if _, err := strconv.ParseInt(arg, 10, 16); err == nil && i > 1 && g.oneIn(3) {
			args[i] = g.pick("0", "-1", "9000", "9000", "-9000")
		}
	}
}

// A command that walks a big value must first give up its slots' locks, whatever its arguments.
func TestNoCommandVisitsManyElementsUnderALock(t *testing.T) {
	n := startBigNode(t)
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 1))}
	all := familiesAndNewer()
	for _, family := range slices.Sorted(maps.Keys(all)) {
		for _, r := range all[family] {
			if family == housekeeping || family == "transactions" {
				continue // they would change the connection's state, or take the big keys away
			}
			for range triesPerRecipe {
				args := parseTemplate(r.template)(g, nil)
				g.enlarge(args)
				inMulti := r.blocking || g.oneIn(4)
				visits := n.lockedVisits(args, inMulti)
				// Background work is counted too, but only the command's own comes every time.
				for again := 0; visits > maxLockedVisits && again < 3; again++ {
					testkit.Eventually(t, "the lazy-free queue to empty", func() bool { return n.info("lazyfree_pending_objects") == "0" })
					visits = min(visits, n.lockedVisits(args, inMulti))
				}
				if visits > maxLockedVisits {
					t.Errorf("%s visits %d elements under a slot's lock", showCommand(args), visits)
					break
				}
			}
		}
	}
}

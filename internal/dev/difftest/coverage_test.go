package difftest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/tool/local"
)

// Every command needs a recipe, or a place in one of the tours. The nodes' own counters
// say whose handler has run, so to name a command is not enough.
func TestEveryCommandIsReached(t *testing.T) {
	unreached := sluiceTable(t)
	// The table makes every HELP in the same way.
	maps.DeleteFunc(unreached, func(name string, _ description) bool { return strings.HasSuffix(name, "|help") })
	for _, tour := range []func(*testing.T) []nodetest.Node{tourRecipes, tourServer, tourScripts, tourPubSub, tourReplication, tourCluster} {
		for _, node := range tour(t) {
			for _, name := range commandsRunBy(node) {
				container, _, _ := strings.Cut(name, "|")
				delete(unreached, container)
				delete(unreached, name)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(unreached)) {
		t.Errorf("%s never ran: give it a recipe, or add it to a tour", name)
	}
}

func commandsRunBy(node nodetest.Node) (names []string) {
	for field, counts := range local.ParseInfo(node.Dial().Do("INFO commandstats")) {
		if name, ok := strings.CutPrefix(field, "cmdstat_"); ok && !strings.HasPrefix(counts, "calls=0,") {
			names = append(names, name)
		}
	}
	return names
}

// tourRecipes sends one command of each recipe. TestDifferential checks their replies.
func tourRecipes(t *testing.T) []nodetest.Node {
	node := nodetest.Start(t)
	g := &generator{Rand: rand.New(rand.NewPCG(1, 1))}
	all := familiesAndNewer()
	for _, family := range slices.Sorted(maps.Keys(all)) {
		for _, r := range all[family] {
			c := dial(t, node.Addr())
			if r.blocking {
				c.must("MULTI")
			}
			c.do(parseTemplate(r.template)(g, nil)...)
			if r.blocking {
				c.do("EXEC")
			}
			c.socket.Close()
		}
	}
	return []nodetest.Node{node}
}

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/reshard"
	"github.com/sluice/sluice/slots"
)

// countUp increments keys in the order that draw gives. stop returns how often it did so for each.
func countUp(t *testing.T, client *redis.ClusterClient, keys []string, draw func() uint64) (stop func() []int64) {
	ctx, cancel := context.WithCancel(t.Context())
	counts := make([]int64, len(keys))
	var writer errgroup.Group
	writer.Go(func() (err error) {
		for ctx.Err() == nil && err == nil {
			_, err = client.Pipelined(context.WithoutCancel(ctx), func(p redis.Pipeliner) error {
				for range 200 {
					i := draw()
					counts[i]++
					p.Incr(ctx, keys[i])
				}
				return nil
			})
		}
		return err
	})
	return func() []int64 {
		cancel()
		must(t, writer.Wait())
		return counts
	}
}

func TestOneRebalanceEvensAZipfLoadAndASecondMovesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 1)
	at, client := "--addr="+c.Nodes[0].Addr(), testkit.ClusterClient(t, c.Addrs()...)
	var keys []string
	for i := 0; len(keys) < 1000; i++ {
		if key := fmt.Sprint("key:", i); int(slots.ForKey([]byte(key))) < c.FirstSlot(1) {
			keys = append(keys, key)
		}
	}
	stop := countUp(t, client, keys, rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 1, uint64(len(keys)-1)).Uint64)

	var hottest reshard.Hottest
	testkit.Eventually(t, "a sample of some size", func() bool {
		must(t, json.Unmarshal([]byte(mustRunTool(t, sluice.Path, "hotkeys", at, "--duration=300ms", "--json")), &hottest))
		return hottest.Commands > 1000
	})
	if key := hottest.Keys[0]; key.Name != keys[0] || key.Node != c.Nodes[0].Addr() {
		t.Errorf("the hottest key is %+v", key)
	}
	rebalance := []string{"rebalance", at, "--by=load", "--duration=2s"}
	if first := runReshardTool(t, 0, rebalance...); len(first.Moves) == 0 {
		t.Fatalf("the first rebalance: %+v", first)
	}
	if second := runReshardTool(t, 0, rebalance...); len(second.Moves)+len(second.Warnings) > 0 {
		t.Errorf("the second rebalance: %+v", second)
	}

	counts, commands, total := stop(), make([]int64, 3), int64(0)
	view, err := c.Nodes[0].View(testkit.Context(t))
	must(t, err)
	for i, key := range keys {
		if got, _ := client.Get(t.Context(), key).Int64(); got != counts[i] {
			t.Fatalf("%s is %d after %d increments", key, got, counts[i])
		}
		owner, _ := view.Owner(int(slots.ForKey([]byte(key))))
		commands[slices.Index(c.Addrs(), owner.Addr)%3] += counts[i]
		total += counts[i]
	}
	t.Logf("the shards now get %v of %d commands", commands, total)
	if 3*float64(slices.Max(commands)) > 1.15*float64(total) {
		t.Error("the busiest is not within 15% of the mean")
	}

	stop = countUp(t, client, keys, func() uint64 { return 0 })
	plan := mustRunTool(t, sluice.Path, "rebalance", at, "--by=load", "--duration=1s", "--dry-run")
	stop()
	for _, want := range []string{"Nothing to do.", "is too hot to be helped", `its key "` + keys[0] + `" alone gets 100%`, "100% -> 100%"} {
		if !strings.Contains(plan, want) {
			t.Errorf("the plan for one hot key lacks %q:\n%s", want, plan)
		}
	}
}

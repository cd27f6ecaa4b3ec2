package e2e

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// inBatches sends one command per batch of a thousand numbered items.
func inBatches(t *testing.T, client *redis.Client, items int, send func(pipe redis.Pipeliner, first, end int)) {
	t.Helper()
	for first := 0; first < items; first += 20_000 {
		pipe := client.Pipeline()
		for at := first; at < min(items, first+20_000); at += 1000 {
			send(pipe, at, min(items, at+1000))
		}
		_, err := pipe.Exec(t.Context())
		must(t, err)
	}
}

func fillStrings(t *testing.T, client *redis.Client, prefix string, keys int, text string) {
	t.Helper()
	inBatches(t, client, keys, func(pipe redis.Pipeliner, first, end int) {
		var pairs []string
		for i := first; i < end; i++ {
			pairs = append(pairs, fmt.Sprint(prefix, i), text)
		}
		pipe.MSet(t.Context(), pairs)
	})
}

// awaitResident waits until a server's resident memory is at most limitBytes.
func awaitResident(t *testing.T, server *local.Server, limitBytes int64) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("resident memory is read from /proc")
	}
	testkit.EventuallyNoError(t, "memory returns to the OS", func() error {
		if resident := infoInt(t, server, "used_memory_rss"); resident > limitBytes {
			return fmt.Errorf("%d bytes are resident, want at most %d", resident, limitBytes)
		}
		return nil
	})
}

func TestRefillingRightAfterAFlushNeitherEvictsNorFails(t *testing.T) {
	for _, policy := range []string{"noeviction", "allkeys-lru"} {
		t.Run(policy, func(t *testing.T) {
			server := startSluice(t, "--maxmemory-policy", policy)
			client, ctx := testkit.Client(t, server.Addr()), t.Context()
			fillStrings(t, client, "k", 1_000_000, "v")
			limit := infoInt(t, server, "used_memory") * 105 / 100
			must(t, client.ConfigSet(ctx, "maxmemory", fmt.Sprint(limit)).Err())

			const valueBytes = 50 << 10
			values, text := limit*3/4/valueBytes, strings.Repeat("x", valueBytes)
			pipe := client.Pipeline()
			pipe.FlushAllAsync(ctx)
			for i := range values {
				pipe.Set(ctx, fmt.Sprint(i), text, 0)
			}
			_, err := pipe.Exec(ctx)
			must(t, err)
			if size, evicted := client.DBSize(ctx).Val(), infoInt(t, server, "evicted_keys"); size != values || evicted != 0 {
				t.Errorf("%d of %d keys are there, and %d were evicted", size, values, evicted)
			}
		})
	}
}

func TestResidentMemoryFollowsTheDataDown(t *testing.T) {
	const keys = 1_000_000
	server := startSluice(t)
	client, ctx := testkit.Client(t, server.Addr()), t.Context()
	idle := infoInt(t, server, "used_memory_rss")
	// The tenth that stays must outweigh the 35 MB that the process takes besides.
	fillStrings(t, client, "key:", keys, strings.Repeat("x", 1200))
	full := infoInt(t, server, "used_memory_rss")

	inBatches(t, client, keys, func(pipe redis.Pipeliner, first, end int) {
		var doomed []string
		for i := first; i < end; i++ {
			if rand.IntN(10) > 0 {
				doomed = append(doomed, fmt.Sprint("key:", i))
			}
		}
		pipe.Del(ctx, doomed...)
	})
	awaitResident(t, server, infoInt(t, server, "used_memory")*3/2)

	must(t, client.FlushAll(ctx).Err())
	awaitResident(t, server, idle+full/40)
}

func TestASynchronousFlushOfMillionsCausesNoFailover(t *testing.T) {
	cluster := startCluster(t, 1, 2)
	primary := cluster.Nodes[0]
	client, ctx := testkit.Client(t, primary.Addr()), t.Context()
	fillStrings(t, client, "{tag}", 2_000_000, "v")
	epoch := func() string {
		_, rest, _ := strings.Cut(client.ClusterInfo(ctx).Val(), "cluster_my_epoch:")
		return strings.Fields(rest)[0]
	}
	before := epoch()

	// Only the flush has to fit in the default timeout, not the start and the filling.
	for _, node := range cluster.Nodes {
		call(t, node, "config", "set", "cluster-node-timeout", 1000)
	}
	must(t, client.Do(ctx, "FLUSHALL", "SYNC").Err())
	if used := infoInt(t, primary, "used_memory"); used != 0 {
		t.Errorf("%d bytes are still in use after the reply", used)
	}
	for _, replica := range cluster.Nodes[1:] {
		testkit.Eventually(t, "the replica is empty", func() bool { return infoInt(t, replica, "used_memory") == 0 })
	}
	if must(t, client.Set(ctx, "k", "v", 0).Err()); epoch() != before {
		t.Errorf("the primary's epoch went from %s to %s", before, epoch())
	}
}

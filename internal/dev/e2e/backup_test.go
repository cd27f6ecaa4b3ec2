package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// chainKeys take turns, so that nearly every write goes to another shard than the last.
const chainKeys = 64

func chainKey(n int64) string { return fmt.Sprint("chain:", n%chainKeys) }

// startChain writes 1, 2, 3 and so on, each only when the one before has been acknowledged.
func startChain(t *testing.T, c *local.Cluster) (acknowledged *atomic.Int64) {
	acknowledged = new(atomic.Int64)
	client := testkit.ClusterClient(t, c.Addrs()...)
	ctx, stop := context.WithCancel(context.Background())
	var writing sync.WaitGroup
	writing.Go(func() {
		for ctx.Err() == nil {
			if next := acknowledged.Load() + 1; client.Set(context.Background(), chainKey(next), next, 0).Err() == nil {
				acknowledged.Store(next)
			} else {
				client.ReloadState(ctx)
			}
		}
	})
	t.Cleanup(func() {
		stop()
		writing.Wait()
	})
	testkit.Eventually(t, "a round of the chain", func() bool { return acknowledged.Load() > chainKeys })
	return acknowledged
}

// wantOneMoment demands an unbroken run of values that reaches at least so far.
func wantOneMoment(t *testing.T, client redis.UniversalClient, least int64) {
	t.Helper()
	values, newest := map[int64]bool{}, int64(0)
	for i := range int64(chainKeys) {
		value, err := client.Get(t.Context(), chainKey(i)).Int64()
		must(t, err)
		values[value], newest = true, max(newest, value)
	}
	for value := newest - chainKeys + 1; value <= newest; value++ {
		if !values[value] || newest < least {
			t.Fatalf("the restore ends at %d, lacks %d, and should reach %d", newest, value, least)
		}
	}
}

func TestABackupIsOneMomentDuringAMoveAndAFailover(t *testing.T) {
	t.Parallel()
	c, other := startCluster(t, 3, 1), startCluster(t, 2, 0)
	fillStrings(t, testkit.Client(t, c.Nodes[0].Addr()), "{b}", 20000, "filler") // so that one shard is slower
	acknowledged, restored := startChain(t, c), testkit.ClusterClient(t, other.Addrs()...)
	targetID := clusterID(t, c.Nodes[2])
	for name, disturb := range map[string]func() error{
		"nothing":    func() error { return nil },
		"a move":     func() error { return c.Nodes[0].MigrateSlots(testkit.Context(t), 0, 4000, targetID) },
		"a failover": func() error { c.Nodes[1].Kill(); return nil },
	} {
		disturbed := make(chan error, 1)
		go func() { disturbed <- disturb() }()
		for round := 0; round < 3 || len(disturbed) == 0; round++ {
			dir, before := filepath.Join(t.TempDir(), "backup"), acknowledged.Load()
			t.Log(name, runTool(t, sluice.Path, "backup", "--addr", c.Nodes[2].Addr(), dir).stderr)
			mustRunTool(t, sluice.Path, "restore", "--addr", other.Nodes[0].Addr(), "--replace", dir)
			wantOneMoment(t, restored, before)
			if keys := restored.DBSize(t.Context()).Val(); keys != 20000+chainKeys {
				t.Fatalf("during %s, %d keys came back", name, keys)
			}
		}
		must(t, <-disturbed)
	}
}

func TestABackupHasBothHalvesOfASlotThatMovesKeyByKey(t *testing.T) {
	t.Parallel()
	c, dir := startCluster(t, 2, 0), t.TempDir()
	owner, target := c.Nodes[0], c.Nodes[1]
	slot := fmt.Sprint(call(t, owner, "cluster", "keyslot", "{b}"))
	call(t, owner, "mset", "{b}stays", "old", "{b}moved", "old")
	call(t, owner, "function", "load", "#!lua name=lib\nredis.register_function('one', function() return 1 end)")
	call(t, target, "cluster", "setslot", slot, "importing", clusterID(t, owner))
	call(t, owner, "cluster", "setslot", slot, "migrating", clusterID(t, target))
	call(t, owner, "migrate", local.Loopback, target.Port, "{b}moved", 0, 60000)
	must(t, testkit.ClusterClient(t, c.Addrs()...).Set(t.Context(), "{b}moved", "new", 0).Err())
	mustRunTool(t, sluice.Path, "backup", "--addr", owner.Addr(), dir)
	if said := mustRunTool(t, sluice.Path, "check", dir); !strings.Contains(said, "OK, a backup of 2 keys of 2 shards") {
		t.Errorf("check says %s", said)
	}
	lone := startSluice(t)
	mustRunTool(t, sluice.Path, "restore", "--addr", lone.Addr(), dir)
	says(t, lone, "mget {b}stays {b}moved", "[old new]")
	says(t, lone, "fcall one 0", "1")

	t.Run("Redis loads a file", func(t *testing.T) {
		file, err := os.ReadFile(filepath.Join(dir, "shard-1.rdb"))
		must(t, err)
		oracle := startRedisIn(t, dirWithDump(t, file))
		says(t, oracle, "get {b}stays", "old")
		says(t, oracle, "fcall one 0", "1")
	})
}

func TestABackupThatStallsLetsClientsGoOnAndIsRefused(t *testing.T) {
	t.Parallel()
	node := startCluster(t, 1, 0).Nodes[0]
	tool := nodetest.Dial(t, node.Addr())
	tool.Want("SLUICE BACKUP 2", "-ERR this node speaks version 1 of the backup protocol")
	tool.Want("SLUICE BACKUP 1", "READY")
	step := func(word string) string {
		_, err := tool.Write([]byte(word + "\r\n"))
		must(t, err)
		return tool.Receive()
	}
	if reply := step("CUT"); reply != "HELD" {
		t.Fatal(reply)
	}
	says(t, node, "set k v", "OK")
	if reply := step("RELEASE"); reply != "-TRYAGAIN the hold on replies ran out" {
		t.Fatal(reply)
	}
}

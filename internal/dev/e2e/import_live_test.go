package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/follow"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/source"
)

const busyKeys = 300

// startApplication sends writes that a repeat or a loss would show in. It returns a function
// that waits for some more of them, and one that stops them.
func startApplication(t *testing.T, client *redis.ClusterClient) (awaitWrites, stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var done atomic.Int64
	var writing sync.WaitGroup
	writing.Go(func() {
		for ctx.Err() == nil {
			i := rand.IntN(busyKeys)
			commands := [][]any{
				{"incr", fmt.Sprint("counter:", i)}, {"rpush", fmt.Sprint("list:", i), rand.Int()}, {"lpop", fmt.Sprint("list:", i)},
				{"hincrby", "{b}big", i, 1}, {"del", fmt.Sprint("counter:", i)}, {"set", fmt.Sprint("brief:", i), i, "px", 50},
				{"lmove", fmt.Sprint("list:", i), fmt.Sprintf("{list:%d}:done", i), "left", "right"},
			}
			if err := client.Do(context.Background(), commands[rand.IntN(len(commands))]...).Err(); err == nil {
				done.Add(1)
			} else if err != redis.Nil { //nolint:errorlint // go-redis returns it bare
				client.ReloadState(ctx)
			}
			time.Sleep(200 * time.Microsecond)
		}
	})
	stop = func() {
		cancel()
		writing.Wait()
	}
	t.Cleanup(stop)
	return func() {
		t.Helper()
		enough := done.Load() + 500
		testkit.Eventually(t, "more writes", func() bool { return done.Load() >= enough })
	}, stop
}

func TestARedisClusterMovesInWhileItIsWrittenReshardedAndFailedOver(t *testing.T) {
	t.Parallel()
	testkit.NeedTool(t, "redis-cli")
	from := testkit.StartCluster(t, local.ClusterOptions{
		Program: testkit.Redis(t), Shards: 3, Replicas: 1, Spares: 1, Args: withNodeTimeout("--repl-diskless-sync-delay", "0"),
	})
	to, ctx := startCluster(t, 2, 1), t.Context()
	source := testkit.ClusterClient(t, from.Addrs()...)
	call(t, from.Nodes[0], "eval", "for i = 1, 20000 do redis.call('hset', KEYS[1], 'f' .. i, redis.sha1hex(i)) end return 1", 1, "{b}big")
	_, err := source.Pipelined(ctx, func(p redis.Pipeliner) error {
		for i := range 5000 {
			p.Set(ctx, fmt.Sprint("idle:", i), i, 0)
		}
		return nil
	})
	must(t, err)
	awaitWrites, stopWrites := startApplication(t, source)
	importing := startBackground(t, sluice.Path, "import", "--addr", to.Nodes[0].Addr(), "--from", from.Nodes[1].Addr(), "--follow")
	importing.awaitOutput(t, "Following 3 of 3 shards: lag")

	// The spare is a new shard. Slot 3300 has the big hash.
	must(t, from.Nodes[0].MoveFirstSlots(testkit.Context(t), from.Nodes[6], 200))
	moveKeyByKey(t, from.Nodes[0], from.Nodes[2], 3300)
	awaitWrites()
	must(t, from.Nodes[3].Promote(testkit.Context(t)))
	to.Nodes[0].Kill()
	awaitWrites()
	from.Nodes[1].Kill()
	awaitPrimary(t, from.Nodes[4])
	awaitWrites()
	stopWrites()
	importing.awaitOutput(t, "it is safe to switch")
	importing.stop(t, syscall.SIGINT)
	t.Log(importing.output())

	verify := []string{"verify", "--addr", to.Nodes[1].Addr(), "--against", from.Nodes[2].Addr()}
	mustRunTool(t, sluice.Path, verify...)
	source, target := testkit.ClusterClient(t, from.Nodes[2].Addr()), testkit.ClusterClient(t, to.Nodes[1].Addr())
	for i := range busyKeys {
		for _, read := range [][]any{{"get", fmt.Sprint("counter:", i)}, {"lrange", fmt.Sprint("list:", i), 0, -1}, {"hget", "{b}big", i}, {"get", fmt.Sprint("idle:", i)}} {
			if got, want := replyText(target.Do(ctx, read...)), replyText(source.Do(ctx, read...)); got != want {
				t.Fatalf("%v is %s, and %s on Redis", read, got, want)
			}
		}
	}
	must(t, target.HSet(ctx, "{b}big", "f12345", "other").Err())
	if result := runTool(t, sluice.Path, verify...); result.exitCode != 1 || !strings.Contains(result.stdout, `"{b}big" has another value`) {
		t.Errorf("after one field has changed: %v", result)
	}
}

func TestAnImportStopsIfAWholeShardOfTheTargetRestarts(t *testing.T) {
	t.Parallel()
	from, to := startSluice(t), startCluster(t, 1, 1)
	call(t, from, "set", "k", "v")
	restart := sync.OnceFunc(func() {
		for _, node := range to.Nodes {
			node.Kill()
		}
		for _, node := range to.Nodes {
			if err := node.Launch(); err != nil {
				t.Error(err)
			}
		}
	})
	_, err := follow.Run(testkit.Context(t), follow.Options{
		From: source.Side{Addr: from.Addr()}, To: source.Side{Addr: to.Nodes[0].Addr()}, DB: importer.AllDatabases,
		Stop: make(chan struct{}), Note: func(string) {},
		OnStatus: func(s follow.Status) {
			if s.LagMs >= 0 {
				restart()
			}
		},
	})
	if !errors.Is(err, importer.ErrKeysLost) {
		t.Errorf("got %v", err)
	}
}

func moveKeyByKey(t *testing.T, from, to *local.Server, slot int) {
	call(t, to, "cluster", "setslot", slot, "importing", clusterID(t, from))
	call(t, from, "cluster", "setslot", slot, "migrating", clusterID(t, to))
	for _, key := range call(t, from, "cluster", "getkeysinslot", slot, 1000).([]any) {
		call(t, from, "migrate", local.Loopback, to.Port, key, 0, 60000)
	}
	for _, node := range []*local.Server{to, from} {
		call(t, node, "cluster", "setslot", slot, "node", clusterID(t, to))
	}
}

func TestEachSideOfAnImportHasItsOwnPasswordAndTLS(t *testing.T) {
	t.Parallel()
	certificates, port := testkit.NewCertificates(t), fmt.Sprint(testkit.Port(t))
	from, to := startSluice(t, append(certificates.Args(), "--tls-port", port)...), startSluice(t)
	call(t, from, "set", "k", "v")
	call(t, from, "acl", "setuser", "reader", "on", ">theirs", "~*", "+@all")
	call(t, to, "acl", "setuser", "writer", "on", ">ours", "~*", "+@all")
	run := func(tool, side, password string) outcome {
		return runTool(t, sluice.Path, tool, "--json", "--addr", to.Addr(), "--user", "writer", "--password", "ours", side, local.Loopback+":"+port,
			side+"-user", "reader", side+"-password", password, side+"-cacert", certificates.CAFile, side+"-cert", certificates.CertFile, side+"-key", certificates.KeyFile)
	}
	if result := run("import", "--from", "wrong"); result.exitCode != 1 || !strings.Contains(result.stderr, "WRONGPASS") {
		t.Errorf("with a wrong password: %v", result)
	}
	if result := run("import", "--from", "theirs"); result.exitCode != 0 || !strings.Contains(result.stdout, `"keys": 1`) {
		t.Errorf("import: %v", result)
	}
	if result := run("verify", "--against", "theirs"); result.exitCode != 0 || !strings.Contains(result.stdout, `"equal": true`) {
		t.Errorf("verify: %v", result)
	}
}

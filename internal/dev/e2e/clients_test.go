package e2e

import (
	"bufio"
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/hibiken/asynq"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/node/clustertest"
)

const debianPython = "/usr/bin/python3"

// numberedWriter is a client library that writes "name:0", "name:1", ... in order.
type numberedWriter struct {
	name    string
	written atomic.Int64
	stop    func()
}

// startNumberedWriter repeats each write until it succeeds and reads back.
func startNumberedWriter(t *testing.T, name string, write func(ctx context.Context, key, text string) (readBack string, err error)) *numberedWriter {
	ctx, cancel := context.WithCancel(t.Context())
	w := &numberedWriter{name: name}
	var work sync.WaitGroup
	work.Go(func() {
		for tick := time.Tick(2 * time.Millisecond); ctx.Err() == nil; <-tick {
			text := strconv.FormatInt(w.written.Load(), 10)
			if got, err := write(ctx, name+":"+text, text); err == nil && got == text {
				w.written.Add(1)
			} else if err == nil {
				t.Errorf("%s read %q back after writing %q", name, got, text)
			}
		}
	})
	w.stop = func() { cancel(); work.Wait() }
	t.Cleanup(w.stop)
	return w
}

func startPythonWriter(t *testing.T, addrs []string) *numberedWriter {
	if exec.Command(debianPython, "-c", "import redis.cluster").Run() != nil {
		testkit.Missing(t, "python3-redis")
	}
	python := exec.CommandContext(t.Context(), debianPython, append([]string{"testdata/cluster_client.py"}, addrs...)...)
	python.Stderr = t.Output()
	stdin, err := python.StdinPipe()
	must(t, err)
	stdout, err := python.StdoutPipe()
	must(t, err)
	must(t, python.Start())
	w := &numberedWriter{name: "redis-py"}
	var reading sync.WaitGroup
	reading.Go(func() {
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			w.written.Add(1)
		}
	})
	w.stop = sync.OnceFunc(func() {
		stdin.Close()
		reading.Wait()
		if err := python.Wait(); err != nil && !t.Failed() {
			t.Errorf("redis-py: %v", err)
		}
	})
	t.Cleanup(w.stop)
	return w
}

func moveSlots(t *testing.T, slotRange string, to *local.Server) {
	t.Helper()
	mustRunTool(t, sluice.Path, "migrate", "--addr", to.Addr(), "--slots", slotRange, "--to", to.Addr())
}

func TestClientLibrariesWorkThroughASlotMoveAndAFailover(t *testing.T) {
	cluster := startCluster(t, 3, 1)
	goRedis := testkit.ClusterClient(t, cluster.Addrs()...)
	cached, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: cluster.Addrs()})
	must(t, err)
	t.Cleanup(cached.Close)
	writers := []*numberedWriter{
		startPythonWriter(t, cluster.Addrs()),
		startNumberedWriter(t, "go-redis", func(ctx context.Context, key, text string) (string, error) {
			if err := goRedis.Set(ctx, key, text, 0).Err(); err != nil {
				return "", err
			}
			return goRedis.Get(ctx, key).Result()
		}),
		startNumberedWriter(t, "rueidis", func(ctx context.Context, key, text string) (string, error) {
			// The first read caches the key's absence, so the second needs the invalidation.
			cached.DoCache(ctx, cached.B().Get().Key(key).Cache(), time.Hour)
			if err := cached.Do(ctx, cached.B().Set().Key(key).Value(text).Build()).Error(); err != nil {
				return "", err
			}
			return cached.DoCache(ctx, cached.B().Get().Key(key).Cache(), time.Hour).ToString()
		}),
	}
	awaitProgress := func() {
		for _, w := range writers {
			goal := w.written.Load() + 100
			testkit.Eventually(t, w.name+" goes on writing", func() bool { return w.written.Load() >= goal })
		}
	}
	awaitProgress()
	moveSlots(t, "0-3000", cluster.Nodes[1])
	awaitProgress()
	cluster.Nodes[1].Kill()
	awaitProgress()

	for _, w := range writers {
		w.stop()
		reads, err := goRedis.Pipelined(t.Context(), func(pipe redis.Pipeliner) error {
			for i := range w.written.Load() {
				pipe.Get(t.Context(), fmt.Sprint(w.name, ":", i))
			}
			return nil
		})
		must(t, err)
		for i, read := range reads {
			if got := read.(*redis.StringCmd).Val(); got != strconv.Itoa(i) {
				t.Fatalf("%s:%d holds %q", w.name, i, got)
			}
		}
	}
}

func TestAJobQueueAndALockWorkUnchanged(t *testing.T) {
	const jobs = 200
	cluster := clustertest.Start(t, clustertest.Replicas(0), clustertest.Args(withNodeTimeout("--appendonly", "no")...))
	client := testkit.ClusterClient(t, cluster.Addrs()...)
	locks := redsync.New(goredis.NewPool(client))
	must(t, client.Set(t.Context(), "done", 0, 0).Err())

	connection := asynq.RedisClusterClientOpt{Addrs: cluster.Addrs(), ReadTimeout: testkit.Patience}
	workers := asynq.NewServer(connection, asynq.Config{
		Concurrency: 4, Queues: map[string]int{"mail": 1, "reports": 1}, LogLevel: asynq.ErrorLevel,
		TaskCheckInterval: 10 * time.Millisecond, DelayedTaskCheckInterval: 100 * time.Millisecond,
	})
	// Each job reads and writes a counter in two steps, so only the lock keeps it right.
	must(t, workers.Start(asynq.HandlerFunc(func(ctx context.Context, _ *asynq.Task) error {
		lock := locks.NewMutex("lock", redsync.WithTries(10_000), redsync.WithRetryDelay(time.Millisecond), redsync.WithExpiry(testkit.Patience))
		if err := lock.LockContext(ctx); err != nil {
			return err
		}
		done, err := client.Get(ctx, "done").Int()
		if err == nil {
			err = client.Set(ctx, "done", done+1, 0).Err()
		}
		if unlocked, unlockErr := lock.UnlockContext(ctx); !unlocked {
			t.Errorf("the lock was lost: %v", unlockErr)
		}
		return err
	})))
	defer workers.Shutdown()

	producer := asynq.NewClient(connection)
	defer producer.Close()
	for i := range jobs {
		_, err := producer.Enqueue(asynq.NewTask("count", nil), asynq.Queue([]string{"mail", "reports"}[i%2]), asynq.ProcessIn(time.Duration(i%3)*time.Second/2))
		must(t, err)
	}
	inspector := asynq.NewInspector(connection)
	defer inspector.Close()
	testkit.Eventually(t, "every job has been processed", func() bool {
		mail, mailErr := inspector.GetQueueInfo("mail")
		reports, reportsErr := inspector.GetQueueInfo("reports")
		return mailErr == nil && reportsErr == nil && mail.ProcessedTotal+reports.ProcessedTotal == jobs
	})
	if done := client.Get(t.Context(), "done").Val(); done != strconv.Itoa(jobs) {
		t.Errorf("%d jobs counted to %s", jobs, done)
	}
}

func TestMessagesCrossTheClusterAndShardChannelsFollowTheirSlot(t *testing.T) {
	cluster := clustertest.Start(t, clustertest.Shards(2), clustertest.Args(withNodeTimeout()...))
	dial := func(node *clustertest.Node) *nodetest.Conn { return nodetest.Dial(t, node.Addr()) }
	const slot = "5061" // of lowKey
	owner, err := cluster.Primary(t.Context(), lowKey)
	must(t, err)
	replicas, err := cluster.Replicas(t.Context(), lowKey)
	must(t, err)
	other := cluster.Nodes()[1]

	far, near := dial(other), dial(replicas[0])
	far.Want("PSUBSCRIBE b*", "[psubscribe b* 1]")
	near.Want("SSUBSCRIBE "+lowKey, "[ssubscribe bar 1]")
	dial(owner).Want("PUBLISH "+lowKey+" everywhere", "0")
	far.WantNext("[pmessage b* bar everywhere]")
	dial(owner).Want("SPUBLISH "+lowKey+" here", "0")
	near.WantNext("[smessage bar here]")
	dial(other).Want("SPUBLISH "+lowKey+" misplaced", "-MOVED "+slot+" "+owner.Addr())

	must(t, cluster.MoveSlots(t.Context(), clustertest.Slot(lowKey), clustertest.Slot(lowKey), other))
	near.WantNext("[sunsubscribe bar 0]")
	near.Want("SSUBSCRIBE "+lowKey, "-MOVED "+slot+" "+other.Addr())
}

func TestALongScriptInAClusterHoldsOnlyItsSlot(t *testing.T) {
	node := clustertest.Start(t, clustertest.Shards(2), clustertest.Replicas(0), clustertest.Args(withNodeTimeout("--busy-reply-threshold", "10")...)).Nodes()[0]
	runaway, other := nodetest.Dial(t, node.Addr()), nodetest.Dial(t, node.Addr())
	const elsewhere = "b" // in another slot of the same node
	// A script that computes a key may use any in its slot.
	runaway.Send(`EVAL "redis.call('get', '{' .. KEYS[1] .. '}') while true do end" 1 ` + lowKey)
	testkit.Eventually(t, "its slot is busy", func() bool { return other.Do("GET {bar}neighbour")[0] == '-' })
	other.Want(`EVAL "return redis.call('incr', '{b}undeclared')" 1 `+elsewhere, "1")
	other.Want(`EVAL "return redis.call('incr', 'b')" 0`, "1")
	other.Want(`EVAL "return redis.pcall('get', 'foo')" 0`, "-ERR Script attempted to access a non local key in a cluster node")
	other.Want(`EVAL "#!lua\nreturn redis.pcall('get', 'f')" 1 `+elsewhere, "-ERR Script attempted to access keys that do not hash to the same slot")
	other.Want("SCRIPT KILL", "OK")
	runaway.WantNext("-ERR Script killed by user...")
}

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/slots"
)

// movingKey is a set to which a ledger adds one number after another.
const movingKey = "{moving}ledger"

var movingSlot = int(slots.ForKey([]byte(movingKey)))

// ledger writes to movingKey at whichever node takes the write, and remembers
// every acknowledgement. It also asks nodes that a real client would have left.
type ledger struct {
	mu           sync.Mutex
	acknowledged []any
	stopping     atomic.Bool
	writers      sync.WaitGroup
}

func startLedger(t *testing.T, c *local.Cluster) *ledger {
	l := &ledger{}
	var next atomic.Int64
	for _, node := range c.Nodes {
		client := testkit.Client(t, node.Addr())
		l.writers.Go(func() {
			for !l.stopping.Load() {
				n := next.Add(1)
				if client.SAdd(t.Context(), movingKey, n).Err() == nil {
					l.mu.Lock()
					l.acknowledged = append(l.acknowledged, n)
					l.mu.Unlock()
				}
				time.Sleep(2 * time.Millisecond) // the pace of the load, not a wait
			}
		})
	}
	t.Cleanup(func() {
		l.stopping.Store(true)
		c.Kill()
		l.writers.Wait()
	})
	return l
}

func (l *ledger) entries() []any {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.acknowledged)
}

// verify waits for new writes, and then checks that owner has every acknowledged one.
func (l *ledger) verify(t *testing.T, owner *local.Server) {
	t.Helper()
	before := len(l.entries())
	testkit.Eventually(t, "more writes", func() bool { return len(l.entries()) > before+5 })
	entries := l.entries()
	present, err := owner.Do(testkit.Context(t), append([]any{"SMISMEMBER", movingKey}, entries...)...).Int64Slice()
	must(t, err)
	if lost := slices.Index(present, 0); lost >= 0 {
		t.Fatalf("the acknowledged write %v is lost", entries[lost])
	}
}

// shardOfSlot waits for a slot to have a primary and a replica.
func shardOfSlot(t *testing.T, c *local.Cluster, slot int) (primary, replica *local.Server) {
	t.Helper()
	testkit.EventuallyNoError(t, fmt.Sprint("the shard of slot ", slot), func() error {
		found, replicas, err := c.Shard(testkit.Context(t), slot)
		if err == nil && len(replicas) == 0 {
			return errors.New("it has no replica")
		} else if err == nil {
			primary, replica = found, replicas[0]
		}
		return err
	})
	return primary, replica
}

// moveStatus returns a node's line on one move.
func moveStatus(server *local.Server, id string) string {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return fmt.Sprint(server.Do(ctx, "CLUSTER", "MIGRATION", "STATUS", "ID", id).Val())
}

// awaitMoveStatus gives up if the move fails.
func awaitMoveStatus(t *testing.T, server *local.Server, id string, accept func(status string) bool) {
	t.Helper()
	testkit.EventuallyNoError(t, "the move to get on", func() error {
		switch status := moveStatus(server, id); {
		case strings.Contains(status, "state failed"):
			return local.GiveUp(errors.New(status))
		case accept(status):
			return nil
		default:
			return errors.New(status)
		}
	})
}

// beginPausedMove returns the id of a move that waits at a step.
func beginPausedMove(t *testing.T, source, target *local.Server, step string) string {
	t.Helper()
	says(t, source, "debug migration-pause "+step, "OK")
	id, err := target.Do(testkit.Context(t), "CLUSTER", "MIGRATION", "IMPORT", movingSlot, movingSlot).Text()
	must(t, err)
	awaitPausedMove(t, source, step)
	return id
}

func awaitPausedMove(t *testing.T, source *local.Server, step string) {
	t.Helper()
	testkit.Eventually(t, "the move to reach "+step, func() bool {
		return strings.Contains(fmt.Sprint(source.Do(testkit.Context(t), "CLUSTER", "GETSLOTMIGRATIONS").Val()), step+" message paused")
	})
}

// fault is one cell of the matrix.
type fault struct{ how, victim, step string }

var moveSteps = []string{"connecting", "copying", "catching-up", "holding", "committing", "cleaning-up"}

// faults returns all 60 under SLUICE_TEST_MATRIX=1. Otherwise the two primaries
// are killed at every step and frozen during the handover, and the other victims
// meet each fault once.
func faults() (all []fault) {
	for _, step := range moveSteps {
		for _, how := range []string{"kill", "freeze"} {
			for _, victim := range []string{"source", "target", "source's replica", "target's replica", "Raft leader"} {
				usual := step == "committing" && how == "kill" || step == "holding" && how == "freeze"
				if victim == "source" || victim == "target" {
					usual = how == "kill" || slices.Index(moveSteps, step) >= slices.Index(moveSteps, "holding")
				}
				if usual || os.Getenv("SLUICE_TEST_MATRIX") == "1" {
					all = append(all, fault{how, victim, step})
				}
			}
		}
	}
	return all
}

func TestAMoveSurvivesAFailureAtAnyStep(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 1, "--enable-debug-command", "yes", "--big-key-bytes", "16kb")
	owner, _ := shardOfSlot(t, c, movingSlot)
	const fields = 5000
	must(t, owner.Do(testkit.Context(t), hashCommand("{moving}hash", 0, fields)...).Err())
	l := startLedger(t, c)
	for _, f := range faults() {
		passed := t.Run(fmt.Sprintf("%s the %s at %s", f.how, f.victim, f.step), func(t *testing.T) {
			owner := f.stage(t, c)
			l.verify(t, owner)
			says(t, owner, "hlen {moving}hash", fmt.Sprint(fields))
		})
		if !passed {
			return
		}
	}
}

func hashCommand(key string, first, count int) []any {
	args := []any{"HSET", key}
	for i := first; i < first+count; i++ {
		args = append(args, fmt.Sprintf("field:%010d", i), "0123456789abcdef")
	}
	return args
}

// stage moves movingSlot to the next shard through the fault, heals the cluster,
// checks that one shard has the slot and no other any memory, and returns its primary.
func (f fault) stage(t *testing.T, c *local.Cluster) *local.Server {
	source, sourceReplica := shardOfSlot(t, c, movingSlot)
	landmark := 0 // a slot of the target's shard
	if first, _ := shardOfSlot(t, c, 0); first == source {
		landmark = slots.Count - 1
	}
	target, targetReplica := shardOfSlot(t, c, landmark)
	id := beginPausedMove(t, source, target, f.step)

	victim := map[string]*local.Server{"source": source, "target": target, "source's replica": sourceReplica, "target's replica": targetReplica}[f.victim]
	testkit.Eventually(t, "a Raft leader", func() bool {
		for _, node := range c.Nodes {
			if victim == nil && clusterField(t, node, "raft_leader") == clusterID(t, node) {
				victim = node
			}
		}
		return victim != nil
	})
	if f.how == "kill" {
		victim.Kill()
	} else {
		freeze(t, victim)
	}
	// A frozen source finds this waiting when it wakes, and goes on with its old attempt.
	var resuming sync.WaitGroup
	defer resuming.Wait()
	defer victim.Thaw()
	resuming.Go(func() { source.Do(testkit.Context(t), "DEBUG", "MIGRATION-PAUSE", "NONE") })

	witness := targetReplica
	if witness == victim {
		witness = target
	}
	// A target's shard that is a node short takes no more slots until that node is back.
	awaitMoveStatus(t, witness, id, func(status string) bool {
		isShort := (victim == target || victim == targetReplica) && clusterField(t, witness, "my_in_sync_nodes") == "1"
		return isShort || strings.Contains(status, "state completed")
	})
	if heir := map[*local.Server]*local.Server{source: sourceReplica, target: targetReplica}[victim]; heir != nil {
		awaitPrimary(t, heir)
	}
	if f.how == "kill" {
		must(t, victim.Restart(testkit.Context(t)))
	} else {
		victim.Thaw()
	}
	resuming.Wait()
	awaitMoveStatus(t, witness, id, func(status string) bool { return strings.Contains(status, "state completed") })
	awaitReady(t, c)

	owner, replica := shardOfSlot(t, c, movingSlot)
	if owner != target && owner != targetReplica {
		t.Fatalf("the slot is at %s", owner.Addr())
	}
	for _, node := range c.Nodes {
		testkit.Eventually(t, node.Addr()+" to free its memory", func() bool {
			if node == owner || node == replica {
				return infoInt(t, node, "frozen_views")+infoInt(t, node, "used_memory_overhead") == 0
			}
			return infoInt(t, node, "used_memory") == 0
		})
	}
	return owner
}

// Without replicas nothing can fail over, so the job has to settle by itself.
func TestATargetThatFreezesDuringTheHandoverWakesToOneOutcome(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 0, "--enable-debug-command", "yes")
	l := startLedger(t, c)
	for _, step := range []string{"holding", "committing"} {
		source, _, err := c.Shard(testkit.Context(t), movingSlot)
		must(t, err)
		target := c.Nodes[(slices.Index(c.Nodes, source)+1)%len(c.Nodes)]
		id := beginPausedMove(t, source, target, step)
		freeze(t, target)
		says(t, source, "debug migration-pause none", "OK")
		if step == "holding" {
			l.verify(t, source) // the source has let go, since it had proposed nothing
		} else {
			eventuallySays(t, source, "scard "+movingKey, "MOVED")
		}
		target.Thaw()
		testkit.Eventually(t, "the move to succeed", func() bool { return strings.Contains(moveStatus(target, id), "state completed") })
		l.verify(t, target)
		awaitReady(t, c)
	}
}

func TestASourceInDoubtKeepsHolding(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 0, "--enable-debug-command", "yes")
	// The source is made the Raft leader, whose proposals are certain to reach a log.
	var source *local.Server
	testkit.Eventually(t, "a Raft leader", func() bool {
		i := slices.IndexFunc(c.Nodes, func(n *local.Server) bool { return clusterField(t, n, "raft_leader") == clusterID(t, n) })
		source = c.Nodes[max(i, 0)]
		return i >= 0
	})
	mustRunTool(t, sluice.Path, "migrate", "--addr", source.Addr(), "--slots", fmt.Sprint(movingSlot), "--to", source.Addr())
	others := slices.DeleteFunc(slices.Clone(c.Nodes), func(n *local.Server) bool { return n == source })
	l := startLedger(t, c)
	l.verify(t, source)
	id := beginPausedMove(t, source, others[0], "committing")
	freeze(t, others...)
	says(t, source, "debug migration-pause none", "OK")
	testkit.Eventually(t, "the source to be in doubt", func() bool { return strings.Contains(source.Log(), "holding the slots until") })

	held := nodetest.Dial(t, source.Addr())
	held.Send("SCARD " + movingKey)
	must(t, held.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
	if _, err := held.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a request in doubt was not held: %v", err)
	}
	for _, node := range others {
		node.Thaw()
	}
	testkit.Eventually(t, "the move to succeed", func() bool { return strings.Contains(moveStatus(others[0], id), "state completed") })
	l.verify(t, others[0])
}

func TestAMoveToADeadShardEndsWithAReason(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 0, "--enable-debug-command", "yes")
	source, _, err := c.Shard(testkit.Context(t), movingSlot)
	must(t, err)
	target := c.Nodes[(slices.Index(c.Nodes, source)+1)%len(c.Nodes)]
	l := startLedger(t, c)
	id, targetID := beginPausedMove(t, source, target, "holding"), clusterID(t, target)
	// The source looks for its target for ten node timeouts.
	says(t, source, "config set cluster-node-timeout 1000", "OK")
	target.Kill()
	says(t, source, "debug migration-pause none", "OK")
	l.verify(t, source)
	testkit.Eventually(t, "the move to fail", func() bool {
		return strings.Contains(moveStatus(source, id), "state failed last_error the target could not be reached")
	})
	says(t, source, "config set cluster-node-timeout "+nodeTimeoutMs, "OK")
	l.verify(t, source)

	// The dead shard cannot say that a slot is empty, so taking one needs a second step.
	slot := slices.Index(c.Nodes, target)*slots.Count/len(c.Nodes) + 100
	assign := fmt.Sprint("cluster setslot ", slot, " node ", clusterID(t, source))
	says(t, source, assign, fmt.Sprint("ERR node ", targetID, " owns slot ", slot, " and may still hold keys"))
	says(t, source, fmt.Sprint("cluster delslots ", slot, " force"), "OK")
	says(t, source, assign, "OK")
}

// Under SLUICE_TEST_MATRIX=1, which needs a quiet machine, the hash has 3M fields and
// 300 MB, and the node timeout is the default. Otherwise the hash has a tenth of that.
func TestAHugeHashMovesUnderAFloodOfWritesWithNoFailover(t *testing.T) {
	fields, timeoutMs := 300_000, nodeTimeoutMs
	if os.Getenv("SLUICE_TEST_MATRIX") == "1" {
		fields, timeoutMs = 10*fields, "1000"
	}
	c := startCluster(t, 2, 1, "--cluster-node-timeout", timeoutMs)
	source, _ := shardOfSlot(t, c, movingSlot)
	target := c.Nodes[1-slices.Index(c.Nodes, source)]
	client, padding := testkit.ClusterClient(t, source.Addr()), strings.Repeat("x", 84)
	for first := 0; first < fields; first += 10_000 {
		args := hashCommand("{moving}hash", first, 10_000)
		for i := 3; i < len(args); i += 2 {
			args[i] = padding
		}
		must(t, client.Do(t.Context(), args...).Err())
	}
	epoch := clusterField(t, source, "current_epoch")

	var increments atomic.Int64
	var stopping atomic.Bool
	var flood sync.WaitGroup
	for range 4 {
		flood.Go(func() {
			for !stopping.Load() {
				commands, err := client.Pipelined(t.Context(), func(p redis.Pipeliner) error {
					for range 200 {
						p.HIncrBy(t.Context(), "{moving}hash", "counter", 1)
					}
					return nil
				})
				if increments.Add(int64(len(commands))); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	testkit.Eventually(t, "the flood", func() bool { return increments.Load() > 0 })
	start, before := time.Now(), increments.Load()
	result := runTool(t, sluice.Path, "migrate", "--addr", source.Addr(), "--slots", fmt.Sprint(movingSlot), "--to", target.Addr())
	took := time.Since(start)
	t.Logf("the move took %v, under %.0f writes a second", took, float64(increments.Load()-before)/took.Seconds())
	stopping.Store(true)
	flood.Wait()
	if result.exitCode != 0 || !strings.Contains(result.stdout, `Big key "{moving}hash": hash`) {
		t.Fatal(result)
	}
	says(t, target, "hlen {moving}hash", fmt.Sprint(fields+1))
	if got := replyText(target.Do(t.Context(), "HGET", "{moving}hash", "counter")); got != fmt.Sprint(increments.Load()) {
		t.Errorf("the target counts %s of %d increments", got, increments.Load())
	}
	if now := clusterField(t, source, "current_epoch"); now != epoch {
		t.Errorf("the epoch went from %s to %s", epoch, now)
	}
}

package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/reshard"
)

const spreadKeys, spreadFields = 3000, 20_000

// spread writes small keys to all slots, and a big hash to movingSlot. It returns
// a function that reads them back.
func spread(t *testing.T, seed *local.Server) (verify func()) {
	each := func(command func(redis.Pipeliner, string)) {
		t.Helper()
		_, err := testkit.ClusterClient(t, seed.Addr()).Pipelined(t.Context(), func(p redis.Pipeliner) error {
			for i := range spreadKeys {
				command(p, fmt.Sprint("key:", i))
			}
			return nil
		})
		must(t, err)
	}
	each(func(p redis.Pipeliner, key string) { p.Set(t.Context(), key, key, 0) })
	must(t, testkit.ClusterClient(t, seed.Addr()).Do(t.Context(), hashCommand("{moving}hash", 0, spreadFields)...).Err())
	return func() {
		t.Helper()
		each(func(p redis.Pipeliner, key string) { p.Get(t.Context(), key) }) // a missing key is an error
		client := testkit.ClusterClient(t, seed.Addr())
		if fields, keys := client.HLen(t.Context(), "{moving}hash").Val(), client.DBSize(t.Context()).Val(); fields != spreadFields || keys != spreadKeys+1 {
			t.Fatalf("the cluster has %d keys, and the hash %d fields", keys, fields)
		}
	}
}

// toolResult is what the tools print under --json.
type toolResult struct {
	Moves    []reshard.Move
	Steps    []reshard.Step
	Warnings []string
	Error    string
}

func runReshardTool(t *testing.T, wantExit int, args ...string) (result toolResult) {
	t.Helper()
	run := runTool(t, sluice.Path, append(args, "--json")...)
	if err := json.Unmarshal([]byte(run.stdout), &result); err != nil || run.exitCode != wantExit {
		t.Fatalf("sluice %q: %v: %v", args, err, run)
	}
	return result
}

func slotCounts(t *testing.T, server *local.Server) (counts []int) {
	t.Helper()
	cluster := reshard.Open([]string{server.Addr()}, client.Access{})
	defer cluster.Close()
	layout, err := cluster.Layout(testkit.Context(t))
	must(t, err)
	for _, shard := range layout {
		counts = append(counts, shard.Slots.Len())
	}
	return counts
}

func TestTheExampleScriptsScaleOutAndIn(t *testing.T) {
	t.Parallel()
	c, fresh := startCluster(t, 2, 0), startLoneNodes(t, 2)
	seed := c.Nodes[0]
	verify := spread(t, seed)
	for _, script := range []struct {
		name   string
		counts []int
		nodes  string
	}{{"scale-out.sh", []int{5461, 5461, 5462}, "4"}, {"scale-in.sh", []int{8192, 8192}, "2"}} {
		args := slices.Concat([]string{"SLUICE=" + sluice.Path, "sh", filepath.Join(testkit.ModuleRoot(t), "examples", script.name), seed.Addr()}, fresh.Addrs())
		mustRunTool(t, "env", args...)
		if counts := slices.Sorted(slices.Values(slotCounts(t, seed))); !slices.Equal(counts, script.counts) {
			t.Fatalf("after %s the shards have %v slots", script.name, counts)
		}
		awaitClusterField(t, seed, "known_nodes", script.nodes)
		verify()
		if again := mustRunTool(t, "env", args...); strings.ReplaceAll(again, "Nothing to do.\n", "") != "" {
			t.Errorf("%s a second time:\n%s", script.name, again)
		}
	}
}

func TestToolsPlanRefuseAndReport(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 1)
	source, sourceReplica := shardOfSlot(t, c, movingSlot)
	target := c.Nodes[1-slices.Index(c.Nodes, source)]
	verify, at, slot := spread(t, source), "--addr="+source.Addr(), fmt.Sprint("--slots=", movingSlot)

	plan := runReshardTool(t, 0, "drain", at, "--node", source.Addr(), "--dry-run")
	if m := plan.Moves[0]; len(plan.Moves) != 1 || m.Slots.Len() != 8192 || m.Keys < spreadKeys/3 || m.BigKeys[0].Elements != spreadFields {
		t.Errorf("the plan is %+v", plan)
	}
	if text := mustRunTool(t, sluice.Path, "migrate", at, slot, "--to", target.Addr(), "--dry-run"); !strings.HasPrefix(text, "Would move 1 slot (") || !strings.Contains(text, "{moving}hash") {
		t.Errorf("the plan is:\n%s", text)
	}
	for _, args := range [][]string{
		{"rebalance", "--by", "bytes"}, {"add-node", "--node", startLoneNodes(t, 1).Nodes[0].Addr()}, {"remove-node", "--node", sourceReplica.Addr()},
	} {
		if plan := runReshardTool(t, 0, append(args, at, "--dry-run")...); len(plan.Moves)+len(plan.Steps) == 0 {
			t.Errorf("%q plans nothing", args)
		}
	}
	if known := clusterField(t, source, "known_nodes"); known != "4" {
		t.Errorf("the dry runs left %s nodes", known)
	}
	for want, args := range map[string][]string{
		"knows no move":                {"cancel", at, "--move", "none"},
		"is not a node of the cluster": {"drain", at, "--node", "nobody"},
		"is a primary with 8192 slots": {"remove-node", at, "--node", target.Addr()},
		"cluster support disabled":     {"add-node", at, "--node", startSluice(t).Addr()},
	} {
		if result := runReshardTool(t, 3, args...); !strings.Contains(result.Error, want) {
			t.Errorf("%q: %+v", args, result)
		}
	}
	if result := runTool(t, sluice.Path, "migrate", at, "--slots=9-1", "--to", target.Addr()); result.exitCode != 2 {
		t.Error(result)
	}
	says(t, target, "config set maxmemory 1", "OK")
	if result := runReshardTool(t, 1, "migrate", at, slot, "--to", target.Addr()); !strings.Contains(result.Error, "not have enough memory") {
		t.Errorf("%+v", result)
	}
	says(t, target, "config set maxmemory 0", "OK")
	if counts := slotCounts(t, source); !slices.Equal(counts, []int{8192, 8192}) {
		t.Fatalf("the shards have %v slots", counts)
	}

	gap := func() int64 {
		return infoInt(t, source, "used_memory_dataset") - infoInt(t, target, "used_memory_dataset")
	}
	before := gap()
	runReshardTool(t, 0, "rebalance", at, "--by", "bytes")
	if after := gap(); max(after, -after) >= before {
		t.Errorf("the difference in bytes went from %d to %d", before, after)
	}
	verify()
}

func TestAMoveToAWeakerShardSaysSo(t *testing.T) {
	t.Parallel()
	source, target := startCluster(t, 1, 1).Nodes[0], startLoneNodes(t, 1).Nodes[0]
	runReshardTool(t, 0, "add-node", "--addr", source.Addr(), "--node", target.Addr())
	says(t, source, "config set min-replicas-to-write 1", "OK")

	ctx, cancel := context.WithCancel(testkit.Context(t))
	tool := exec.CommandContext(ctx, sluice.Path, "migrate", "--addr", source.Addr(), "--slots=0", "--to", target.Addr())
	stderr, err := tool.StderrPipe()
	must(t, err)
	must(t, tool.Start())
	defer func() {
		cancel()
		_ = tool.Wait() // it was killed
	}()
	lines := bufio.NewScanner(stderr)
	for _, want := range []string{"Warning: the slots go from a shard of 2 nodes to one of 1", "Waiting: the target's shard needs 2 nodes in sync"} {
		if !lines.Scan() || !strings.HasPrefix(lines.Text(), want) {
			t.Fatalf("got %q, want %q", lines.Text(), want)
		}
	}
}

func TestBigKeysOfAClusterAndOfADump(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 0)
	spread(t, c.Nodes[0])
	owner, _, err := c.Shard(testkit.Context(t), movingSlot)
	must(t, err)
	says(t, owner, "save", "OK")
	for _, from := range []string{"--addr=" + c.Nodes[0].Addr(), filepath.Join(owner.Dir, "dump.rdb")} {
		var largest reshard.Largest
		must(t, json.Unmarshal([]byte(mustRunTool(t, sluice.Path, "bigkeys", from, "--top=3", "--json")), &largest))
		key := largest.Keys[0]
		if len(largest.Keys) != 3 || key.Name != "{moving}hash" || key.Elements != spreadFields || key.Bytes < 32*spreadFields || int(largest.Slots[0].Slot) != movingSlot {
			t.Errorf("%s: %+v", from, largest)
		}
		if table := mustRunTool(t, sluice.Path, "bigkeys", from); !strings.Contains(table, `"{moving}hash"`) {
			t.Errorf("%s:\n%s", from, table)
		}
	}
	if result := runTool(t, sluice.Path, "bigkeys", owner.LogPath()); result.exitCode != 1 {
		t.Errorf("on a file that is no dump: %v", result)
	}
}

func TestAMoveOutlivesItsScriptAtAnyStep(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 0, "--enable-debug-command", "yes")
	verify := spread(t, c.Nodes[0])
	for i, step := range moveSteps {
		source, _, err := c.Shard(testkit.Context(t), movingSlot)
		must(t, err)
		target := c.Nodes[1-slices.Index(c.Nodes, source)]
		args := []string{"migrate", "--addr", source.Addr(), "--slots", fmt.Sprint(movingSlot), "--to", target.Addr()}
		says(t, source, "debug migration-pause "+step, "OK")
		script := exec.CommandContext(t.Context(), sluice.Path, args...)
		must(t, script.Start())
		awaitPausedMove(t, source, step)
		signal, wantExit := []syscall.Signal{syscall.SIGKILL, syscall.SIGINT}[i%2], []int{-1, 4}[i%2]
		must(t, script.Process.Signal(signal))
		if err := script.Wait(); script.ProcessState.ExitCode() != wantExit {
			t.Errorf("after %v at %s: %v", signal, step, err)
		}
		if plan := runReshardTool(t, 0, append(args, "--dry-run")...); slices.ContainsFunc(plan.Moves, func(m reshard.Move) bool { return m.ID == "" }) {
			t.Errorf("at %s a second run would start another move: %+v", step, plan)
		}
		says(t, source, "debug migration-pause none", "OK")
		mustRunTool(t, sluice.Path, args...)
		says(t, target, "hlen {moving}hash", fmt.Sprint(spreadFields))
	}
	verify()
	mustRunTool(t, testkit.NeedTool(t, "redis-cli"), "--cluster", "check", c.Nodes[0].Addr())
}

func TestRedisCliMovesSlots(t *testing.T) {
	t.Parallel()
	cli, c, spare := testkit.NeedTool(t, "redis-cli"), startCluster(t, 3, 0), startLoneNodes(t, 1).Nodes[0]
	seed := c.Nodes[0]
	verify := spread(t, seed)
	stock := func(args ...string) string {
		t.Helper()
		return mustRunTool(t, cli, slices.Concat([]string{"--cluster-yes", "--cluster"}, args)...)
	}
	settled := func() {
		t.Helper()
		testkit.Eventually(t, "a clean check", func() bool { return runTool(t, cli, "--cluster", "check", seed.Addr()).exitCode == 0 })
		verify()
	}
	stock("add-node", spare.Addr(), seed.Addr())
	awaitClusterField(t, seed, "known_nodes", "4")
	settled()

	// The big hash goes out with the newcomer's first slot, and back with its last.
	mustRunTool(t, sluice.Path, "migrate", "--addr", seed.Addr(), "--slots", fmt.Sprint(movingSlot), "--to", spare.Addr())
	stock("reshard", seed.Addr(), "--cluster-from", clusterID(t, seed), "--cluster-to", clusterID(t, spare), "--cluster-slots", "10")
	settled()
	stock("rebalance", seed.Addr(), "--cluster-weight", clusterID(t, spare)+"=0.004", "--cluster-threshold", "0.01")
	settled()
	if info := stock("info", seed.Addr()); !strings.Contains(info, "| 21 slots |") && !strings.Contains(info, "| 22 slots |") {
		t.Errorf("after the rebalance:\n%s", info)
	}
	stock("rebalance", seed.Addr(), "--cluster-weight", clusterID(t, spare)+"=0")
	settled()
	says(t, spare, "dbsize", "0")
	stock("del-node", seed.Addr(), clusterID(t, spare))
	awaitClusterField(t, seed, "known_nodes", "3")
	settled()
	if out := stock("call", seed.Addr(), "ping"); strings.Count(out, "PONG") != 3 {
		t.Errorf("call:\n%s", out)
	}

	// A script that moves key by key dies after each of its steps.
	for done := 1; done <= 3; done++ {
		source, _, err := c.Shard(testkit.Context(t), movingSlot)
		must(t, err)
		target := c.Nodes[(slices.Index(c.Nodes, source)+1)%len(c.Nodes)]
		says(t, target, fmt.Sprint("cluster setslot ", movingSlot, " importing ", clusterID(t, source)), "OK")
		if done > 1 {
			says(t, source, fmt.Sprint("cluster setslot ", movingSlot, " migrating ", clusterID(t, target)), "OK")
		}
		if done > 2 {
			says(t, source, fmt.Sprint("migrate 127.0.0.1 ", target.Port, " {moving}hash 0 60000"), "OK")
		}
		stock("fix", seed.Addr())
		settled()
	}

	// It dies while the source has most of the keys, and fix would hide the others.
	source, _, err := c.Shard(testkit.Context(t), movingSlot)
	must(t, err)
	target := c.Nodes[(slices.Index(c.Nodes, source)+1)%len(c.Nodes)]
	says(t, source, "mset {moving}1 v {moving}2 v", "OK")
	says(t, target, fmt.Sprint("cluster setslot ", movingSlot, " importing ", clusterID(t, source)), "OK")
	says(t, source, fmt.Sprint("cluster setslot ", movingSlot, " migrating ", clusterID(t, target)), "OK")
	says(t, source, fmt.Sprint("migrate 127.0.0.1 ", target.Port, " {moving}1 0 60000"), "OK")
	if result := runTool(t, cli, "--cluster-yes", "--cluster", "fix", seed.Addr()); !strings.Contains(result.stdout, "STABLE FORCE") {
		t.Errorf("fix: %v", result)
	}
	says(t, source, fmt.Sprint("cluster setslot ", movingSlot, " stable force"), "OK")
	stock("fix", seed.Addr())
	says(t, source, "del {moving}1 {moving}2", "2")
	settled()
}

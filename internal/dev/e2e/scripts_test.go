package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/reshard"
)

// runScript runs an example with no program but sluice to be found. It kills the script and
// its tool once ctx ends.
func runScript(ctx context.Context, t *testing.T, name string, args ...string) (output string, err error) {
	script := exec.CommandContext(ctx, "/bin/sh", append([]string{filepath.Join(testkit.ModuleRoot(t), "examples", name)}, args...)...)
	script.Env = append(os.Environ(), "SLUICE="+sluice.Path, "PATH=")
	script.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	script.Cancel = func() error { return syscall.Kill(-script.Process.Pid, syscall.SIGKILL) }
	text, err := script.CombinedOutput()
	return string(text), err
}

func TestTheExampleScriptsFinishThoughKilledAndFailedOver(t *testing.T) {
	t.Parallel()
	c, fresh := startCluster(t, 2, 1), startLoneNodes(t, 2)
	verify, everyone := spread(t, c.Nodes[0]), slices.Concat(c.Nodes, fresh.Nodes)
	cluster := strings.Join(c.Addrs(), ",")
	args := append([]string{cluster}, fresh.Addrs()...)
	// The second scale-out brings back nodes that were removed.
	for _, name := range []string{"scale-out.sh", "scale-in.sh", "scale-out.sh"} {
		// Each run may live longer than the last, until one is not killed.
		for life := 40 * time.Millisecond; ; life = life * 3 / 2 {
			ctx, cancel := context.WithTimeout(t.Context(), life/2+rand.N(life))
			output, err := runScript(ctx, t, name, args...)
			killed := ctx.Err() != nil
			cancel()
			if err == nil {
				break
			}
			if !killed || life > commandTimeout {
				t.Fatalf("%s: %v\n%s", name, err, output)
			}
			// It is refused for a node that is outside the cluster, or has no replica yet.
			node := everyone[rand.N(len(everyone))].Addr()
			result := runTool(t, sluice.Path, "failover", "--addr", cluster, "--node", node)
			t.Logf("%s was killed after:\n%sThe failover at %s said: %s%s", name, output, node, result.stdout, result.stderr)
			if result.exitCode != 0 && result.exitCode != 3 {
				t.Fatal(result)
			}
		}
		mustRunTool(t, sluice.Path, "wait", "--addr", cluster)
		counts, nodes := slices.Sorted(slices.Values(slotCounts(t, c.Nodes[0]))), clusterField(t, c.Nodes[0], "known_nodes")
		wantShards := map[string]int{"scale-out.sh": 3, "scale-in.sh": 2}[name]
		if len(counts) != wantShards || nodes != fmt.Sprint(2*wantShards) || counts[0] < 16384/wantShards*97/100 {
			t.Fatalf("after %s the cluster has %s nodes, and shards of %v slots", name, nodes, counts)
		}
		verify()
	}
}

func TestALimitedMoveOutlivesAFailoverAndIsCancelled(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 1)
	source, heir := shardOfSlot(t, c, movingSlot)
	target, targetReplica := shardOfSlot(t, c, (movingSlot+8192)%16384)
	verify := spread(t, source)
	at := "--addr=" + fmt.Sprint("127.0.0.1:", testkit.Port(t), ",", target.Addr()) // nothing listens at the first
	migrate := []string{"migrate", at, "--key-name", "{moving}hash", "--to", targetReplica.Addr()}
	cursor, seen := halfScan(t, source)

	mover := exec.CommandContext(testkit.Context(t), sluice.Path, append(migrate, "--max-bandwidth", "1kb")...)
	must(t, mover.Start())
	running := func(attempt int64) {
		t.Helper()
		testkit.EventuallyNoError(t, "the move", func() error {
			moves := runReshardTool(t, 0, append(migrate, "--dry-run")...).Moves
			if len(moves) != 1 || moves[0].Attempt < attempt || moves[0].MaxBandwidth != 1024 || moves[0].State != "copying" {
				return fmt.Errorf("the moves are %+v", moves)
			}
			return nil
		})
	}
	running(1)
	if steps := runReshardTool(t, 0, "failover", at, "--from", source.Addr()).Steps; len(steps) != 1 || !steps[0].Done || steps[0].Node.Addr != heir.Addr() {
		t.Errorf("the failover took %+v", steps)
	}
	if steps := runReshardTool(t, 0, "failover", at, "--to", heir.Addr()).Steps; len(steps) != 0 {
		t.Errorf("the same failover again took %+v", steps)
	}
	running(2)
	mustRunTool(t, sluice.Path, "wait", at, "--for", "serving")
	if result := runTool(t, sluice.Path, "wait", at, "--for", "moves", "--timeout", "500ms", "--json"); result.exitCode != 1 || !strings.Contains(result.stdout, `"reached": false`) {
		t.Errorf("a wait for the move: %v", result)
	}
	if steps := runReshardTool(t, 0, "cancel", at, "--slots", fmt.Sprint(movingSlot+1)).Steps; len(steps) != 0 {
		t.Errorf("another slot's cancellation took %+v", steps)
	}
	if steps := runReshardTool(t, 0, "cancel", at).Steps; len(steps) != 1 || !steps[0].Done {
		t.Errorf("the cancellation took %+v", steps)
	}
	if err := mover.Wait(); mover.ProcessState.ExitCode() != 1 {
		t.Errorf("the tool of a cancelled move: %v", err)
	}

	// A second run lifts the limit of the first.
	mover = exec.CommandContext(testkit.Context(t), sluice.Path, append(migrate, "--max-bandwidth", "1kb")...)
	must(t, mover.Start())
	running(1)
	mustRunTool(t, sluice.Path, append(migrate, "--max-bandwidth", "0")...)
	must(t, mover.Wait())
	mustRunTool(t, "env", "SLUICE_ADDRS="+heir.Addr(), sluice.Path, "wait")
	verify()

	for client := testkit.Client(t, target.Addr()); cursor != 0; {
		var fields []string
		var err error
		fields, cursor, err = client.HScanNoValues(t.Context(), "{moving}hash", cursor, "", 1000).Result()
		must(t, err)
		seen = append(seen, fields...)
	}
	if count := len(slices.Compact(slices.Sorted(slices.Values(seen)))); count != spreadFields {
		t.Errorf("a scan across the move saw %d of %d fields", count, spreadFields)
	}
	var largest reshard.Largest
	must(t, json.Unmarshal([]byte(mustRunTool(t, sluice.Path, "bigkeys", at, "--json")), &largest))
	if largest.Keys[0].Node != target.Addr() {
		t.Errorf("the largest key is %+v", largest.Keys[0])
	}
}

func halfScan(t *testing.T, server *local.Server) (cursor uint64, seen []string) {
	seen, cursor, err := testkit.Client(t, server.Addr()).HScanNoValues(t.Context(), "{moving}hash", 0, "", spreadFields/2).Result()
	must(t, err)
	return cursor, seen
}

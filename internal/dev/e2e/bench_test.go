package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/bench"
)

// The figures mean nothing at this scale. The test is that each kind of
// workload runs and that its data checks pass.
func TestBenchWorkloadsRunAtTheSmallestScale(t *testing.T) {
	testkit.NeedTool(t, "redis-benchmark")
	run := runTool(t, sluice.Path, "bench", "--json", "--runs", "1", "--scale", "0.01", "--dir", t.TempDir(),
		"stall", "cluster-flushall", "cluster-big-set", "cluster-sync-stall", "cluster-move-big-stall", "snapshot", "sync", "migration", "get-p32", "zpopmin", "replicated-set-p32", "families")
	var report bench.Report
	if err := json.Unmarshal([]byte(run.stdout), &report); err != nil || run.exitCode != 0 || len(report.Results) == 0 {
		t.Fatalf("exit code %d, %v\n%s", run.exitCode, err, run.stderr)
	}
	for _, result := range report.Results {
		if len(result.Server.Samples) != 1 && (result.Verdict != bench.Skipped || runtime.GOOS == "linux") {
			t.Errorf("%s: %+v", result.ID, result.Server)
		}
	}
}

func TestBenchGivesOptionsToTheServer(t *testing.T) {
	run := runTool(t, sluice.Path, "bench", "big-set", "--runs", "1", "--scale", "0.01", "--dir", t.TempDir(), "--", "--proto-max-bulk-len", "1mb")
	if run.exitCode != 1 || !strings.Contains(run.stdout, "--proto-max-bulk-len 1mb") || !strings.Contains(run.stdout, "failed") {
		t.Errorf("a value above the server's limit: %v", run)
	}
}

func TestBenchComparesWithRedis(t *testing.T) {
	testkit.Redis(t)
	chart := filepath.Join(t.TempDir(), "chart.svg")
	output := mustRunTool(t, sluice.Path, "bench", "del", "--json", "--peer", "redis-server", "--runs", "1", "--scale", "0.01", "--chart", chart)
	var report bench.Report
	must(t, json.Unmarshal([]byte(output), &report))
	if del := report.Results[0]; del.Ratio == nil || *del.Ratio != del.Server.Median/del.Peer.Median || len(del.Tuned.Samples) != 1 {
		t.Error(output)
	}
	if svg, err := os.ReadFile(chart); err != nil || !strings.Contains(string(svg), "DEL of a hash") {
		t.Errorf("%v\n%s", err, svg)
	}
}

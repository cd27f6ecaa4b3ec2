package e2e

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/netns"
)

// runLab runs the steps as a scenario file, and expects an exit code.
func runLab(t *testing.T, wantExit int, steps string, args ...string) []*lab.Result {
	t.Helper()
	dir := t.TempDir()
	file := filepath.Join(dir, "test.lab")
	must(t, os.WriteFile(file, []byte("version 1\noption cluster-node-timeout "+nodeTimeoutMs+"\n"+steps), 0o644))
	run := runTool(t, sluice.Path, append([]string{"lab", file, "--json", "--dir", dir}, args...)...)
	var report lab.Report
	err := json.Unmarshal([]byte(run.stdout), &report)
	if err == nil && run.exitCode == wantExit {
		return report.Results
	}
	logs, _ := filepath.Glob(filepath.Join(dir, "*", "*", "server.log"))
	for _, log := range logs {
		text, _ := os.ReadFile(log)
		t.Logf("%s:\n%s", log, text[max(0, len(text)-5000):])
	}
	var findings strings.Builder
	if err == nil {
		err = report.WriteText(&findings)
	}
	t.Fatalf("exit code %d, want %d (%v)\n%s%s", run.exitCode, wantExit, err, run.stderr, &findings)
	return nil
}

func TestLabFindsNoLossInCrashesAndMoves(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	result := runLab(t, 0, `
		wait 300ms
		promote leader
		settle
		kill leader
		settle
		start
		settle
		restart primary:1
		settle
		migrate 2
		begin-migration 0
		freeze primary:0
		await-failover 0
	`, "--html", page)[0]
	if result.Acknowledged == 0 || result.Reads == 0 || len(result.Failovers) < 2 {
		t.Errorf("%d writes, %d reads, roles %v", result.Acknowledged, result.Reads, result.Roles)
	}
	if text, err := os.ReadFile(page); err != nil || !strings.Contains(string(text), "kill leader") {
		t.Errorf("the report does not show the faults: %v", err)
	}
}

func TestLabFindsNoLossWhenAllNodesDie(t *testing.T) {
	runLab(t, 0, "shards 2\noption appendonly yes\noption appendfsync always\nwait 500ms\nkill all")
}

func TestLabFindsTheLossOfAClusterWithNoDisk(t *testing.T) {
	// A write has to be acknowledged first, and no single stall can cover both waits.
	if result := runLab(t, 1, "shards 1\nreplicas 0\nwait 500ms\nsettle\nwait 500ms\nrestart all")[0]; result.Lost == 0 {
		t.Errorf("no write was lost, but: %q", result.Problems)
	}
}

func TestLabPartitionCostsRedisWritesAndSluiceNone(t *testing.T) {
	testkit.Redis(t)
	testkit.NeedTool(t, "ip")
	testkit.NeedTool(t, "nft")
	network, err := netns.New(0)
	if errors.Is(err, netns.ErrUnavailable) {
		testkit.Missing(t, "network namespaces: "+err.Error())
	}
	must(t, err)
	network.Close()

	// The client shows that a user's program reaches the private network.
	results := runLab(t, 0, "wait 500ms\nisolate primary:0\nawait-recovery 0", "--compare", "--client", pingingClient(t))
	ours, theirs := results[0], results[1]
	if ours.Client.Successes == 0 || theirs.Client.Successes == 0 {
		t.Errorf("the clients: %+v and %+v", ours.Client, theirs.Client)
	}
	if !slices.ContainsFunc(ours.Roles, func(change lab.RoleChange) bool { return change.Node == 0 && change.Refusing }) {
		t.Errorf("the cut-off primary is never seen to serve nothing: %v", ours.Roles)
	}
	if len(ours.Failovers) == 0 {
		t.Errorf("no replica took over: %v", ours.Roles)
	}
	if theirs.Verdict != lab.Fail || theirs.Lost == 0 {
		t.Errorf("on Redis the verdict is %s with %d lost writes", theirs.Verdict, theirs.Lost)
	}
}

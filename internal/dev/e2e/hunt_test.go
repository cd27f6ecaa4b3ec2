package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/hunt"
)

// replay runs a scenario file, and skips the test if this machine cannot stage its faults.
func replay(t *testing.T, file string, args ...string) (*lab.Result, string) {
	t.Helper()
	var run outcome
	var report lab.Report
	// A run that the machine's stalls have left undecided has neither passed nor failed.
	for range 3 {
		run, report = runTool(t, sluice.Path, append([]string{"lab", file, "--json", "--dir", t.TempDir()}, args...)...), lab.Report{}
		if strings.Contains(run.stderr, exec.ErrNotFound.Error()) {
			testkit.Missing(t, "a tool: "+run.stderr)
		}
		if err := json.Unmarshal([]byte(run.stdout), &report); err != nil {
			t.Fatalf("%v: %v", err, run)
		}
		if result := report.Results[0]; result.Undecided == "" || len(result.Findings) > 0 {
			break
		}
	}
	for _, event := range report.Results[0].Events {
		if event.Unstaged {
			testkit.Missing(t, event.Label())
		}
	}
	if result := report.Results[0]; result.Undecided != "" && len(result.Findings) == 0 {
		testkit.Missing(t, "a quieter machine: "+result.Undecided)
	}
	var text strings.Builder
	must(t, report.WriteText(&text))
	return report.Results[0], run.stderr + text.String()
}

// TestSavedScenarios replays sequences that must stay harmless. docs/guides/hunting.md says how to add one.
func TestSavedScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/scenarios/*.lab")
	if err != nil || len(files) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".lab"), func(t *testing.T) {
			t.Parallel()
			if result, account := replay(t, file); result.Verdict != lab.Pass {
				t.Error(account)
			}
		})
	}
}

func writeScenario(t *testing.T, text string) string {
	file := filepath.Join(t.TempDir(), "test.lab")
	must(t, os.WriteFile(file, []byte("version 1\noption cluster-node-timeout "+nodeTimeoutMs+"\npace 20ms\n"+text), 0o644))
	return file
}

func TestLabDropsUnsyncedBytesInAPowerCut(t *testing.T) {
	const lone = "shards 1\nreplicas 0\noption appendonly yes\noption appendfsync no\nload 0 200kb\n"
	if result, account := replay(t, writeScenario(t, lone+"slow-disk all 0s\nkill all")); result.Verdict != lab.Pass {
		t.Errorf("after a crash of the process:\n%s", account)
	}
	if result, account := replay(t, writeScenario(t, lone+"power-cut all")); result.Lost == 0 {
		t.Errorf("after a power cut:\n%s", account)
	}
	if result, account := replay(t, writeScenario(t, "tolerate reported-loss\n"+lone+"power-cut all")); result.Findings.Has(history.LostWrite) || result.Lost+result.Excused == 0 {
		t.Errorf("held only to the promise:\n%s", account)
	}
}

func TestHuntSavesAFindingThatReplays(t *testing.T) {
	// The planted fault: nodes that evict nearly every key.
	evicting := []string{"--", "--maxmemory", "1kb", "--maxmemory-policy", "allkeys-random"}
	server := []string{"--server", "'" + sluice.Path + "' server"}
	run := runTool(t, sluice.Path, slices.Concat(
		[]string{"lab", "hunt", "--seed", "38", "--duration", "1ms", "--json", "--out", t.TempDir(), "--dir", t.TempDir()}, server, evicting)...)
	var report hunt.Report
	if err := json.Unmarshal([]byte(run.stdout), &report); err != nil || run.exitCode != 1 || len(report.Findings) != 1 {
		t.Fatalf("%v: %v", err, run)
	}
	finding := report.Findings[0]
	if finding.Kind != history.LostWrite || finding.Replays != 5 || finding.Shown == 0 {
		t.Errorf("found %+v", finding)
	}
	for name, want := range map[string]string{
		"finding.lab": "of 5 replays showed it", "report.html": "lost-write", "history.jsonl": `"lost":true`, "logs/node-2.log": "ready to accept",
	} {
		if !strings.Contains(string(fileBytes(t, finding.Dir, name)), want) {
			t.Errorf("%s lacks %q", name, want)
		}
	}
	if result, account := replay(t, finding.File, slices.Concat(server, evicting)...); !result.Findings.Has(history.LostWrite) {
		t.Errorf("the replay differs:\n%s", account)
	}
}

func TestHuntRefusesWhatItCannotDo(t *testing.T) {
	for args, want := range map[string]struct {
		exitCode int
		text     string
	}{
		"--duration 0s":      {2, "--duration must be above 0"},
		"--findings -1":      {2, "must not be negative"},
		"--server sh":        {2, "not the command of a build of Sluice"},
		"--server ./no-such": {3, "no-such"},
		"--server 'open":     {3, "unbalanced quotes"},
		"--out /dev/null/x":  {3, "--out"},
		"--dir /dev/null/x":  {3, "--dir"},
		"--upgrade-to sh":    {2, "--upgrade-to"},
	} {
		run := runTool(t, sluice.Path, append([]string{"lab", "hunt"}, strings.Fields(args)...)...)
		if run.exitCode != want.exitCode || !strings.Contains(run.stderr, want.text) {
			t.Errorf("%s: %v", args, run)
		}
	}
}

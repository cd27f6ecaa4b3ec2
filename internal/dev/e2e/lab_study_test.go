package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

// pingingClient is a --client that reports on the last of the nodes.
func pingingClient(t *testing.T) string {
	return `while ` + testkit.NeedTool(t, "redis-cli") + ` -u "redis://${SLUICE_ADDRS##*,}" ping | grep -q PONG; do echo ok; sleep 0.2; done; exit 1`
}

// The three run side by side, under the same faults. On their defaults they would take minutes.
func TestExampleClientsRecoverFromEachFault(t *testing.T) {
	examples, built := filepath.Join(testkit.ModuleRoot(t), "examples", "clients"), t.TempDir()
	mustRunTool(t, "go", "build", "-C", examples, "-buildvcs=false", "-o", built, "./go-redis", "./rueidis")
	programs := map[string]string{"go-redis": filepath.Join(built, "go-redis"), "rueidis": filepath.Join(built, "rueidis")}
	if exec.Command(debianPython, "-c", "import redis.cluster").Run() == nil {
		programs["redis-py"] = debianPython + " " + filepath.Join(examples, "redis-py", "main.py")
	} else {
		t.Run("redis-py", func(t *testing.T) { testkit.Missing(t, "python3-redis") })
	}
	// Each program's lanes get its name, and its end is a failure that never passes.
	var command strings.Builder
	for name, program := range programs {
		command.WriteString("{ " + program + "; echo fail:ended; } | while read -r word rest; do echo \"$word-" + name + " $rest\"; done &\n")
	}
	if lack := lab.Lacking(built)[lab.Relay]; lack != nil {
		testkit.Missing(t, lack.Error())
	}
	steps := "pace 20ms\nnetwork relay\nawait-recovery\n"
	for _, fault := range []string{"kill", "freeze", "isolate"} {
		steps += fault + " primary:0\nawait-recovery 0\nstart\nthaw\nheal\nsettle\n"
	}
	result := runLab(t, 0, steps, "--client", command.String()+"wait")[0]
	if c := result.Client; len(c.Lanes) != 3*len(programs) || c.Unended || c.Failures == 0 || len(result.Failovers) < 3 {
		t.Errorf("after the failovers %v: %+v", result.Failovers, c)
	}
}

func TestLabJudgesTheUsersProgram(t *testing.T) {
	const steps = "shards 1\nreplicas 0\nwait 1s\nsend PING"
	failed := runLab(t, 1, steps, "--client", `echo "I was given $SLUICE_ADDRS"; exit 3`)[0]
	if !failed.Findings.Has(history.ClientFailed) || !strings.Contains(failed.Findings[0].Text, "exit status 3. Its last words: I was given 127.0.0.1:") {
		t.Errorf("%+v", failed.Findings)
	}
	if early := runLab(t, 3, steps, "--client", "true")[0]; !strings.Contains(early.Undecided, "before the first fault") {
		t.Errorf("undecided: %q", early.Undecided)
	}
}

func TestLabExitCodesOfMistakes(t *testing.T) {
	for args, want := range map[string]int{"-- --maxmemroy 1mb": 3, "--html no/such/report.html": 3, "--vary shards=1,99": 2} {
		if run := runTool(t, sluice.Path, strings.Fields("lab kill "+args)...); run.exitCode != want || strings.Contains(run.stderr, "Running") {
			t.Errorf("%s: %v, want the exit code %d before any run", args, run, want)
		}
	}
}

func TestLabVariesAnOptionAndSendsCommands(t *testing.T) {
	results := runLab(t, 0, `
		shards 2
		replicas 0
		populate 2000 1kb
		send STRLEN populated:1999
		send all CONFIG GET appendfsync
		await-recovery
	`, "--vary", "appendfsync=no,always", "--runs", "2")
	if len(results) != 4 {
		t.Fatalf("%d results", len(results))
	}
	for i, result := range results {
		value := []string{"no", "always"}[i%2]
		must(t, containsAll(fmt.Sprintln(result.Value, result.Run, result.Events[1].Reply, result.Events[2].Reply, result.Warnings),
			fmt.Sprintf("%[1]s %[2]d 1024 [appendfsync %[1]s]; [appendfsync %[1]s] [appendfsync has no effect", value, 1+i/2)))
	}
}

func TestLabSaysWhenNoFailoverEndedTheOutage(t *testing.T) {
	result := runLab(t, 3, "shards 1\nreplicas 0\nawait-recovery\nfreeze primary:0\nawait-recovery 0", "--", "--cluster-node-timeout", "500")[0]
	if !result.Unended || !strings.Contains(result.Undecided, "shard 0 did not fail over") {
		t.Errorf("an outage of %v ms, undecided: %q", result.OutageMs, result.Undecided)
	}
}

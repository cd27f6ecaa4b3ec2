package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// commandTimeout bounds one run of a command-line tool.
const commandTimeout = 4 * time.Minute

// nodeTimeoutMs is the cluster-node-timeout of the tests. At the default, a busy
// machine's stalls and slow fsyncs would cause failovers and lost elections.
const nodeTimeoutMs = "4000"

// sluice is the binary under test.
var sluice = local.Program{Path: os.Getenv("SLUICE_TEST_BINARY"), IsSluice: true}

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	if sluice.Path == "" {
		dir, err := os.MkdirTemp("", "sluice-e2e-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		sluice.Path = filepath.Join(dir, "sluice")
		build := exec.Command("go", "build", "-buildvcs=false", "-o", sluice.Path, "../../../cmd/sluice")
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("build sluice: %w\n%s", err, output)
		}
	}
	m.Run()
	return nil
}

// startSluice runs a standalone server until the test ends.
func startSluice(t testing.TB, args ...string) *local.Server {
	t.Helper()
	return testkit.StartServer(t, local.Options{Program: sluice, Args: args})
}

// startCluster runs a formed cluster until the test ends. local.Cluster says
// which node has which role.
func startCluster(t testing.TB, shards, replicas int, args ...string) *local.Cluster {
	t.Helper()
	return testkit.StartCluster(t, local.ClusterOptions{Program: sluice, Shards: shards, Replicas: replicas, Args: withNodeTimeout(args...)})
}

// withNodeTimeout puts nodeTimeoutMs before args, which may override it.
func withNodeTimeout(args ...string) []string {
	return slices.Concat([]string{"--cluster-node-timeout", nodeTimeoutMs}, args)
}

// freeze suspends servers, which must be alive.
func freeze(t testing.TB, servers ...*local.Server) {
	t.Helper()
	local.Freeze(servers...)
	for _, server := range servers {
		if !server.Running() {
			t.Fatalf("%s did not freeze: %s", server.Addr(), server.ExitStatus())
		}
	}
}

// must fails the test on an error.
func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// infoInt returns a numeric INFO field.
func infoInt(t testing.TB, server *local.Server, field string) int64 {
	t.Helper()
	info, err := server.Info(testkit.Context(t), "everything")
	must(t, err)
	n, err := info.Int(field)
	must(t, err)
	return n
}

// outcome is how a command-line tool ended.
type outcome struct {
	stdout, stderr string
	exitCode       int
}

func (o outcome) String() string {
	return fmt.Sprintf("exit code %d\nstdout:\n%s\nstderr:\n%s", o.exitCode, o.stdout, o.stderr)
}

// runTool runs a program, such as sluice.Path, to its end.
func runTool(t testing.TB, path string, args ...string) outcome {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), commandTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil {
		t.Fatalf("%s %q: %v\n%s%s", path, args, err, &stdout, &stderr)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// mustRunTool is runTool for a run that has to succeed. It returns stdout.
func mustRunTool(t testing.TB, path string, args ...string) string {
	t.Helper()
	result := runTool(t, path, args...)
	if result.exitCode != 0 {
		t.Fatalf("%s %q: %v", filepath.Base(path), args, result)
	}
	return result.stdout
}

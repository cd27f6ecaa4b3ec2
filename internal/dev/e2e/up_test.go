package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// background is a program that runs while the test goes on.
type background struct {
	cmd        *exec.Cmd
	outputPath string
	ended      chan struct{}
}

func startBackground(t *testing.T, path string, args ...string) *background {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	must(t, err)
	defer output.Close()
	b := &background{cmd: exec.Command(path, args...), outputPath: output.Name(), ended: make(chan struct{})}
	b.cmd.Stdout, b.cmd.Stderr, b.cmd.SysProcAttr = output, output, local.ChildAttributes()
	started := make(chan error)
	go func() {
		// The child is killed when the thread that forked it ends, and a parallel test's
		// server would end that thread if it could take it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		started <- b.cmd.Start()
		_ = b.cmd.Wait() // stop reports the status
		close(b.ended)
	}()
	must(t, <-started)
	t.Cleanup(func() {
		b.stop(t, syscall.SIGTERM)
		if t.Failed() {
			t.Logf("output of %q:\n%s", args, b.output())
		}
	})
	return b
}

func (b *background) output() string {
	text, _ := os.ReadFile(b.outputPath)
	return string(text)
}

// awaitOutput waits for a pattern and returns its submatches.
func (b *background) awaitOutput(t *testing.T, pattern string) (match []string) {
	t.Helper()
	testkit.EventuallyNoError(t, pattern, func() error {
		if match = regexp.MustCompile(pattern).FindStringSubmatch(b.output()); match != nil {
			return nil
		}
		select {
		case <-b.ended:
			return local.GiveUp(fmt.Errorf("it ended with %v", b.cmd.ProcessState))
		default:
			return errors.New("not printed yet")
		}
	})
	return match
}

// stop signals the program and expects it to exit with status 0.
func (b *background) stop(t *testing.T, signal syscall.Signal) {
	t.Helper()
	if b.cmd.Process.Signal(signal) != nil {
		return
	}
	select {
	case <-b.ended:
	case <-time.After(testkit.Patience):
		_ = b.cmd.Process.Kill()
		<-b.ended
	}
	if !b.cmd.ProcessState.Success() {
		t.Errorf("after %v: %v", signal, b.cmd.ProcessState)
	}
}

// upCluster is a running `sluice up`, known only by what it prints.
type upCluster struct {
	*background
	nodes []*local.Server // for commands; the processes are not the test's own
	pids  map[string]int
}

var nodeLine = regexp.MustCompile(`(?m)^127\.0\.0\.1:(\d+) +(\d+) +(?:primary|replica) `)

func startUp(t *testing.T, dir string, args ...string) *upCluster {
	t.Helper()
	up := &upCluster{background: startBackground(t, sluice.Path, append([]string{"up", "--dir", dir, "--http-port", "0"}, args...)...), pids: map[string]int{}}
	t.Cleanup(func() {
		for _, node := range up.nodes {
			if crash := node.Crash(); crash != "" || t.Failed() {
				t.Errorf("log of %s:\n%s\n%s", node.Addr(), node.LogTail(40), crash)
			}
		}
	})
	up.awaitOutput(t, `Connect: +redis-cli -c -p \d+`)
	for _, match := range nodeLine.FindAllStringSubmatch(up.output(), -1) {
		node := &local.Server{Options: local.Options{Host: local.Loopback, Dir: filepath.Join(dir, match[1])}}
		node.Port, _ = strconv.Atoi(match[1])
		up.pids[node.Addr()], _ = strconv.Atoi(match[2])
		up.nodes = append(up.nodes, node)
	}
	return up
}

// ids describes which node has which address.
func (up *upCluster) ids(t *testing.T) (ids []string) {
	view, err := up.nodes[0].View(testkit.Context(t))
	must(t, err)
	for _, member := range view {
		ids = append(ids, member.Addr+" "+member.ID)
	}
	return ids
}

func TestUpBringsBackTheSameCluster(t *testing.T) {
	ctx, dir, port := t.Context(), t.TempDir(), testkit.Ports(t, 4)
	up := startUp(t, dir, "--shards", "2", "--port", strconv.Itoa(port), "--http-port", strconv.Itoa(testkit.Ports(t, 4)),
		"--", "--cluster-node-timeout", nodeTimeoutMs)
	if len(up.nodes) != 4 || up.nodes[3].Port != port+3 {
		t.Fatalf("%d nodes", len(up.nodes))
	}
	page, err := http.Get(up.awaitOutput(t, `Dashboard: +(\S+)`)[1])
	must(t, err)
	if page.Body.Close(); page.StatusCode != http.StatusOK {
		t.Errorf("the dashboard answers %s", page.Status)
	}
	ids := fmt.Sprint(up.ids(t))
	client := testkit.ClusterClient(t, up.nodes[0].Addr())
	const keys = 100
	for i := range keys {
		must(t, client.Set(ctx, fmt.Sprint("key", i), i, 0).Err())
	}

	if second := runTool(t, sluice.Path, "up", "--dir", dir); second.exitCode != 1 || !strings.Contains(second.stderr, "another `sluice up`") {
		t.Errorf("a second run on the directory: %v", second)
	}
	if other := runTool(t, sluice.Path, "up", "--dir", t.TempDir(), "--shards", "1", "--port", strconv.Itoa(port)); other.exitCode != 1 || !strings.Contains(other.stderr, "is in use") {
		t.Errorf("a second run on the ports: %v", other)
	}
	up.stop(t, syscall.SIGINT)
	for _, node := range up.nodes {
		must(t, local.CheckPortFree(node.Port))
	}

	up = startUp(t, dir, "--", "--cluster-node-timeout", nodeTimeoutMs)
	if again := fmt.Sprint(up.ids(t)); again != ids || strings.Contains(up.output(), "Warning") {
		t.Errorf("the nodes were %s and are now %s", ids, again)
	}
	client = testkit.ClusterClient(t, up.nodes[0].Addr())
	for i := range keys {
		if got, err := client.Get(ctx, fmt.Sprint("key", i)).Int(); got != i || err != nil {
			t.Fatalf("key%d is %d, %v", i, got, err)
		}
	}
}

func TestUpExplainsANodeThatCannotStart(t *testing.T) {
	result := runTool(t, sluice.Path, "up", "--dir", t.TempDir(), "--shards", "1", "--replicas", "0", "--http-port", "0",
		"--port", strconv.Itoa(testkit.Port(t)), "--", "--maxmemory", "plenty")
	if result.exitCode != 1 || !strings.Contains(result.stderr, "plenty") {
		t.Fatal(result)
	}
}

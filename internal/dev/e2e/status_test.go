package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/tool/local"
)

// renderPage returns a page's DOM once headless Chromium has run it for a moment.
func renderPage(t *testing.T, url string) string {
	return mustRunTool(t, testkit.NeedTool(t, "chromium"),
		"--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir="+t.TempDir(), "--virtual-time-budget=2500", "--dump-dom",
		"--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1", url)
}

func containsAll(text string, wants ...string) error {
	for _, want := range wants {
		if !strings.Contains(text, want) {
			return fmt.Errorf("no %q in:\n%s", want, text)
		}
	}
	return nil
}

func TestStatusAndDashboardFollowAMoveAndAFailover(t *testing.T) {
	httpPort := testkit.Port(t)
	cluster := testkit.StartCluster(t, local.ClusterOptions{
		Program: sluice, Shards: 3, Replicas: 1, Args: withNodeTimeout("--enable-debug-command", "yes"),
		Customize: func(index int, options *local.Options) {
			if index == 5 {
				options.Args = append([]string{"--http-port", fmt.Sprint(httpPort)}, options.Args...)
			}
		},
	})
	source, target, watcher := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[5]
	awaitStatus := func(exitCode int, wants ...string) {
		t.Helper()
		testkit.EventuallyNoError(t, "the status", func() error {
			result := runTool(t, sluice.Path, "status", "--addr", watcher.Addr())
			return containsAll(result.String(), append(wants, fmt.Sprint("exit code ", exitCode))...)
		})
	}
	awaitStatus(0, source.Addr(), " 0-546", "in sync", "All is well.")
	mustRunTool(t, sluice.Path, "status", "--ready", "--addr", watcher.Addr())

	// The tag {b} is in slot 3300.
	nodetest.Dial(t, source.Addr()).Play(`
		SET "{b}<img src=x>\x1b[2J" ` + strings.Repeat("x", 3<<20) + ` => OK
		DEBUG MIGRATION-PAUSE catching-up => OK
		CLUSTER MIGRATESLOTS SLOTSRANGE 3000 4000 NODE ` + clusterID(t, target) + ` => OK
	`)
	awaitStatus(0, "Moving 3000-4000 from "+source.Addr()+" to "+target.Addr(), `Big key "{b}<img src=x>\x1b[2J": string`)

	lost := cluster.Nodes[2]
	lost.Kill()
	awaitStatus(3, "Problem: "+lost.Addr()+" is down.\n")
	// A report leaves out the figures of a node that is slow to answer.
	testkit.EventuallyNoError(t, "the source's figures", func() error {
		var report status.Report
		must(t, json.Unmarshal([]byte(runTool(t, sluice.Path, "status", "--json", "--addr", target.Addr()).stdout), &report))
		if nodes := report.Shards[0].Nodes; len(report.Shards) != 3 || nodes[1].LagBytes == nil || nodes[0].Reading == nil || nodes[0].Reading.Keys != 1 {
			return fmt.Errorf("the report is %+v", report)
		}
		return nil
	})
	if result := runTool(t, sluice.Path, "status", "--addr", lost.Addr()); result.exitCode != 1 || !strings.Contains(result.stderr, "connection refused") {
		t.Errorf("of a dead node: %v", result)
	}

	t.Run("in a browser", func(t *testing.T) {
		// Chromium dumps the page after a set time, whether or not it has been drawn.
		testkit.EventuallyNoError(t, "the dashboard", func() error {
			page := renderPage(t, fmt.Sprintf("http://127.0.0.1:%d/#search", httpPort))
			return containsAll(page, lost.Addr()+" is down.", watcher.Addr()+" became a primary", `class="moving"`, "<progress",
				`<td class="key">"{b}&lt;img src=x&gt;\x1b[2J"</td>`, "Found at ")
		})
	})
}

func TestRedisCliModes(t *testing.T) {
	cli, server := testkit.NeedTool(t, "redis-cli"), startSluice(t)
	port := fmt.Sprint(server.Port)
	pipe := exec.CommandContext(testkit.Context(t), cli, "-p", port, "--pipe")
	pipe.Stdin = strings.NewReader(strings.Repeat("RPUSH queue item\r\n", 10_000) + "SET greeting hello\r\n")
	output, err := pipe.Output()
	must(t, err)
	must(t, containsAll(string(output), "errors: 0, replies: 10001"))
	must(t, containsAll(mustRunTool(t, cli, "-p", port, "--bigkeys"), `'"queue"' has 10000 items`, `'"greeting"' has 5 bytes`))
	must(t, containsAll(mustRunTool(t, cli, "-p", port, "--memkeys"), "Sampled 2 keys", `'"queue"' has `))

	// It runs until it is stopped, and writes to a pipe only in blocks.
	stat := exec.CommandContext(testkit.Context(t), cli, "-p", port, "--stat", "-i", "0.001")
	lines, err := stat.StdoutPipe()
	must(t, err)
	must(t, stat.Start())
	defer func() { _, _ = stat.Process.Kill(), stat.Wait() }()
	scanner := bufio.NewScanner(lines)
	for range 3 { // two lines of headings
		scanner.Scan()
	}
	if row := strings.Fields(scanner.Text()); len(row) < 6 || row[0] != "2" || !strings.HasSuffix(row[1], "K") {
		t.Errorf("--stat printed %q", row)
	}
}

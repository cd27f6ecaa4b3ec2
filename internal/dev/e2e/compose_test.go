package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/tool/lab"
)

func TestComposeCluster(t *testing.T) {
	built := startComposeProject(t)
	built.run("build", "node1")
	t.Run("keeps its data through everything", func(t *testing.T) { checkComposeKeepsItsData(t, built.freshFor(t)) })
	t.Run("stays within its memory", func(t *testing.T) { checkComposeStaysWithinMemory(t, built.freshFor(t)) })
}

func checkComposeKeepsItsData(t *testing.T, p *composeProject) {
	var batches []string
	set := func(client redis.Cmdable, key string) error { return client.Set(t.Context(), key, key, 0).Err() }
	write := func(addr, batch string) {
		p.eachKey(addr, batch, set)
		batches = append(batches, batch)
	}

	// The founding seed comes last, so the others start with a name that does not resolve.
	p.run("up", "-d", "node6", "node5", "node4", "node3", "node2")
	p.run("up", "-d")
	p.awaitWell(p.hostAddr(1), 6)
	p.awaitHealthy(6)
	write(p.hostAddr(1), "from the host")
	checkComposeExposure(t, p)

	source := startSluice(t)
	sourceClient := testkit.Client(t, source.Addr())
	for i := range composeKeys {
		must(t, set(sourceClient, fmt.Sprint("from a container", i)))
	}
	call(t, source, "SAVE")
	dump := filepath.Join(source.Dir, "dump.rdb")
	must(t, os.Chmod(dump, 0o644))
	mustRunTool(t, "docker", "cp", dump, p.container(6)+":/data/import.rdb")
	mustRunTool(t, "docker", "exec", p.container(6), "sluice", "import", "--addr", "node1:6379", "import.rdb")
	batches = append(batches, "from a container")

	mustRunTool(t, "docker", "rm", "--force", p.container(1))
	write(p.hostAddr(3), "with a primary killed")
	mustRunTool(t, "docker", "volume", "rm", p.name+"_node1")
	p.run("up", "-d")
	p.awaitWell(p.hostAddr(3), 6) // so no ghost of the old node is left

	network, cutOff := p.name+"_default", p.container(2)
	mustRunTool(t, "docker", "network", "disconnect", network, cutOff)
	write(p.hostAddr(3), "with a primary cut off")
	mustRunTool(t, "docker", "network", "connect", "--alias", "node2", "--ip", composeIP(1), network, cutOff)
	p.awaitWell(p.hostAddr(3), 6)

	checkComposeLab(t, p, len(batches)*composeKeys)

	p.run("--profile", "spare", "up", "-d")
	p.awaitHealthy(8)
	p.mustRun(filepath.Join(testkit.ModuleRoot(t), "examples", "scale-out.sh"), p.hostAddr(3), p.hostAddr(7), p.hostAddr(8))
	p.awaitWell(p.hostAddr(3), 8)
	write(p.hostAddr(7), "on four shards")

	p.run("--profile", "spare", "down")
	p.assignAddresses(3, true)
	p.password = "" // as it is by default
	p.run("--profile", "spare", "up", "-d")
	inside := composeIP(0) + ":6379"
	p.awaitWell(inside, 8)
	p.awaitHealthy(8)
	wantDashboard(t, composeIP(0)+":8080", "", http.StatusOK)
	for _, batch := range batches {
		p.eachKey(inside, batch, func(client redis.Cmdable, key string) error {
			if got, err := client.Get(t.Context(), key).Result(); got != key {
				return fmt.Errorf("%q is %q, error %w", key, got, err)
			}
			return nil
		})
	}
}

func checkComposeExposure(t *testing.T, p *composeProject) {
	const format = `{{.Config.User}}{{range .NetworkSettings.Ports}}{{range .}} {{.HostIp}}{{end}}{{end}}`
	if got := strings.TrimSpace(mustRunTool(t, "docker", "inspect", "--format", format, p.container(1))); got != "65532:65532 127.0.0.1 127.0.0.1" {
		t.Errorf("the container's user and published addresses are %q", got)
	}
	if err := testkit.Client(t, p.hostAddr(1)).Ping(t.Context()).Err(); !redis.HasErrorPrefix(err, "NOAUTH") {
		t.Errorf("PING without the password: %v", err)
	}
	dashboard := fmt.Sprintf("127.0.0.1:%d1", p.portPrefix+1)
	wantDashboard(t, dashboard, "", http.StatusUnauthorized)
	wantDashboard(t, dashboard, p.password, http.StatusOK)
}

func wantDashboard(t *testing.T, addr, password string, want int) {
	t.Helper()
	request, err := http.NewRequestWithContext(testkit.Context(t), http.MethodGet, "http://"+addr, nil)
	must(t, err)
	if password != "" {
		request.SetBasicAuth("", password)
	}
	page, err := new(http.Transport).RoundTrip(request) // never by a proxy
	must(t, err)
	defer page.Body.Close()
	if page.StatusCode != want {
		t.Errorf("with the password %q, the dashboard answers %s", password, page.Status)
	}
}

// checkComposeLab runs each kind of fault on a cluster that holds so many keys.
func checkComposeLab(t *testing.T, p *composeProject, keys int) {
	refused := p.try(sluice.Path, "lab", "power-loss", "--compose")
	must(t, containsAll(refused.String(), "exit code 3", `SLUICE_APPENDFSYNC: "always"`))

	// The last fault is left for the lab to repair.
	steps := "version 1\nmigrate 1\nkill primary:0\nawait-failover 0\nstart\nsettle\nfreeze primary:1\nawait-failover 1\nthaw\nsettle\n"
	failovers := 3
	if _, err := exec.LookPath("nft"); err == nil && os.Geteuid() == 0 {
		steps, failovers = steps+"isolate primary:2\nawait-failover 2\nheal\nsettle\n", 4
	} else {
		t.Run("partition", func(t *testing.T) { testkit.Missing(t, "root and nft") })
	}
	file := filepath.Join(t.TempDir(), "test.lab")
	must(t, os.WriteFile(file, []byte(steps+"stop primary:0"), 0o644))
	var report lab.Report
	run := p.try(sluice.Path, "lab", file, "--compose", "--json")
	if err := json.Unmarshal([]byte(run.stdout), &report); err != nil {
		t.Fatal(run)
	}
	if result := report.Results[0]; run.exitCode != 0 || len(result.Failovers) < failovers || !slices.Contains(result.Nodes, "node6") {
		var findings strings.Builder
		must(t, report.WriteText(&findings))
		t.Fatalf("exit code %d, roles %v\n%s%s", run.exitCode, result.Roles, run.stderr, &findings)
	}

	p.awaitReport(p.hostAddr(3), "the lab's keys and moves to be undone", func(report *status.Report) bool {
		found := 0
		for _, shard := range report.Shards {
			if shard.Nodes[0].Reading == nil || strings.Contains(shard.Slots, ",") {
				return false
			}
			found += int(shard.Nodes[0].Reading.Keys)
		}
		return found == keys
	})
}

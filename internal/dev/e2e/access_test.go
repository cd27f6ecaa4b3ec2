package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/soak"
	"github.com/sluice/sluice/internal/tool/local"
)

const testPassword = "open 'sesame"

// newAccess returns a login over TLS, and the flags that give it to a tool.
func newAccess(t *testing.T) (access client.Access, flags []string) {
	c := testkit.NewCertificates(t)
	access = client.Access{User: "ops", Password: testPassword, TLS: c.Config, CAFile: c.CAFile, CertFile: c.CertFile, KeyFile: c.KeyFile}
	return access, append(access.ToolArgs(), "--password", testPassword)
}

func TestToolsWorkOnAProtectedCluster(t *testing.T) {
	t.Parallel()
	access, flags := newAccess(t)
	ctx, dir := t.Context(), t.TempDir()
	up := startUp(t, dir, append(flags, "--shards", "2", "--port", strconv.Itoa(testkit.Ports(t, 4)), "--http-port", strconv.Itoa(testkit.Ports(t, 4)),
		"--", "--cluster-node-timeout", nodeTimeoutMs)...)
	for want, lesser := range map[string]client.Access{"NOAUTH": {TLS: access.TLS}, "WRONGPASS": {TLS: access.TLS, Password: "guess"}, "": {Password: testPassword}} {
		up.nodes[0].Dialer = lesser.Dialer(nil)
		if err := up.nodes[0].Do(ctx, "PING").Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	browser := http.Client{Transport: &http.Transport{TLSClientConfig: access.TLS, DisableKeepAlives: true}}
	page, err := browser.Get(up.awaitOutput(t, `Dashboard: +(https\S+)`)[1])
	must(t, err)
	if page.Body.Close(); page.StatusCode != http.StatusUnauthorized {
		t.Errorf("the dashboard answers %s", page.Status)
	}

	cluster := &local.Cluster{Nodes: up.nodes}
	for _, node := range up.nodes {
		node.Dialer = access.Dialer(nil)
	}
	ownerOf := func(slot int) *local.Server {
		view, err := up.nodes[0].View(ctx)
		must(t, err)
		owner, _ := view.Owner(slot)
		return cluster.Node(owner.Addr)
	}
	source, target := ownerOf(movingSlot), ownerOf(16383-movingSlot)
	must(t, source.Do(ctx, "SET", "{moving}key", "v").Err())
	tool := func(args ...string) string {
		return mustRunTool(t, sluice.Path, slices.Concat(args, flags, []string{"--addr", source.Addr()})...)
	}
	tool("migrate", "--slots", fmt.Sprint(movingSlot), "--to", target.Addr())
	says(t, target, "get {moving}key", "v")
	if listed := tool("bigkeys"); !strings.Contains(listed, "{moving}key") {
		t.Errorf("bigkeys printed:\n%s", listed)
	}
	tool("drain", "--node", source.Addr(), "--dry-run")
	tool("status", "--ready")

	// The way back is Redis's: key by key, with MIGRATE.
	sourceID, targetID := source.Do(ctx, "CLUSTER", "MYID").Val(), target.Do(ctx, "CLUSTER", "MYID").Val()
	says(t, source, fmt.Sprint("cluster setslot ", movingSlot, " importing ", targetID), "OK")
	says(t, target, fmt.Sprint("cluster setslot ", movingSlot, " migrating ", sourceID), "OK")
	must(t, target.Do(ctx, "MIGRATE", source.Host, source.Port, "{moving}key", 0, 60_000, "AUTH2", access.User, testPassword).Err())
	eventuallySays(t, source, fmt.Sprint("cluster countkeysinslot ", movingSlot), "1")

	for _, internal := range []string{"sluice-dropslots 0 1", "sluice-load k piece"} {
		says(t, source, internal, "ERR unknown command")
	}

	must(t, syscall.Kill(up.pids[up.nodes[3].Addr()], syscall.SIGKILL))
	up.awaitOutput(t, "SLUICE_REQUIREPASS=")
	up.stop(t, syscall.SIGINT)
	record, err := os.ReadFile(filepath.Join(dir, "cluster.json"))
	must(t, err)
	if text := up.output() + string(record) + source.Log() + target.Log(); strings.Contains(text, "sesame") {
		t.Errorf("the password is in:\n%s", text)
	}
	if again := runTool(t, sluice.Path, "up", "--dir", dir); again.exitCode != 1 || !strings.Contains(again.stderr, "give --password again") {
		t.Errorf("without the password: %v", again)
	}
}

func TestBenchSignsInOverTLS(t *testing.T) {
	t.Parallel()
	access, flags := newAccess(t)
	port := strconv.Itoa(testkit.Port(t))
	startSluice(t, "--tls-port", port, "--tls-ca-cert-file", access.CAFile, "--tls-cert-file", access.CertFile, "--tls-key-file", access.KeyFile,
		"--requirepass", "another", "--user", "ops", "on", ">"+testPassword, "~*", "+@all")
	bench := append([]string{"bench", "del", "--runs", "1", "--scale", "0.01"}, flags...)
	mustRunTool(t, sluice.Path, append(bench, "--server", local.Loopback+":"+port)...)
	if result := runTool(t, sluice.Path, bench...); result.exitCode != 2 || !strings.Contains(result.stderr, "no effect") {
		t.Errorf("with no address: %v", result)
	}
}

func TestLabRunsOnAProtectedCluster(t *testing.T) {
	t.Parallel()
	_, flags := newAccess(t)
	runLab(t, 0, "shards 1\nwait 500ms\npromote replica:0", flags...)
}

// One round is too short to judge growth, but has every disturbance and every check of the data.
func TestOneRoundOfTheSoak(t *testing.T) {
	run := runTool(t, sluice.Path, "lab", "soak", "--duration", "1ms", "--json", "--dir", t.TempDir())
	var report soak.Report
	err := json.Unmarshal([]byte(run.stdout), &report)
	if err != nil || run.exitCode != 3 || len(report.Readings) != 1 || report.Readings[0].DatasetBytes == 0 || report.Commands == 0 {
		t.Fatal(err, run)
	}
}

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/status"
	"github.com/sluice/sluice/internal/testkit"
)

const (
	composeSubnet   = "10.213.77."
	composeServices = 8
	composeKeys     = 300
)

// composeProject is the repository's docker-compose.yml on ports and addresses of the test's own.
type composeProject struct {
	t          *testing.T
	name       string
	portPrefix int
	overrides  string
	command    []string // the arguments of env that run Compose
}

func startComposeProject(t *testing.T) *composeProject {
	testkit.NeedDocker(t)
	compose := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		compose = []string{testkit.NeedTool(t, "docker-compose")}
	}
	p := &composeProject{
		t: t, name: fmt.Sprint("sluicetest", os.Getpid()), portPrefix: testkit.Ports(t, 30)/10 + 1,
		overrides: filepath.Join(t.TempDir(), "overrides.yml"),
	}
	builder := p.name + "-builder"
	importBuilder(t, builder)
	p.command = slices.Concat([]string{
		"BUILDER=" + builder, fmt.Sprint("PORT_PREFIX=", p.portPrefix), fmt.Sprint("HTTP_PREFIX=", p.portPrefix+1),
		"CLUSTER_SECRET=only for this test", "CLUSTER_PASSWORD=",
	}, compose, []string{"-p", p.name, "-f", filepath.Join(testkit.ModuleRoot(t), "docker-compose.yml"), "-f", p.overrides})
	p.assignAddresses(0, false)
	t.Cleanup(func() {
		run := func(args ...string) []byte {
			output, _ := exec.Command("env", slices.Concat(p.command, []string{"--profile", "spare"}, args)...).CombinedOutput()
			return output
		}
		if t.Failed() {
			t.Logf("%s", run("logs", "--no-color", "--tail", "25"))
		}
		run("down", "--timeout", "0", "--volumes", "--rmi", "local")
		// The build stage's untagged image would keep the builder's layer.
		stages, _ := exec.Command("docker", "images", "-q", "--filter", "dangling=true", "--filter", "label=sluice-test="+builder).Output()
		_ = exec.Command("docker", append([]string{"rmi"}, strings.Fields(string(stages))...)...).Run()
	})
	return p
}

func composeIP(place int) string { return composeSubnet + strconv.Itoa(11+place%composeServices) }

// assignAddresses gives each node the address that is shift places on. A sealed
// network has no route out, and no published ports. Names that Docker does not
// know are asked of the container's own loopback, so no query leaves.
func (p *composeProject) assignAddresses(shift int, sealed bool) {
	text := fmt.Sprintf("networks: {default: {internal: %t, ipam: {config: [{subnet: %s0/24}]}}}\nservices:\n", sealed, composeSubnet)
	for i := range composeServices {
		text += fmt.Sprintf("  node%d: {dns: 127.0.0.1, networks: {default: {ipv4_address: %s}}}\n", i+1, composeIP(i+shift))
	}
	must(p.t, os.WriteFile(p.overrides, []byte(text), 0o600))
}

func (p *composeProject) run(args ...string) string {
	p.t.Helper()
	return mustRunTool(p.t, "env", slices.Concat(p.command, args)...)
}

func (p *composeProject) container(node int) string {
	return strings.TrimSpace(mustRunTool(p.t, "docker", "ps", "-aq", "--filter", "label=com.docker.compose.project="+p.name,
		"--filter", fmt.Sprint("label=com.docker.compose.service=node", node)))
}

func (p *composeProject) hostAddr(node int) string {
	return fmt.Sprint("127.0.0.1:", p.portPrefix*10+node)
}

// awaitWell waits until the node at addr sees so many nodes in pairs, all in sync.
func (p *composeProject) awaitWell(addr string, nodes int) {
	p.t.Helper()
	testkit.EventuallyNoError(p.t, "a sound cluster", func() error {
		result := runTool(p.t, sluice.Path, "status", "--json", "--addr", addr)
		var report status.Report
		if err := json.Unmarshal([]byte(result.stdout), &report); err != nil {
			return fmt.Errorf("%v", result)
		}
		unsound := func(s status.Shard) bool { return len(s.Nodes) != 2 || !s.Nodes[1].InSync || s.SlotCount == 0 }
		if len(report.Problems) > 0 || len(report.Shards) != nodes/2 || slices.ContainsFunc(report.Shards, unsound) {
			return fmt.Errorf("\n%s", report.Text())
		}
		return nil
	})
}

func (p *composeProject) awaitHealthy(nodes int) {
	p.t.Helper()
	testkit.Eventually(p.t, "the health checks to pass", func() bool {
		healthy := mustRunTool(p.t, "docker", "ps", "-q", "--filter", "label=com.docker.compose.project="+p.name, "--filter", "health=healthy")
		return len(strings.Fields(healthy)) == nodes
	})
}

// eachKey does something to a batch of keys through a new cluster client, which
// must follow redirects, until it succeeds for all.
func eachKey(t *testing.T, addr, batch string, do func(client redis.Cmdable, key string) error) {
	t.Helper()
	testkit.EventuallyNoError(t, "the keys "+batch, func() error {
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}, MaxRedirects: 1, DialerRetries: 1})
		defer client.Close()
		for i := range composeKeys {
			if err := do(client, fmt.Sprint(batch, i)); err != nil {
				return err
			}
		}
		return nil
	})
}

func TestComposeClusterKeepsItsDataThroughEverything(t *testing.T) {
	p := startComposeProject(t)
	var batches []string
	set := func(client redis.Cmdable, key string) error { return client.Set(t.Context(), key, key, 0).Err() }
	write := func(addr, batch string) {
		t.Log("writing", batch)
		eachKey(t, addr, batch, set)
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
	p.run("exec", "-T", "node6", "sluice", "import", "--addr", "node1:6379", "import.rdb")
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

	p.run("--profile", "spare", "up", "-d")
	p.awaitHealthy(8)
	mustRunTool(t, "env", "SLUICE="+sluice.Path, filepath.Join(testkit.ModuleRoot(t), "examples", "scale-out.sh"), p.hostAddr(3), p.hostAddr(7), p.hostAddr(8))
	p.awaitWell(p.hostAddr(3), 8)
	write(p.hostAddr(7), "on four shards")

	p.run("--profile", "spare", "down")
	p.assignAddresses(3, true)
	p.run("--profile", "spare", "up", "-d")
	inside := composeIP(0) + ":6379"
	p.awaitWell(inside, 8)
	for _, batch := range batches {
		eachKey(t, inside, batch, func(client redis.Cmdable, key string) error {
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
	page, err := http.Get(fmt.Sprintf("http://127.0.0.1:%d1/", p.portPrefix+1))
	must(t, err)
	defer page.Body.Close()
	if page.StatusCode != http.StatusOK {
		t.Errorf("the dashboard answers %s", page.Status)
	}
}

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/tool/lab/compose"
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
	password   string
	compose    []string
	// memoryLimit is that of each container, or empty for none.
	memoryLimit string
	clients     [composeServices + 1]*redis.Client
}

func startComposeProject(t *testing.T) *composeProject {
	testkit.NeedDocker(t)
	command, err := compose.Command(t.Context())
	if err != nil {
		testkit.Missing(t, "Docker Compose")
	}
	p := &composeProject{
		t: t, name: fmt.Sprint("sluicetest", os.Getpid()), portPrefix: testkit.Ports(t, 30)/10 + 1,
		overrides: filepath.Join(t.TempDir(), "overrides.yml"), password: `a "pass" $word #1`, compose: command,
	}
	builder := p.name + "-builder"
	importBuilder(t, builder)
	p.assignAddresses(0, false)
	t.Cleanup(func() {
		_ = exec.Command("docker", "rmi", p.name).Run()
		// The build stage's untagged image would keep the builder's layer.
		stages, _ := exec.Command("docker", "images", "-q", "--filter", "dangling=true", "--filter", "label=sluice-test="+builder).Output()
		_ = exec.Command("docker", append([]string{"rmi"}, strings.Fields(string(stages))...)...).Run()
	})
	return p
}

// freshFor returns the project with no containers or volumes, which it removes again after t.
func (p composeProject) freshFor(t *testing.T) *composeProject {
	p.t = t
	p.assignAddresses(0, false)
	t.Cleanup(func() {
		run := func(args ...string) []byte {
			output, _ := exec.Command("env", slices.Concat(p.environment(), p.compose, []string{"--profile", "spare"}, args)...).CombinedOutput()
			return output
		}
		if t.Failed() {
			t.Logf("%s", run("logs", "--no-color", "--tail", "25"))
		}
		run("down", "--timeout", "0", "--volumes")
	})
	return &p
}

func (p *composeProject) environment() []string {
	return []string{
		"COMPOSE_PROJECT_NAME=" + p.name, "COMPOSE_FILE=" + filepath.Join(testkit.ModuleRoot(p.t), "docker-compose.yml") + ":" + p.overrides,
		"BUILDER=" + p.name + "-builder", fmt.Sprint("PORT_PREFIX=", p.portPrefix), fmt.Sprint("HTTP_PREFIX=", p.portPrefix+1),
		"CLUSTER_SECRET=only for this test", "CLUSTER_PASSWORD=" + p.password, "MEMORY_LIMIT=" + p.memoryLimit,
	}
}

func composeIP(place int) string { return composeSubnet + strconv.Itoa(11+place%composeServices) }

// assignAddresses gives each node the address that is shift places on. A sealed
// network has no route out, and no published ports. Names that Docker does not
// know are asked of the container's own loopback, so no query leaves. All
// services share one image, which saves seven builds.
func (p *composeProject) assignAddresses(shift int, sealed bool) {
	text := fmt.Sprintf("networks: {default: {internal: %t, ipam: {config: [{subnet: %s0/24}]}}}\nservices:\n", sealed, composeSubnet)
	for i := range composeServices {
		text += fmt.Sprintf("  node%d: {image: %s, dns: 127.0.0.1, networks: {default: {ipv4_address: %s}}}\n", i+1, p.name, composeIP(i+shift))
	}
	must(p.t, os.WriteFile(p.overrides, []byte(text), 0o600))
}

// try runs a program with the variables that select the project.
func (p *composeProject) try(argv ...string) outcome {
	p.t.Helper()
	return runTool(p.t, "env", slices.Concat(p.environment(), argv)...)
}

// mustRun runs a program that uses sluice as a client of the cluster.
func (p *composeProject) mustRun(argv ...string) {
	p.t.Helper()
	mustRunTool(p.t, "env", append([]string{"SLUICE=" + sluice.Path, "REDISCLI_AUTH=" + p.password}, argv...)...)
}

// run runs Compose.
func (p *composeProject) run(args ...string) {
	p.t.Helper()
	if result := p.try(slices.Concat(p.compose, args)...); result.exitCode != 0 {
		p.t.Fatalf("compose %q: %v", args, result)
	}
	p.t.Log("compose", args)
}

func (p *composeProject) container(node int) string {
	return strings.TrimSpace(mustRunTool(p.t, "docker", "ps", "-aq", "--filter", "label=com.docker.compose.project="+p.name,
		"--filter", fmt.Sprint("label=com.docker.compose.service=node", node)))
}

func (p *composeProject) hostAddr(node int) string {
	return fmt.Sprint("127.0.0.1:", p.portPrefix*10+node)
}

func (p *composeProject) awaitReport(addr, what string, holds func(*status.Report) bool) {
	p.t.Helper()
	testkit.EventuallyNoError(p.t, what, func() error {
		client := redis.NewClient(&redis.Options{Addr: addr, Password: p.password, MaxRetries: -1, DialerRetries: 1})
		defer client.Close()
		var report status.Report
		text, err := client.Do(p.t.Context(), "SLUICE", "STATUS").Text()
		if err == nil {
			err = json.Unmarshal([]byte(text), &report)
		}
		if err == nil && !holds(&report) {
			err = fmt.Errorf("\n%s", report.Text())
		}
		return err
	})
}

// awaitWell waits until the node at addr sees so many nodes in pairs, all in sync.
func (p *composeProject) awaitWell(addr string, nodes int) {
	p.t.Helper()
	p.awaitReport(addr, "a sound cluster", func(report *status.Report) bool {
		unsound := func(s status.Shard) bool { return len(s.Nodes) != 2 || !s.Nodes[1].InSync || s.SlotCount == 0 }
		return len(report.Problems) == 0 && len(report.Shards) == nodes/2 && !slices.ContainsFunc(report.Shards, unsound)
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
func (p *composeProject) eachKey(addr, batch string, do func(client redis.Cmdable, key string) error) {
	p.t.Helper()
	p.t.Log("the keys", batch)
	testkit.EventuallyNoError(p.t, "the keys "+batch, func() error {
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}, Password: p.password, MaxRedirects: 1, DialerRetries: 1})
		defer client.Close()
		for i := range composeKeys {
			if err := do(client, fmt.Sprint(batch, i)); err != nil {
				return err
			}
		}
		return nil
	})
}

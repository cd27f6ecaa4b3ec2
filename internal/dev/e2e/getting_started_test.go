package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// A comment on the line before a console block, such as <!-- test: keeps running -->,
// says what the reader is told to do with its commands. With none, each runs once.
const (
	// The command has a terminal of its own, and the output is what it prints first.
	tutorialKeepsRunning = "keeps running"
	// The command changes nothing, and the output is what it prints once the cluster has settled.
	tutorialRepeats = "repeat until it matches"
	// The commands that kept running are interrupted first, the latest first.
	tutorialAfterInterrupt = "after Ctrl-C"
)

// tutorialNodes is the size of the page's cluster.
const tutorialNodes = 6

var (
	consoleBlock = regexp.MustCompile("(?ms)^(?:<!-- test: ([^\n]*) -->\n)?```console\n(.*?)^```$")
	tutorialPort = regexp.MustCompile(`\b[78]00[1-6]\b`)
)

// unstableOutput lists what differs from run to run. It is masked both in the page
// and in the real output, after their spaces have been made single.
var unstableOutput = []struct {
	pattern *regexp.Regexp
	mask    string
}{
	{regexp.MustCompile(` /.*/sluice-data`), " DIR"},
	{regexp.MustCompile(`^(\S+) \d+ (primary|replica) `), "$1 PID $2 "},
	{regexp.MustCompile(` (up|in sync) (?:-|\S+ \S+) (\d+) \S+ \S+ \d+$`), " $1 LAG $2 MEMORY OPS"},
	{regexp.MustCompile(`^time=\S+`), "TIME"},
	{regexp.MustCompile(`[\d.]+ MiB`), "SIZE"},
	{regexp.MustCompile(`\b[\d.]+(µs|ms|s)\b`), "DURATION"},
	{regexp.MustCompile(`(usec|usec_per_call)=[\d.]+`), "$1=DURATION"},
}

// TestGettingStarted does what docs/getting-started.md tells its reader to do, and
// expects the output that the page shows.
func TestGettingStarted(t *testing.T) {
	testkit.NeedTool(t, "redis-cli")
	r := &tutorialReader{root: testkit.ModuleRoot(t), dir: t.TempDir(),
		port: testkit.Ports(t, tutorialNodes), httpPort: testkit.Ports(t, tutorialNodes)}
	page := string(fileBytes(t, r.root, "docs", "getting-started.md"))
	for _, step := range parseTutorial(t, r.withOwnPorts(page)) {
		t.Log("$", step.command)
		r.follow(t, step)
	}
}

// tutorialStep is a command of the page, with the lines that it is shown to print.
type tutorialStep struct {
	manner, command string
	output          []string
}

func parseTutorial(t *testing.T, page string) (steps []tutorialStep) {
	blocks := consoleBlock.FindAllStringSubmatch(page, -1)
	if len(blocks) == 0 || 2*len(blocks) != strings.Count(page, "```") {
		t.Fatal("every code block of the page must be a console block, so that this test runs it")
	}
	for _, block := range blocks {
		manner, text := block[1], block[2]
		if !strings.HasPrefix(text, "$ ") {
			t.Fatalf("this block does not start with a command:\n%s", text)
		}
		for line := range strings.Lines(text) {
			if command, isCommand := strings.CutPrefix(line, "$ "); isCommand {
				steps = append(steps, tutorialStep{manner: manner, command: strings.TrimSpace(command)})
			} else {
				last := &steps[len(steps)-1]
				last.output = append(last.output, line)
			}
		}
	}
	return steps
}

// compare returns an error unless stdout is what the page shows. There, a line of
// three dots stands for any number of lines.
func (s tutorialStep) compare(stdout string) error {
	var want, got strings.Builder
	for _, line := range s.output {
		if line == "...\n" {
			want.WriteString(`(.*\n)*`)
		} else {
			want.WriteString(regexp.QuoteMeta(stablePart(line)) + `\n`)
		}
	}
	if s.manner != tutorialKeepsRunning {
		want.WriteString("$")
	}
	for line := range strings.Lines(stdout) {
		got.WriteString(stablePart(line) + "\n")
	}
	if !regexp.MustCompile("^" + want.String()).MatchString(got.String()) {
		return fmt.Errorf("it printed:\n%s\nbut the page shows:\n%s", stdout, strings.Join(s.output, ""))
	}
	return nil
}

func stablePart(line string) string {
	line = strings.Join(strings.Fields(line), " ")
	for _, unstable := range unstableOutput {
		line = unstable.pattern.ReplaceAllString(line, unstable.mask)
	}
	return line
}

// tutorialReader stands for the page's reader, with a directory and ports that no other test uses.
type tutorialReader struct {
	root, dir      string
	port, httpPort int
	terminals      []*background
}

func (r *tutorialReader) withOwnPorts(page string) string {
	return tutorialPort.ReplaceAllStringFunc(page, func(port string) string {
		first, node := r.port, int(port[3]-'1')
		if port[0] == '8' {
			first = r.httpPort
		}
		return strconv.Itoa(first + node)
	})
}

func (r *tutorialReader) follow(t *testing.T, step tutorialStep) {
	switch step.manner {
	case tutorialKeepsRunning:
		terminal := startBackground(t, "env", r.shellArgs("exec "+r.adapt(step.command))...)
		r.terminals = append(r.terminals, terminal)
		testkit.EventuallyNoError(t, step.command, func() error { return step.compare(terminal.output()) })
	case tutorialRepeats:
		// The exit code is left out, since status exits with 3 when it shows a problem.
		testkit.EventuallyNoError(t, step.command, func() error {
			return step.compare(runTool(t, "env", r.shellArgs(step.command)...).stdout)
		})
	case tutorialAfterInterrupt:
		for _, terminal := range slices.Backward(r.terminals) {
			terminal.stop(t, syscall.SIGINT)
		}
		r.runOnce(t, step)
	case "":
		r.runOnce(t, step)
	default:
		t.Fatalf("the page has an unknown comment, test: %s", step.manner)
	}
}

func (r *tutorialReader) runOnce(t *testing.T, step tutorialStep) {
	must(t, step.compare(mustRunTool(t, "env", r.shellArgs(r.adapt(step.command))...)))
	if strings.HasPrefix(step.command, "go build ") {
		r.useBinaryUnderTest(t)
	}
}

// adapt keeps a command from writing to the checkout, and from taking the default ports.
func (r *tutorialReader) adapt(command string) string {
	if command == "./sluice up" {
		return fmt.Sprintf("%s --port %d --http-port %d", command, r.port, r.httpPort)
	}
	return strings.Replace(command, "go build -o ", `go build -C "$CHECKOUT" -buildvcs=false -o "$PWD"/`, 1)
}

// useBinaryUnderTest replaces the reader's build with the one that SLUICE_TEST_BINARY may name.
func (r *tutorialReader) useBinaryUnderTest(t *testing.T) {
	built := filepath.Join(r.dir, "sluice")
	underTest, err := filepath.Abs(sluice.Path)
	must(t, err)
	must(t, os.Remove(built))
	must(t, os.Symlink(underTest, built))
}

// shellArgs returns the arguments with which env runs a command in the reader's
// directory. FAKETTY makes redis-cli print as it does on a terminal.
func (r *tutorialReader) shellArgs(command string) []string {
	return []string{
		"-u", "REDISCLI_AUTH", "FAKETTY=1", "SLUICE_CLUSTER_NODE_TIMEOUT=" + nodeTimeoutMs, "CHECKOUT=" + r.root,
		"sh", "-c", `cd "$1" && ` + command, "sh", r.dir,
	}
}

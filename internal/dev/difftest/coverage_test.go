package difftest

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// exemptions are the commands that have no recipe. A container stands for its
// subcommands. Each must be named in the tests that cover it instead.
var exemptions = []struct{ names, reason, tests string }{
	{
		"acl auth client command config debug echo hello info latency lolwut memory monitor ping quit reset slowlog sluice time",
		"they are about the server or the connection, not the data",
		"node/*_test.go internal/handler/*/*/*_test.go internal/dev/difftest/report_test.go internal/dev/difftest/testdata/* internal/dev/e2e/*_test.go",
	},
	{
		"bgrewriteaof bgsave lastsave save shutdown dump restore restore-asking restore-piece",
		"they write files and payloads, whose bytes need not be Redis's",
		"internal/handler/*/*/*_test.go internal/dev/difftest/testdata/* internal/dev/e2e/*_test.go",
	},
	{
		"failover psync replconf replicaof role slaveof sync wait waitaof asking cluster migrate readonly readwrite",
		"they need several nodes",
		"internal/handler/*/*/*_test.go internal/dev/e2e/*_test.go replication/*_test.go slots/migration/*_test.go internal/dev/difftest/report_test.go",
	},
	{
		"psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe",
		"their messages are not replies",
		"internal/handler/*/*/*_test.go",
	},
	{
		"evalsha evalsha_ro fcall fcall_ro function script",
		"random arguments are not programs",
		"internal/handler/*/*/*_test.go internal/dev/difftest/testdata/* internal/dev/e2e/*_test.go",
	},
}

var notLetters = regexp.MustCompile("[^a-z]+")

// letters makes CLIENT KILL, "client", "kill" and ClientKill read the same.
func letters(text string) string { return notLetters.ReplaceAllString(strings.ToLower(text), "") }

func lettersIn(t *testing.T, patterns string) string {
	var all strings.Builder
	for pattern := range strings.FieldsSeq(patterns) {
		paths, _ := filepath.Glob(filepath.Join(testkit.ModuleRoot(t), pattern)) // the patterns are well formed
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			all.WriteString(letters(string(text)))
		}
	}
	return all.String()
}

func TestEveryCommandIsReached(t *testing.T) {
	unreached := sluiceTable(t)
	for _, recipes := range families {
		for _, r := range recipes {
			if container, _, isSubcommand := strings.Cut(r.name(), "|"); isSubcommand {
				delete(unreached, container)
			}
			delete(unreached, r.name())
		}
	}
	// The table makes every HELP in the same way.
	maps.DeleteFunc(unreached, func(name string, _ description) bool { return strings.HasSuffix(name, "|help") })
	for _, exemption := range exemptions {
		tests := lettersIn(t, exemption.tests)
		for _, name := range slices.Sorted(maps.Keys(unreached)) {
			if container, _, _ := strings.Cut(name, "|"); slices.Contains(strings.Fields(exemption.names), container) {
				if delete(unreached, name); !strings.Contains(tests, letters(name)) {
					t.Errorf("%s has no recipe because %s, but is not in %s either", name, exemption.reason, exemption.tests)
				}
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(unreached)) {
		t.Errorf("%s has no recipe and no exemption", name)
	}
}

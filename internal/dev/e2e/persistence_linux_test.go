package e2e

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// limitFiles makes a server's writes fail beyond a file size, as on a full disk.
func limitFiles(t *testing.T, server *local.Server, bytes uint64) {
	var limit unix.Rlimit
	must(t, unix.Prlimit(server.PID(), unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(bytes, limit.Max)
	must(t, unix.Prlimit(server.PID(), unix.RLIMIT_FSIZE, &limit, nil))
}

func TestAFullDiskRefusesWritesServesReadsAndRecovers(t *testing.T) {
	big := strings.Repeat("x", 200_000)
	for name, args := range map[string][]string{
		"always":    {"--appendonly", "yes", "--appendfsync", "always"},
		"everysec":  {"--appendonly", "yes"},
		"snapshots": {"--save", "1 1", "--rdbcompression", "no"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, ctx := startSluice(t, args...), testkit.Context(t)
			call(t, server, "set", "{k}early", "value")
			limitFiles(t, server, 100_000)
			if err := server.Do(ctx, "set", "{k}big", big).Err(); name == "always" && err == nil {
				t.Fatal("a write that is not on disk was acknowledged")
			}
			testkit.Eventually(t, "writes to be refused", func() bool {
				return strings.HasPrefix(fmt.Sprint(server.Do(ctx, "del", "missing").Err()), "MISCONF")
			})
			if call(t, server, "get", "{k}early") != "value" || call(t, server, "dbsize") != int64(2) {
				t.Fatal("reads went wrong")
			}
			if err := server.Do(ctx, "shutdown").Err(); !strings.Contains(fmt.Sprint(err), "Errors trying to SHUTDOWN") {
				t.Fatalf("SHUTDOWN with unsaved data: %v", err)
			}

			limitFiles(t, server, unix.RLIM_INFINITY)
			testkit.EventuallyNoError(t, "writes to be accepted", func() error { return server.Do(ctx, "set", "late", "value").Err() })
			must(t, server.Stop(ctx))
			must(t, server.Restart(ctx))
			if call(t, server, "exists", "{k}early", "late") != int64(2) || call(t, server, "get", "{k}big") != big {
				t.Fatal("data was lost")
			}
		})
	}
}

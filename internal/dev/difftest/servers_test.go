package difftest

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

var (
	// tinyArgs send the smallest values through the code for big ones.
	tinyArgs = []string{
		"--value-page-size", "16", "--hash-max-listpack-entries", "2", "--hash-max-listpack-value", "8",
		"--set-max-listpack-entries", "2", "--set-max-intset-entries", "3", "--zset-max-listpack-entries", "2",
		"--list-max-listpack-size", "2",
	}
	eagerFreeArgs = []string{
		"--lazyfree-lazy-user-del", "no", "--lazyfree-lazy-user-flush", "no", "--lazyfree-lazy-expire", "no",
		"--lazyfree-lazy-server-del", "no",
	}
)

// startRedis returns the address of a real Redis, or skips the test.
func startRedis(t *testing.T) string {
	t.Helper()
	// SORT ALPHA follows the locale in Redis, and is always by bytes in Sluice.
	t.Setenv("LC_ALL", "C")
	return testkit.StartRedis(t, "--enable-debug-command", "yes").Addr()
}

// checkNothingLeaks empties a primary, and waits for nodes to use no arena memory.
func checkNothingLeaks(t *testing.T, primary *conn, replicas ...*conn) {
	t.Helper()
	primary.must("FLUSHALL")
	for _, c := range append(replicas, primary) {
		testkit.Eventually(t, "every arena block to be freed", func() bool { return c.info("allocator_allocated") == "0" })
	}
}

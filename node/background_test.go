package node_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestPopulateMakesRedissKeysAndKeepsThoseThatExist(t *testing.T) {
	nodetest.PlayOnBoth(t, `
		SET key:1 mine => OK
		DEBUG POPULATE 3 => OK
		MGET key:0 key:1 key:2 key:3 => [value:0 mine value:2 nil]
		DEBUG POPULATE 11 short 7 => OK
		MGET short:0 short:10 => [value:0 value:1]
		DEBUG POPULATE 1 long 20 => OK
		STRLEN long:0 => 20
		DEBUG POPULATE -1 => -ERR value is out of range, must be positive
		DBSIZE => 15
	`, "--enable-debug-command", "yes")
}

func TestPopulateStopsAtTheMemoryLimit(t *testing.T) {
	c := nodetest.Start(t, "--enable-debug-command", "yes", "--maxmemory", "2mb").Dial()
	c.Want("DEBUG POPULATE 1000 key 100000", "-OOM...")
}

func TestABigFreeIsCountedAndListed(t *testing.T) {
	c := nodetest.Start(t, "--enable-debug-command", "yes").Dial()
	c.Want("DEBUG POPULATE 10000 key 1000", "OK")
	c.Want("FLUSHALL ASYNC", "OK")
	c.AwaitInfo("background_free_flush_jobs", 1)
	if freed := c.Info("background_free_flush_bytes"); freed < 10_000_000 || c.Info("background_free_value_jobs") != 0 {
		t.Errorf("the flush counts as %d bytes", freed)
	}
	testkit.Eventually(t, "the event", func() bool { return strings.Contains(c.Do("SLUICE STATUS"), " MiB of a flushed database in ") })
}

func TestTheOutputLimitActsWhileAReplyIsBuilt(t *testing.T) {
	n := nodetest.Start(t, "--client-output-buffer-limit", "normal 1mb 0 0")
	c := n.Dial()
	c.Want("SET v "+strings.Repeat("x", 10_000), "OK")
	greedy := n.Dial()
	greedy.Send("MGET" + strings.Repeat(" v", 3000))
	// A reply that was built whole would have begun to arrive before the limit was passed.
	if count, _ := greedy.Read(make([]byte, 1)); count > 0 {
		t.Error("a part of the reply was sent")
	}
	c.AwaitInfo("client_output_buffer_limit_disconnections", 1)
}

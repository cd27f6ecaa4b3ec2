package command_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestWritesThatGrowAreRefusedAtMaxmemoryAndOthersGoOn(t *testing.T) {
	const oom = "-OOM command not allowed when used memory > 'maxmemory'."
	c := nodetest.Start(t, "--maxmemory", "100kb").Dial()
	c.Want("SET big "+strings.Repeat("x", 200<<10), "OK")
	c.Want("SET k v", oom)
	c.Send("MULTI", "SET k v", "EXEC")
	c.WantNext("OK", oom, "-EXECABORT...")
	c.Send("STRLEN big", "DEL big", "SET k v")
	c.WantNext("204800", "1", "OK")
}

func TestAReadOfAnExpiredKeyGoesOnWhileWritesCannot(t *testing.T) {
	c := nodetest.Start(t, "--cluster-enabled", "yes", "--appendonly", "yes").Dial()
	c.Play(`
		CLUSTER ADDSLOTSRANGE 0 16383      => OK
		DEBUG SET-ACTIVE-EXPIRE 0          => OK
		SET k v PX 1                       => OK
		CONFIG SET min-replicas-to-write 1 => OK
	`)
	testkit.Eventually(t, "the key to expire", func() bool { return c.Do("EXISTS k") == "0" })
}

func TestRepliesCanBeSwitchedOff(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Send("CLIENT REPLY SKIP", "INCR n", "INCR n", "CLIENT REPLY OFF", "INCR n", "BLPOP q 0.001", "NOSUCH", "CLIENT REPLY ON", "GET n")
	c.WantNext("2", "OK", "3")
}

func TestWritesWithoutRepliesCountTowardsASave(t *testing.T) {
	n := nodetest.Start(t)
	silent := n.Dial()
	silent.Send("CLIENT REPLY OFF", "SET a 1", "SET b 2")
	n.Dial().AwaitInfo("rdb_changes_since_last_save", 2)
}

func TestAnIdleClientLetsGoOfItsLargestRequest(t *testing.T) {
	const requestBytes = 64 << 20
	heapBytes := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	c := nodetest.Start(t).Dial()
	before := heapBytes()
	c.Want("LPOS missing "+strings.Repeat("x", requestBytes), "nil")
	testkit.Eventually(t, "the buffer to be freed", func() bool { return heapBytes() < before+requestBytes/2 })
	c.Want("PING", "PONG")
}

func TestCommandsAndErrorsAreCounted(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Send("SET k v", "INCR k", "INCR j", "INCR")
	c.WantNext("OK", "-ERR value...", "1", "-ERR wrong number...")
	stats := c.Do("INFO commandstats errorstats")
	for _, want := range []string{"cmdstat_incr:calls=2,", "rejected_calls=1,failed_calls=1", "errorstat_ERR:count=2"} {
		if !strings.Contains(stats, want) {
			t.Errorf("INFO lacks %q:\n%s", want, stats)
		}
	}
}

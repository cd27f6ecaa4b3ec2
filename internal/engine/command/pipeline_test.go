package command_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// numbered returns count commands or replies, made by format from 1, 2 and so on.
func numbered(format string, count int) []string {
	lines := make([]string, count)
	for i := range lines {
		lines[i] = fmt.Sprintf(format, i+1)
	}
	return lines
}

// With these, a few elements make a value big.
var tinyValues = []string{"--value-page-size", "64", "--list-max-listpack-size", "2", "--hash-max-listpack-entries", "2"}

func TestAPipelineEmptiesAKeyAndThenFindsItMissing(t *testing.T) {
	c := nodetest.Start(t, tinyValues...).Dial()
	c.Send(numbered("RPUSH q %d", 300)...)
	c.WantNext(numbered("%d", 300)...)
	c.Send(slices.Repeat([]string{"LPOP q"}, 303)...)
	c.WantNext(append(numbered("%d", 300), "nil", "nil", "nil")...)

	c.Send(slices.Concat(numbered("HSET h %d v", 9), numbered("HDEL h %d", 11), []string{"DBSIZE"})...)
	c.WantNext(append(slices.Repeat([]string{"1"}, 18), "0", "0", "0")...)
	testkit.Eventually(t, "every arena block to be freed", func() bool { return c.Info("allocator_allocated") == 0 })
}

func TestEachCommandOfAPipelineIsCountedAndMayFailByItself(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Send("INCRBY n 1", "INCRBY n 2", "INCRBY n x", "INCRBY n 3", "INCRBY n", "INCRBY n 4", "INCRBY m 5")
	c.WantNext("1", "3", "-ERR value...", "6", "-ERR wrong number...", "10", "5")
	stats := c.Do("INFO commandstats errorstats")
	for _, want := range []string{"cmdstat_incrby:calls=6,", "rejected_calls=1,failed_calls=1", "errorstat_ERR:count=2"} {
		if !strings.Contains(stats, want) {
			t.Errorf("INFO lacks %q:\n%s", want, stats)
		}
	}

	c.Send("CONFIG SET slowlog-log-slower-than 0", "SLOWLOG RESET", "INCR n", "INCR n", "INCR n", "SLOWLOG LEN")
	c.WantNext("OK", "OK", "11", "12", "13", "4")
}

func TestAPipelineStopsGrowingAValueAtMaxmemory(t *testing.T) {
	const limit, elementBytes, pushes = 100 << 10, 900, 200
	c := nodetest.Start(t, "--maxmemory", strconv.Itoa(limit)).Dial()
	c.Send(slices.Repeat([]string{"RPUSH q " + strings.Repeat("x", elementBytes)}, pushes)...)
	accepted := 0
	for range pushes {
		if reply := c.Receive(); !strings.HasPrefix(reply, "-OOM") {
			accepted++
		}
	}
	c.Want("DEL q", "1")
	alone := 0
	for alone < pushes && !strings.HasPrefix(c.Do("RPUSH q "+strings.Repeat("x", elementBytes)), "-OOM") {
		alone++
	}
	if accepted != alone || alone*elementBytes > limit+elementBytes {
		t.Errorf("%d pushes were accepted in a pipeline, and %d one by one", accepted, alone)
	}
}

func TestABlockedClientIsServedWithinAPipeline(t *testing.T) {
	n := nodetest.Start(t)
	blocked, c := block(n, "BLPOP q 0")[0], n.Dial()
	start := time.Now()
	c.Send(numbered("LPUSH q %d", 3)...)
	// A waiter that is slow to take its turn loses it.
	if got := blocked.Receive(); got != "[q 1]" && time.Since(start) < 100*time.Millisecond {
		t.Errorf("the waiter got %s", got)
	}
	c.WantNext("1", "...", "...")
	c.Want("LLEN q", "2")
}

func TestAPermissionLostDuringAWaitStopsAPipeline(t *testing.T) {
	n := nodetest.Start(t)
	admin, c := n.Dial(), n.Dial()
	admin.Want("ACL SETUSER worker on nopass +@all ~*", "OK")
	c.Want("AUTH worker x", "OK")
	admin.Want("CLIENT PAUSE 600000 WRITE", "OK")
	c.Send("INCR n", "INCR n", "INCR n")
	testkit.Eventually(t, "the first write to arrive", func() bool { return strings.Contains(admin.Do("CLIENT LIST"), "cmd=incr") })
	admin.Want("XREAD BLOCK 10 STREAMS none $", "nil") // longer than repeats may share a check
	admin.Want("ACL SETUSER worker -incr", "OK")
	admin.Want("CLIENT UNPAUSE", "OK")
	// The first may have passed the check already.
	c.WantNext("...", "-NOPERM...", "-NOPERM...")
}

func TestPipelinesOfManyClientsReachASyncingReplicaWhole(t *testing.T) {
	const writers, rounds, depth = 4, 30, 50
	primary := nodetest.Start(t, slices.Concat(tinyValues, []string{"--repl-diskless-sync-delay", "0"})...)
	var work sync.WaitGroup
	for writer := range writers {
		c := primary.Dial()
		work.Go(func() {
			for round := range rounds {
				suffix := fmt.Sprintf("%d-%d-%%d", writer, round)
				commands := slices.Concat(numbered("RPUSH q "+suffix, depth), numbered("HSET h "+suffix+" v", depth),
					slices.Repeat([]string{"LPOP q"}, depth/2))
				c.Send(commands...)
				for range commands {
					if reply := c.Receive(); strings.HasPrefix(reply, "-") || reply == "nil" {
						t.Errorf("got %s", reply)
					}
				}
			}
		})
	}
	c, replica := primary.Dial(), nodetest.Start(t).Dial()
	replica.Want("REPLICAOF "+strings.Replace(primary.Addr(), ":", " ", 1), "OK")
	work.Wait()

	c.Want("LLEN q", strconv.Itoa(writers*rounds*depth/2))
	c.Want("HLEN h", strconv.Itoa(writers*rounds*depth))
	digest := c.Do("DEBUG DIGEST")
	testkit.Eventually(t, "the replica to have the same data", func() bool { return replica.Do("DEBUG DIGEST") == digest })
}

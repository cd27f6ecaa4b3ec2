package node_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/node"
)

const testValueBytes = 10_000

// smallPlan is that of a node that is started with smallLimit.
var (
	smallPlan  = budget.Divide(64<<20, budget.Use{})
	smallLimit = []string{"--process-memory-limit", "64mb"}
)

func randomText() (text string) {
	for len(text) < testValueBytes {
		text += rand.Text()
	}
	return text
}

// writeValues sets keys with this prefix to values that do not compress, until they take so
// many bytes. It returns how many writes were refused.
func writeValues(t *testing.T, c *nodetest.Conn, prefix string, totalBytes int64) (refused int) {
	t.Helper()
	const batch = 20
	text := randomText()
	for first := 0; int64(first)*testValueBytes < totalBytes; first += batch {
		for i := range batch {
			c.Send(fmt.Sprintf("SET %s%d %s", prefix, first+i, text))
		}
		for range batch {
			if reply := c.Receive(); strings.HasPrefix(reply, "-OOM") {
				refused++
			} else if reply != "OK" {
				t.Fatalf("SET: %.100s", reply)
			}
		}
	}
	return refused
}

func wantWithinCeiling(t *testing.T, c *nodetest.Conn) {
	t.Helper()
	if peak := max(c.Info("used_memory_peak"), c.Info("allocator_resident")); peak > smallPlan.CeilingBytes*17/16 {
		t.Errorf("the arena reached %d bytes, and its ceiling is %d", peak, smallPlan.CeilingBytes)
	}
}

func TestAtItsLimitANodeRefusesWritesButNotReadsOrDeletions(t *testing.T) {
	c := nodetest.Start(t, smallLimit...).Dial()
	if got := c.Info("maxmemory_effective"); got != smallPlan.DefaultDataBytes {
		t.Errorf("the limit for data is %d", got)
	}
	writeValues(t, c, "early", smallPlan.DefaultDataBytes*9/10)
	testkit.Eventually(t, "a warning", func() bool { return strings.Contains(c.Do("SLUICE STATUS"), "of the memory for its data") })
	if writeValues(t, c, "late", smallPlan.CeilingBytes) == 0 {
		t.Error("no write was refused")
	}
	wantWithinCeiling(t, c)
	testkit.Eventually(t, "a problem", func() bool { return strings.Contains(c.Do("SLUICE STATUS"), "has reached maxmemory") })
	c.Play(`
		EXISTS early0 => 1
		SET small 1 => -OOM...
		DEL early0 early1 early2 early3 => 4
		SET small 1 => OK`)
	if writeValues(t, c, "later", 1); c.Do("CONFIG SET process-memory-limit 0") != "OK" || writeValues(t, c, "later", 1) > 0 {
		t.Error("lifting the limit had no effect")
	}
}

func TestAtItsLimitACacheEvicts(t *testing.T) {
	for _, maxMemory := range []string{"0", "1gb"} {
		c := nodetest.Start(t, append(smallLimit, "--maxmemory", maxMemory, "--maxmemory-policy", "allkeys-lru")...).Dial()
		if refused := writeValues(t, c, "key", 2*smallPlan.CeilingBytes); refused > 0 || c.Info("evicted_keys") == 0 {
			t.Errorf("maxmemory %s: %d writes were refused, and %d keys evicted", maxMemory, refused, c.Info("evicted_keys"))
		}
		wantWithinCeiling(t, c)
	}
}

func TestAStalledReaderLosesItsViewBeforeTheNodeRunsOut(t *testing.T) {
	for _, request := range []string{"PSYNC ? -1", "LRANGE list 0 -1"} {
		t.Run(request, func(t *testing.T) {
			t.Parallel()
			n := nodetest.Start(t, smallLimit...)
			c, reader := n.Dial(), n.Dial()
			c.Want(`EVAL "for i = 1, 1700 do redis.call('RPUSH', KEYS[1], ARGV[1]) end" 1 list `+randomText(), "nil")
			reader.Want("REPLCONF capa eof", "OK")
			reader.Send(request)
			reader.AwaitReply()
			c.Want("DEL list", "1")
			testkit.Eventually(t, "the writes to fit", func() bool { return writeValues(t, c, "key", 17e6) == 0 })
			c.AwaitInfo("mem_frozen_views", 0)
			if c.Info("abandoned_views") == 0 || c.Info("memory_wait_usec") == 0 {
				t.Errorf("%d views were abandoned after writers had waited for %d µs", c.Info("abandoned_views"), c.Info("memory_wait_usec"))
			}
			wantWithinCeiling(t, c)
		})
	}
}

func TestMaxmemoryClientsCountsTransactionsAndSparesTheExempt(t *testing.T) {
	n := nodetest.Start(t, "--maxmemory", "10mb", "--maxmemory-clients", "10%")
	c, exempt, greedy := n.Dial(), n.Dial(), n.Dial()
	c.Play(`
		CONFIG GET maxmemory-clients => [maxmemory-clients 10%]
		CONFIG SET maxmemory-clients 101% => -ERR...`)
	exempt.Want("CLIENT NO-EVICT on", "OK")
	queue := func(conn *nodetest.Conn) (last string) {
		conn.Want("MULTI", "OK")
		for i := 0; i < 12 && last != "closed" && c.Info("evicted_clients") == 0; i++ {
			last = conn.Do("ECHO " + strings.Repeat("x", 90_000))
		}
		return last
	}
	if last := queue(exempt); last != "QUEUED" {
		t.Errorf("the exempt client got %s", last)
	}
	queue(greedy)
	c.AwaitInfo("evicted_clients", 1)
	greedy.WantNext("closed")
	exempt.Want("DISCARD", "OK")
}

func TestAResultThatCannotFitIsRefusedBeforeItIsBuilt(t *testing.T) {
	c := nodetest.Start(t, smallLimit...).Dial()
	c.Want(`EVAL "for i = 1, 1500 do redis.call('SADD', KEYS[1], i .. ARGV[1]) end" 1 big `+randomText(), "nil")
	c.Play(`
		SADD small a => 1
		SETBIT sparse 240000000 1 => 0
		SUNION big small => -OOM...
		SUNIONSTORE result big small => -OOM...
		SDIFFSTORE result big small => -OOM...
		ZUNIONSTORE result 1 big => -OOM...
		SORT big ALPHA STORE result => -OOM...
		BITOP NOT result sparse => -OOM...
		EXISTS result => 0
		SINTERSTORE result big small => 0
		SDIFFSTORE result small big => 1
		BITOP OR result sparse sparse => 30000001
		EVAL "return #string.rep('x', 50e6)" 0 => -ERR...`)
	wantWithinCeiling(t, c)
}

func TestACopyOrARestoreThatAReplicaCouldNotHoldIsRefused(t *testing.T) {
	c := nodetest.Start(t, smallLimit...).Dial()
	writeValues(t, c, "key", 3e6)
	c.Want(`EVAL "for i = 1, 1300 do redis.call('RPUSH', KEYS[1], ARGV[1]) end" 1 big `+randomText(), "nil")
	c.Want("COPY big copy", "-OOM the result...")

	var payload bytes.Buffer
	w := rdb.NewPayloadWriter(&payload, rdb.Options{Version: rdb.VersionRedis70, Compress: true})
	w.String(bytes.Repeat([]byte("x"), 15e6))
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := c.Write(resp.AppendBulk([]byte("*4\r\n$7\r\nRESTORE\r\n$4\r\ncopy\r\n$1\r\n0\r\n"), payload.Bytes())); err != nil {
		t.Fatal(err)
	}
	c.WantNext("-OOM the result...")
	c.Want("EXISTS copy", "0")
}

func TestTheRoomForAResultIsSetAsideUntilItHasBeenSent(t *testing.T) {
	n := nodetest.Start(t, smallLimit...)
	c := n.Dial()
	c.Want(`EVAL "for i = 1, 900 do redis.call('SADD', KEYS[1], i .. ARGV[1]) end" 1 big `+randomText(), "nil")
	c.Play(`
		MULTI => OK
		SUNION big none => QUEUED
		SUNIONSTORE result big none => QUEUED`)
	if reply := c.Do("EXEC"); !strings.Contains(reply[max(0, len(reply)-100):], "OOM the result") {
		t.Errorf("the reply ends in %s", reply[max(0, len(reply)-100):])
	}
	c.Want("SUNIONSTORE result big none", "900")
}

func TestSubscriptionsAndWatchedKeysCountAsAClientsMemory(t *testing.T) {
	var names strings.Builder
	for i := range 5000 {
		fmt.Fprint(&names, " ", i)
	}
	n := nodetest.Start(t, "--maxmemory-clients", "1mb")
	for i, command := range []string{"SUBSCRIBE", "WATCH"} {
		n.Dial().Send(command + names.String())
		n.Dial().AwaitInfo("evicted_clients", int64(i+1))
	}
}

func TestFilesThatDoNotFitStopTheStartAndStayWhole(t *testing.T) {
	for _, appendOnly := range []string{"no", "yes"} {
		t.Run("appendonly "+appendOnly, func(t *testing.T) {
			files := []string{"--dir", t.TempDir(), "--appendonly", appendOnly}
			n := nodetest.Start(t, files...)
			c := n.Dial()
			saveAndClose := func() (digest string) {
				if digest = c.Do("DEBUG DIGEST"); appendOnly == "no" {
					c.Want("SAVE", "OK")
				}
				if err := n.Close(); err != nil {
					t.Fatal(err)
				}
				return digest
			}
			// Data that is past the ceiling, and yet fits, must load: that lets its owner delete some.
			writeValues(t, c, "key", smallPlan.CeilingBytes)
			digest := saveAndClose()
			n = nodetest.Start(t, slices.Concat(files, smallLimit)...)
			c = n.Dial()
			c.Want("DEBUG DIGEST", digest)

			c.Want("CONFIG SET process-memory-limit 0", "OK")
			writeValues(t, c, "more", smallPlan.CeilingBytes/2)
			digest = saveAndClose()
			args := slices.Concat(files, smallLimit, []string{"--port", strconv.Itoa(testkit.Port(t))})
			if n, err := node.Start(node.Config{Args: args, Logger: slog.New(slog.DiscardHandler)}); !errors.Is(err, budget.ErrNoRoom) {
				t.Fatalf("the start gave %v, %v", n, err)
			}
			nodetest.Start(t, files...).Dial().Want("DEBUG DIGEST", digest)
		})
	}
}

package keycmd_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// words returns count words made by format from their numbers, each after a space.
func words(format string, from, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, " "+format, from+i)
	}
	return text.String()
}

// The replies here are larger than a socket's buffers, so a client that does not
// read leaves the server in the middle of one.
func TestUnreadReplyHoldsNoKeyAndLittleMemory(t *testing.T) {
	const elements, maxBufferedBytes = 1500, 2 << 20
	long := "%08000d"
	n := nodetest.Start(t)
	loader, writer := n.Dial(), n.Dial()
	writer.Want("SELECT 1", "OK")
	loader.Want("SELECT 1", "OK")
	loader.Want("HSET hash"+words("f%[1]d %08000[1]d", 0, elements), "1500")
	loader.Want("SADD set"+words(long, 0, elements), "1500")
	loader.Want("SETRANGE string 12000000 end", "12000003")
	loader.Want("MSET"+words(long+" v", 0, elements), "OK")
	loader.Close()

	commands := []string{
		"GET string", "GETDEL string", "MGET string", "HGETALL hash", "HSCAN hash 0 COUNT 9999", "HRANDFIELD hash 9999 WITHVALUES",
		"HMGET hash" + words("f%d", 0, elements), "SMEMBERS set", "SUNION set missing", "SINTER set set", "SDIFF set missing",
		"SRANDMEMBER set -1500", "SPOP set 1499", "SORT set ALPHA", "KEYS *",
	}
	for _, command := range commands {
		for _, key := range []string{"string", "hash", "set"} {
			writer.Want("COPY "+key+" "+key+" DB 0 REPLACE", "1")
		}
		reader := n.Dial()
		if command == "KEYS *" {
			reader.Want("SELECT 1", "OK")
		}
		name := strings.ToLower(strings.Fields(command)[0])
		reader.Send(command)
		reader.AwaitReply()

		writer.Send("SELECT 0", "SETRANGE string 11999999 CHANGED", "HSET hash f1499 CHANGED", "SADD set CHANGED", "FLUSHDB SYNC", "SELECT 1", "SET CHANGED v", "DEL CHANGED")
		writer.WantNext("OK", "12000006", "0", "1", "OK", "OK", "OK", "1")
		testkit.Eventually(t, "small buffers beside "+name, func() bool { return writer.Info("mem_clients_normal") < maxBufferedBytes })
		if got := reader.Receive(); len(got) < 11_000_000 || strings.Contains(got, "CHANGED") {
			t.Errorf("%s: got %d bytes, with a later change: %v", name, len(got), strings.Contains(got, "CHANGED"))
		}
		reader.Close()
	}
	writer.Want("FLUSHALL", "OK")
	testkit.Eventually(t, "every arena block to be freed", func() bool { return writer.Info("allocator_allocated") == 0 })
}

// Members only ever move between two sets, so any one point in time shows them all.
func TestLongCommandsSeeOnePointInTime(t *testing.T) {
	const members, rounds = 3000, 20
	n := nodetest.Start(t, "--value-page-size", "128")
	c := n.Dial()
	c.Want("SADD a"+words("%d", 0, members), "3000")

	var checkers, movers sync.WaitGroup
	done := make(chan struct{})
	for _, move := range []string{"SMOVE a b %d", "SMOVE b a %d"} {
		mover := n.Dial()
		movers.Go(func() {
			for i := 0; ; i++ {
				select {
				case <-done:
					return
				default:
					mover.Do(fmt.Sprintf(move, i%members))
				}
			}
		})
	}
	for _, check := range [][2]string{
		{"SUNIONSTORE all a b", "3000"},
		{"SINTERSTORE none a b", "0"},
		{"SINTERCARD 2 a b", "0"},
		{"SINTER b a", "[]"},
	} {
		checker := n.Dial()
		checkers.Go(func() {
			for range rounds {
				checker.Want(check[0], check[1])
			}
		})
	}
	for range rounds {
		c.Send("MULTI", "SUNIONSTORE own a b", "SPOP own 2000", "SORT own BY w* STORE own", "EXEC")
		c.WantNext("OK", "QUEUED", "QUEUED", "QUEUED")
		if got := c.Receive(); !strings.HasPrefix(got, "[3000 [") || !strings.HasSuffix(got, "] 1000]") {
			t.Errorf("EXEC: got %.20s...%s", got, got[max(0, len(got)-20):])
		}
	}
	checkers.Wait()
	close(done)
	movers.Wait()
}

func TestSparseBitmapStaysSparse(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Want("SETBIT a 2147483647 1", "0")
	c.Want("SETBIT b 7 1", "0")
	c.Want("BITOP OR both a b", "268435456")
	c.Want("BITCOUNT both", "2")
	c.Want("BITPOS both 1 1", "2147483647")
	if used := c.Info("allocator_allocated"); used > 1<<20 {
		t.Errorf("two bitmaps of 256 MB with three bits set take %d bytes", used)
	}
}

func TestScanReturnsEveryKeyThatStays(t *testing.T) {
	const stable = 500
	c := nodetest.Start(t).Dial()
	c.Want("MSET"+words("{t}stays%d v", 0, stable), "OK")
	seen := map[string]bool{}
	for cursor, step := "0", 0; ; step++ {
		page := strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(c.Do("SCAN " + cursor + " MATCH *stays* COUNT 50")))
		for _, key := range page[1:] {
			seen[key] = true
		}
		if cursor = page[0]; cursor == "0" || step > 10_000 {
			break
		}
		// The slot's table grows for five steps, and then shrinks for five.
		if batch := step % 5 * 1000; step/5%2 == 0 {
			c.Want("MSET"+words("{t}%d v", batch, 1000), "OK")
		} else {
			c.Want("DEL"+words("{t}%d", batch, 1000), "1000")
		}
	}
	if len(seen) != stable {
		t.Errorf("saw %d of %d keys", len(seen), stable)
	}
}

func TestRandomMembersCoverTheSet(t *testing.T) {
	const members = 200
	c := nodetest.Start(t).Dial()
	c.Want("SADD s"+words("m%d", 0, members), "200")
	// A member is missed by chance with a probability below 1e-15.
	for _, count := range []int{-20, 20, 100} {
		seen := map[string]bool{}
		for range 400 {
			for member := range strings.FieldsSeq(strings.Trim(c.Do(fmt.Sprint("SRANDMEMBER s ", count)), "[]")) {
				seen[member] = true
			}
		}
		if len(seen) != members {
			t.Errorf("a count of %d drew %d of %d members", count, len(seen), members)
		}
	}
}

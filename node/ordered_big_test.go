package node_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// sendNumbered runs format, in which # stands for the number, for 1 to n.
func sendNumbered(t testing.TB, c *nodetest.Conn, n int, format string) {
	const batch = 500
	for first := 1; first <= n; first += batch {
		var commands []string
		for i := first; i <= min(n, first+batch-1); i++ {
			commands = append(commands, strings.ReplaceAll(format, "#", fmt.Sprint(i)))
		}
		c.Send(commands...)
		for range commands {
			if reply := c.Receive(); strings.HasPrefix(reply, "-") || reply == "closed" {
				t.Fatalf("%.50s: %s", format, reply)
			}
		}
	}
}

// The replies are far bigger than the socket's buffers, so the write runs while
// most of the reply is still to be produced.
func TestSlowReaderOfOrderedKeyDelaysNoWriterAndSeesOnePointInTime(t *testing.T) {
	const elements = 3000
	padding := strings.Repeat("x", 4000)
	for _, kind := range []struct{ add, read, write string }{
		{"RPUSH k #" + padding, "LRANGE k 0 -1", "LTRIM k 0 0"},
		{"ZADD k # #" + padding, "ZUNION 1 k", "ZREMRANGEBYRANK k 1 -1"},
		{"XADD k # f " + padding, "XRANGE k - +", "XTRIM k MAXLEN 1"},
	} {
		n := nodetest.Start(t)
		writer, reader := n.Dial(), n.Dial()
		sendNumbered(t, writer, elements, kind.add)
		reader.Send(kind.read)
		var header [len("*3000\r\n")]byte
		if _, err := io.ReadFull(reader.Conn, header[:]); err != nil || string(header[:]) != "*3000\r\n" {
			t.Fatalf("%s starts with %q: %v", kind.read, header, err)
		}
		writer.Do(kind.write)
		writer.Want("DEL k", "1")
		for i := 1; i <= elements; i++ {
			if got := strings.TrimPrefix(reader.Receive(), "["); !strings.HasPrefix(got, fmt.Sprint(i)) || !strings.Contains(got, padding) {
				t.Fatalf("%s: element %d is %.40q", kind.read, i, got)
			}
		}
		writer.AwaitInfo("allocator_allocated", 0)
	}
}

func TestBigCutsAreFreedInTheBackground(t *testing.T) {
	padding := strings.Repeat("x", 1000)
	c := nodetest.Start(t).Dial()
	for i, kind := range []struct{ add, cut string }{
		{"RPUSH l " + padding, "LTRIM l 5 5"},
		{"ZADD z # #" + padding, "ZREMRANGEBYSCORE z 2 +inf"},
		{"XADD x # f " + padding, "XTRIM x MAXLEN 1"},
	} {
		sendNumbered(t, c, 2000, kind.add)
		before := c.Info("lazyfreed_objects")
		c.Do(kind.cut)
		testkit.Eventually(t, kind.cut+" to reach the lazy-free worker", func() bool {
			return c.Info("lazyfreed_objects") > before && c.Info("allocator_allocated") < int64(i+1)*4000
		})
	}
}

func fillBigKeys(t *testing.T, c *nodetest.Conn) {
	for _, add := range []string{"RPUSH l # same", "ZADD z # m#", "XADD x # f #", "GEOADD p 10.#1 50.0#7 p#"} {
		sendNumbered(t, c, 3000, add)
	}
}

// Each of these takes the path for many elements, which random commands seldom do.
var longCommands = []string{
	"LPOS l same RANK -2 COUNT 0", "LINSERT l BEFORE 2900 new", "EXPIREAT l 9000000000", "LREM l -1500 same", "EXPIRETIME l",
	"LRANGE l 0 -1", "RPOP l 2000", "LREM l 0 same", "LMPOP 1 l LEFT COUNT 5000", "EXISTS l",

	"ZRANGESTORE part z 500 2500", "ZUNIONSTORE both 2 z part WEIGHTS 1 2", "ZRANGE both 0 -1 WITHSCORES", "ZINTERCARD 2 z part",
	"ZINTER 2 z both WITHSCORES", "ZADD few 1 m7 2 m8", "ZDIFFSTORE rest 3 z part few", "ZRANGE rest 0 -1", "ZREMRANGEBYRANK z 100 1099",
	"ZREMRANGEBYSCORE both 700 +inf", "ZMSCORE both m1 m499 m500 m2999", "ZPOPMAX z 1200", "ZMSCORE z m1 m500 m1500 m2999", "ZRANGE z 0 -1",

	"XTRIM x MAXLEN ~ 2750", "XTRIM x MINID ~ 1000 LIMIT 250", "XGROUP CREATE x g 0", "XREADGROUP GROUP g ann STREAMS x >", "XDEL x 777-0",
	"XREADGROUP GROUP g ann STREAMS x 0", "XAUTOCLAIM x g bob 0 - COUNT 1500", "XPENDING x g", "XGROUP DELCONSUMER x g bob",
	"XPENDING x g", "XINFO GROUPS x", "XREVRANGE x + -",

	"GEOSEARCH p FROMLONLAT 10 50 BYRADIUS 500 km COUNT 7 DESC WITHDIST", "GEOSEARCH p FROMMEMBER p5 BYBOX 300 300 km",
	"GEOSEARCHSTORE near p FROMLONLAT 10 50 BYRADIUS 90 km", "ZRANGE near 0 -1",
}

func TestLongOrderedCommandsAgreeWithRedis(t *testing.T) {
	redis, sluice := nodetest.Dial(t, testkit.StartRedis(t).Addr()), nodetest.Start(t).Dial()
	fillBigKeys(t, redis)
	fillBigKeys(t, sluice)
	for _, command := range longCommands {
		sluice.Want(command, redis.Do(command))
	}
	sluice.Want("FLUSHALL", "OK")
	sluice.AwaitInfo("allocator_allocated", 0)
}

func TestBigRandomSampleHasDistinctMembers(t *testing.T) {
	c := nodetest.Start(t).Dial()
	sendNumbered(t, c, 6000, "ZADD z # m#")
	for _, count := range []int{2000, 5000} {
		members, distinct := strings.Fields(strings.Trim(c.Do(fmt.Sprint("ZRANDMEMBER z ", count)), "[]")), map[string]bool{}
		for _, member := range members {
			distinct[member] = true
		}
		if len(members) != count || len(distinct) != count {
			t.Errorf("asked for %d, got %d of which %d distinct", count, len(members), len(distinct))
		}
	}
}

func TestHugeElementsInOrderedKeys(t *testing.T) {
	huge := strings.Repeat("h", 600_000)
	c := nodetest.Start(t).Dial()
	for _, step := range [][2]string{
		{"RPUSH l a # b", "3"}, {"LMOVE l l LEFT RIGHT", "a"}, {"LMOVE l l LEFT RIGHT", "#"}, {"LPOS l #", "2"}, {"LPOP l 3", "[b a #]"},
		{"ZADD z 1 a 2 # 3 b", "3"}, {"ZINCRBY z 5 #", "7"}, {"ZRANK z #", "2"}, {"ZPOPMAX z 3", "[# 7 b 3 a 1]"},
		{"XADD x 1 # #", "1-0"}, {"XGROUP CREATE x # 0", "OK"}, {"XREADGROUP GROUP # # STREAMS x >", "[[x [[1-0 [# #]]]]]"},
		{"XPENDING x #", "[1 1-0 1-0 [[# 1]]]"}, {"DEL x", "1"},
	} {
		c.Want(strings.ReplaceAll(step[0], "#", huge), strings.ReplaceAll(step[1], "#", huge))
	}
	c.AwaitInfo("allocator_allocated", 0)
}

func TestCommonOrderedCommandsDoNotAllocate(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector and the invariant checks allocate")
	}
	const pipelined = 200
	n := nodetest.Start(t)
	c := n.Dial()
	sendNumbered(t, c, 5000, "RPUSH l xxx")
	sendNumbered(t, c, 5000, "ZADD z # m#")
	sendNumbered(t, c, 50, "XADD x # f v")
	for _, commands := range [][]string{
		{"LPUSH l xxx", "RPOP l", "RPUSH l xxx", "LPOP l"},
		{"LRANGE l 0 99", "LRANGE l 0 599", "LINDEX l 2000", "LMOVE l l LEFT RIGHT"},
		{"LPUSH {l}short xxx", "RPOP {l}short"},
		{"ZADD z 0 element", "ZPOPMIN z", "ZADD {z}short 0 element", "ZPOPMIN {z}short"},
		{"ZSCORE z m7", "ZRANK z m7", "ZRANGE z 0 9 WITHSCORES", "ZRANGEBYSCORE z 10 20", "ZADD z 2.5 new", "ZREM z new"},
		{"XRANGE x - + COUNT 10", "XADD x MAXLEN 50 * f v"},
	} {
		p, conn := newPipeline(slices.Repeat(commands, pipelined)), n.Dial().Conn
		allocations := testing.AllocsPerRun(5, func() { p.run(t, conn) })
		// Buffers and background work account for a few.
		if allocations > pipelined/2 {
			t.Errorf("%q allocate %.2f times", commands, allocations/pipelined)
		}
	}
}

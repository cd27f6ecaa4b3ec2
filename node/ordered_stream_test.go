package node_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// Redis 7.0 has no active-time, and each server describes its own storage.
var ownStreamFields = regexp.MustCompile(`(radix-tree-\w+|active-time) -?\d+ `)

func describeStream(c *nodetest.Conn, key string) string {
	return ownStreamFields.ReplaceAllString(c.Do("XINFO STREAM "+key+" FULL COUNT 0"), "")
}

func buildBusyStream(t *testing.T, c *nodetest.Conn) {
	sendNumbered(t, c, 250, "XADD s #-1 f # g text")
	for _, command := range []string{
		"XADD s 300-0 other fields", "XDEL s 7-1", "XGROUP CREATE s idle $", "XGROUP CREATE s busy 0 ENTRIESREAD 0",
		"XREADGROUP GROUP busy ann COUNT 120 STREAMS s >", "XREADGROUP GROUP busy bob COUNT 30 STREAMS s >",
		"XGROUP CREATECONSUMER s busy new", "XACK s busy 3-1", "XCLAIM s busy bob 0 5-1 RETRYCOUNT 9 TIME 1234", "XTRIM s MINID 3",
	} {
		sendNumbered(t, c, 1, command)
	}
}

func copyByDump(from, to *nodetest.Conn, source, target string) {
	var payload strings.Builder
	for _, b := range []byte(from.Do("DUMP " + source)) {
		fmt.Fprintf(&payload, `\x%02x`, b)
	}
	to.Want(fmt.Sprintf(`RESTORE %s 0 "%s"`, target, &payload), "OK")
}

func TestStreamSurvivesDumpAndRestore(t *testing.T) {
	c := nodetest.Start(t).Dial()
	buildBusyStream(t, c)
	c.Want("XGROUP CREATE empty g 0 MKSTREAM", "OK")
	for _, key := range []string{"s", "empty"} {
		copyByDump(c, c, key, key+"-copy")
		if got, want := describeStream(c, key+"-copy"), describeStream(c, key); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestStreamFromRedisKeepsItsGroups(t *testing.T) {
	redis, sluice := nodetest.Dial(t, testkit.StartRedis(t).Addr()), nodetest.Start(t).Dial()
	buildBusyStream(t, redis)
	copyByDump(redis, sluice, "s", "s")
	if got, want := describeStream(sluice, "s"), describeStream(redis, "s"); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// A consumer's seen-time comes from each server's own clock.
var seenTimes = regexp.MustCompile(`seen-time \d+ `)

func TestRedisAndSluiceReplicateEachOthersOrderedWrites(t *testing.T) {
	for _, sluiceLeads := range []bool{true, false} {
		addrs := []string{nodetest.Start(t, "--repl-diskless-sync-delay", "0").Addr(), testkit.StartRedis(t).Addr()}
		if !sluiceLeads {
			slices.Reverse(addrs)
		}
		primary, replica := nodetest.Dial(t, addrs[0]), nodetest.Dial(t, addrs[1])
		replica.Want("REPLICAOF "+strings.Replace(addrs[0], ":", " ", 1), "OK")
		testkit.Eventually(t, "the replica to sync", func() bool { return strings.Contains(replica.Do("INFO replication"), "link_status:up") })

		buildBusyStream(t, primary)
		fillBigKeys(t, primary)
		for _, command := range append(longCommands, "SET done yes") {
			primary.Do(command)
		}
		testkit.Eventually(t, "the replica to catch up", func() bool { return replica.Do("GET done") == "yes" })
		replica.Want("ZRANGE both 0 -1 WITHSCORES", primary.Do("ZRANGE both 0 -1 WITHSCORES"))
		replica.Want("XPENDING x g", primary.Do("XPENDING x g"))
		replica.Want("XRANGE x - +", primary.Do("XRANGE x - +"))
		if sluiceLeads {
			if got, want := seenTimes.ReplaceAllString(describeStream(replica, "s"), ""), seenTimes.ReplaceAllString(describeStream(primary, "s"), ""); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		} else { // Redis 7.0 does not replicate a group's entries-read
			replica.Want("XPENDING s busy", primary.Do("XPENDING s busy"))
		}
	}
}

func TestStreamReadCountThatWrapsStillReplicates(t *testing.T) {
	n := nodetest.Start(t, "--repl-diskless-sync-delay", "0")
	primary, replica := n.Dial(), nodetest.Start(t).Dial()
	replica.Want("REPLICAOF "+strings.Replace(n.Addr(), ":", " ", 1), "OK")
	testkit.Eventually(t, "the replica to sync", func() bool { return strings.Contains(replica.Do("INFO replication"), "link_status:up") })
	primary.Send("XADD s 1 f v", "XGROUP CREATE s g 0 ENTRIESREAD 9223372036854775807", "XREADGROUP GROUP g ann STREAMS s >")
	primary.WantNext("1-0", "OK", "[[s [[1-0 [f v]]]]]")
	testkit.Eventually(t, "the groups to agree", func() bool { return replica.Do("XINFO GROUPS s") == primary.Do("XINFO GROUPS s") })
	if full := primary.Info("sync_full"); full != 1 {
		t.Errorf("the replica needed %d full syncs", full)
	}
}

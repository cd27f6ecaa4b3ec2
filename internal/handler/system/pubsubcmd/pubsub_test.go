package pubsubcmd_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// A step is "N> command", which connection N sends, or "N< reply", which it must
// receive next. $1 stands for the id of connection 1.
var scenarios = map[string]string{
	"channels and patterns": `
		0> UNSUBSCRIBE
		0< [unsubscribe nil 0]
		0> SUBSCRIBE news news sport
		0< [subscribe news 1]
		0< [subscribe news 1]
		0< [subscribe sport 2]
		0> PSUBSCRIBE n*
		0< [psubscribe n* 3]
		0> GET k
		0< -ERR Can't execute 'get': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context
		0> PING
		0< [pong ]
		1> PUBLISH news hello
		1< 2
		0< [message news hello]
		0< [pmessage n* news hello]
		1> PUBSUB CHANNELS s*
		1< [sport]
		1> PUBSUB CHANNELS a b
		1< -ERR unknown subcommand or wrong number of arguments for 'CHANNELS'. Try PUBSUB HELP.
		1> PUBSUB NUMSUB news none
		1< [news 1 none 0]
		1> PUBSUB NUMPAT
		1< 1
		0> PUNSUBSCRIBE
		0< [punsubscribe n* 2]
		0> UNSUBSCRIBE sport
		0< [unsubscribe sport 1]
		0> RESET
		0< RESET
		1> PUBLISH news unheard
		1< 0`,
	"shard channels are apart": `
		0> SSUBSCRIBE news
		0< [ssubscribe news 1]
		0> PSUBSCRIBE *
		0< [psubscribe * 1]
		1> SPUBLISH news hello
		1< 1
		0< [smessage news hello]
		1> PUBSUB SHARDCHANNELS
		1< [news]
		1> PUBSUB SHARDNUMSUB news
		1< [news 1]
		1> PUBSUB CHANNELS
		1< []
		0> SUNSUBSCRIBE
		0< [sunsubscribe news 0]`,
	"keyspace notifications": `
		1> CONFIG SET notify-keyspace-events EKg$lshzxetd
		1< OK
		1> CONFIG GET notify-keyspace-events
		1< [notify-keyspace-events AKE]
		0> PSUBSCRIBE __key*
		0< [psubscribe __key* 1]
		1> SET k v
		1< OK
		0< [pmessage __key* __keyspace@0__:k set]
		0< [pmessage __key* __keyevent@0__:set k]
		1> CONFIG SET notify-keyspace-events Exhgmn
		1< OK
		1> PEXPIRE k 3600000
		1< 1
		0< [pmessage __key* __keyevent@0__:expire k]
		1> SET k v PX 20
		1< OK
		0< [pmessage __key* __keyevent@0__:expire k]
		0< [pmessage __key* __keyevent@0__:expired k]
		1> SELECT 3
		1< OK
		1> GET k
		1< nil
		0< [pmessage __key* __keyevent@3__:keymiss k]
		1> HSET h f v
		1< 1
		0< [pmessage __key* __keyevent@3__:new h]
		0< [pmessage __key* __keyevent@3__:hset h]
		1> HDEL h f
		1< 1
		0< [pmessage __key* __keyevent@3__:hdel h]
		0< [pmessage __key* __keyevent@3__:del h]`,
	"tracking tells of a key once": `
		0> HELLO 3
		0< [server...
		0> CLIENT TRACKING ON NOLOOP
		0< OK
		0> MGET a b
		0< [nil nil]
		1> INCR a
		1< 1
		0< [invalidate [a]]
		1> INCR a
		1< 2
		0> INCR b
		0< 1
		1> FLUSHALL
		1< OK
		0< [invalidate nil]
		0> CLIENT TRACKING ON
		0< OK
		0> EXISTS c
		0< 0
		1> SET c 1
		1< OK
		0< [invalidate [c]]
		0> CLIENT TRACKING OFF
		0< OK
		0> CLIENT TRACKINGINFO
		0< [flags [off] redirect -1 prefixes []]`,
	"opting in covers one command or transaction": `
		0> HELLO 3
		0< [server...
		0> CLIENT CACHING YES
		0< -ERR CLIENT CACHING can be called only when...
		0> CLIENT TRACKING ON OPTIN
		0< OK
		0> CLIENT TRACKING ON OPTOUT
		0< -ERR You can't switch OPTIN/OPTOUT mode...
		0> CLIENT CACHING NO
		0< -ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.
		0> CLIENT CACHING YES
		0< OK
		0> MULTI
		0< OK
		0> GET a
		0< QUEUED
		0> EXEC
		0< [nil]
		0> GET b
		0< nil
		1> MSET b 1 a 1
		1< OK
		0< [invalidate [a]]`,
	"opting out": `
		0> HELLO 3
		0< [server...
		0> CLIENT TRACKING ON OPTOUT
		0< OK
		0> CLIENT CACHING NO
		0< OK
		0> GET b
		0< nil
		0> GET a
		0< nil
		1> MSET b 1 a 1
		1< OK
		0< [invalidate [a]]`,
	"broadcast to a RESP2 subscriber": `
		1> SUBSCRIBE __redis__:invalidate
		1< [subscribe __redis__:invalidate 1]
		0> CLIENT TRACKING ON PREFIX a
		0< -ERR PREFIX option requires BCAST mode to be enabled
		0> CLIENT TRACKING ON BCAST PREFIX a PREFIX ab
		0< -ERR Prefix 'a' overlaps with another provided prefix 'ab'. Prefixes for a single client must not overlap.
		0> CLIENT TRACKING ON REDIRECT 99999
		0< -ERR The client ID you want redirect to does not exist
		0> CLIENT TRACKING ON BCAST PREFIX user: REDIRECT $1
		0< OK
		0> CLIENT GETREDIR
		0< $1
		0> MSET other 1 user:1 x
		0< OK
		1< [message __redis__:invalidate [user:1]]
		0> CLIENT KILL ID $1
		0< 1`,
}

func play(t *testing.T, addr, scenario string) {
	conns := []*nodetest.Conn{nodetest.Dial(t, addr), nodetest.Dial(t, addr)}
	scenario = strings.ReplaceAll(scenario, "$1", conns[1].Do("CLIENT ID"))
	for line := range strings.Lines(strings.TrimSpace(scenario)) {
		line = strings.TrimSpace(line)
		if c, text := conns[line[0]-'0'], line[3:]; line[1] == '>' {
			c.Send(text)
		} else {
			c.WantNext(text)
		}
		if t.Failed() {
			t.Fatalf("at %q", line)
		}
	}
}

func TestScenariosGoAsOnRedis(t *testing.T) {
	for name, scenario := range scenarios {
		t.Run(name, func(t *testing.T) {
			t.Run("sluice", func(t *testing.T) { play(t, nodetest.Start(t).Addr(), scenario) })
			t.Run("redis", func(t *testing.T) { play(t, testkit.StartRedis(t).Addr(), scenario) })
		})
	}
}

func TestASlowSubscriberIsDroppedAndDelaysNobody(t *testing.T) {
	n := nodetest.Start(t, "--client-output-buffer-limit", "pubsub 1mb 0 0")
	slow, prompt, publisher := n.Dial(), n.Dial(), n.Dial()
	slow.Want("SUBSCRIBE c", "[subscribe c 1]")
	prompt.Want("SUBSCRIBE c", "[subscribe c 1]")
	payload := strings.Repeat("x", 100<<10)
	for range 400 {
		publisher.Do("PUBLISH c " + payload)
		prompt.WantNext("[message c " + payload + "]")
	}
	testkit.Eventually(t, "the slow subscriber is gone", func() bool { return publisher.Do("PUBSUB NUMSUB c") == "[c 1]" })
}

func TestNoMessageFollowsTheLastUnsubscribe(t *testing.T) {
	n := nodetest.Start(t)
	c, publisher := n.Dial(), n.Dial()
	published := make(chan struct{})
	go func() {
		defer close(published)
		for range 5000 {
			publisher.Do("PUBLISH c m")
		}
	}()
	for range 500 {
		c.Want("SUBSCRIBE c", "[subscribe c 1]")
		reply := c.Do("UNSUBSCRIBE")
		for reply == "[message c m]" {
			reply = c.Receive()
		}
		if next := c.Do("PING"); reply != "[unsubscribe c 0]" || next != "PONG" {
			t.Errorf("got %s, then %s", reply, next)
			break
		}
	}
	<-published
}

func TestMessagesAndInvalidationsReachAReplicasClients(t *testing.T) {
	primary := nodetest.Start(t, "--appendonly", "yes")
	replica := nodetest.Start(t, "--replicaof", strings.Replace(primary.Addr(), ":", " ", 1))
	writer, listener := primary.Dial(), replica.Dial()
	writer.Want("SET k 1", "OK")
	writer.Want("WAIT 1 0", "1")
	listener.Send("HELLO 3", "CLIENT TRACKING ON", "GET k", "SUBSCRIBE c")
	listener.WantNext("[server...", "OK", "1", "[subscribe c 1]")
	writer.Send("PUBLISH c m", "SET k 2")
	listener.WantNext("[message c m]", "[invalidate [k]]")
}

func TestTheTrackingTableStaysWithinItsLimit(t *testing.T) {
	n := nodetest.Start(t, "--tracking-table-max-keys", "10")
	c, invalidated := n.Dial(), 0
	c.Send("HELLO 3", "CLIENT TRACKING ON")
	c.WantNext("[server...", "OK")
	for i := range 50 {
		c.Send(fmt.Sprint("GET k", i))
	}
	c.Send("PING")
	for reply := ""; reply != "PONG" && reply != "closed"; reply = c.Receive() {
		invalidated += strings.Count(reply, "invalidate")
	}
	if tracked := n.Dial().Info("tracking_total_keys"); tracked != 10 || invalidated != 40 {
		t.Errorf("%d keys are tracked and %d were invalidated", tracked, invalidated)
	}
}

func TestNoLoopDoesNotHideAFieldThatTheClientFindsExpired(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Send("HELLO 3", "DEBUG SET-ACTIVE-EXPIRE 0", "CLIENT TRACKING ON BCAST NOLOOP", "HSET h brief 1 lasting 2", "HPEXPIRE h 1 FIELDS 1 brief")
	c.WantNext("[server...", "OK", "OK", "2", "[1]")
	testkit.Eventually(t, "the hash is invalidated", func() bool { return c.Do("HLEN h") == "[invalidate [h]]" })
}

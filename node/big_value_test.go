package node_test

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/local"
)

// bigText is just big enough to be logged in pieces, and no two of those are alike.
var bigText = func() string {
	var text []byte
	for i := 0; len(text) < 2<<20; i++ {
		text = fmt.Appendf(text, "%d,", i)
	}
	return string(text)
}()

func doRaw(t *testing.T, conn *nodetest.Conn, args ...string) string {
	t.Helper()
	if _, err := conn.Write(resp.AppendCommandStrings(nil, args...)); err != nil {
		t.Fatal(err)
	}
	reply := conn.Receive()
	if strings.HasPrefix(reply, "-") {
		t.Fatalf("%s %s: %s", args[0], args[1], reply)
	}
	return reply
}

func writeBigStrings(t *testing.T, conn *nodetest.Conn) {
	t.Helper()
	conn.Want("SET kept old PXAT 4000000000000", "OK")
	for _, args := range [][]string{
		{"SET", "plain", bigText}, {"SET", "kept", bigText, "KEEPTTL"}, {"SETEX", "expiring", "100000", bigText},
		{"SET", "plain", "not" + bigText, "NX"}, {"MSET", "first", bigText, "small", "x", "first", "x" + bigText},
		{"APPEND", "kept", bigText}, {"APPEND", "kept", bigText}, {"SETRANGE", "sparse", "5000000", bigText},
		{"EVAL", "redis.call('SELECT', 3) redis.call('SET', KEYS[1], ARGV[1]) redis.call('FLUSHDB') return redis.call('SET', KEYS[1], ARGV[1])", "1", "scripted", bigText},
		{"EVAL", "redis.call('SET', KEYS[1], ARGV[1]) return redis.call('APPEND', KEYS[1], 'end')", "1", "scripted", bigText},
	} {
		doRaw(t, conn, args...)
	}
}

func restoreBigCollections(t *testing.T, conn *nodetest.Conn) {
	t.Helper()
	for key, add := range map[string]string{
		"list": "'RPUSH', KEYS[1], e", "set": "'SADD', KEYS[1], e", "hash": "'HSET', KEYS[1], i, e",
		"zset": "'ZADD', KEYS[1], i == 1 and '-inf' or i / 4, e", "stream": "'XADD', KEYS[1], i .. '-1', 'f', e",
	} {
		doRaw(t, conn, "EVAL", "for i = 1, 2200 do local e = i .. string.rep('x', 1000) redis.call("+add+") end", "1", key)
	}
	conn.Play(`
		XGROUP CREATE stream group 0 => OK
		XGROUP CREATECONSUMER stream group idle => 1
		XREADGROUP GROUP group reader COUNT 5 STREAMS stream > => [[stream...
		XTRIM stream MINID 2 => 1
		XDEL stream 4-1 2200-1 => 2`)
	for _, key := range []string{"list", "set", "hash", "zset", "stream", "plain"} {
		doRaw(t, conn, "RESTORE", key, "4000000000000", conn.Do("DUMP "+key), "REPLACE", "ABSTTL")
	}
}

func TestBigValuesReachReplicasAndTheAOFInPieces(t *testing.T) {
	dir := t.TempDir()
	primary := nodetest.Start(t, "--dir", dir, "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0", "--rdbcompression", "no")
	conn := primary.Dial()
	host, port, _ := net.SplitHostPort(primary.Addr())
	replica := nodetest.Start(t, "--replicaof", host, port).Dial()
	testkit.Eventually(t, "the replica's sync", func() bool { return strings.Contains(replica.Do("INFO replication"), "link_status:up") })
	writeBigStrings(t, conn)
	restoreBigCollections(t, conn)

	wantSame := func(t *testing.T, other *nodetest.Conn) {
		t.Helper()
		for _, question := range []string{"DEBUG DIGEST", "DBSIZE", "PEXPIRETIME kept", "PEXPIRETIME hash", "XPENDING stream group", "XINFO GROUPS stream"} {
			other.Want(question, conn.Do(question))
		}
	}
	conn.Want("WAIT 1 0", "1")
	wantSame(t, replica)
	if syncs := conn.Info("sync_full"); syncs != 1 {
		t.Errorf("the replica took %d full syncs", syncs)
	}

	files, _ := filepath.Glob(filepath.Join(dir, "appendonlydir", "*.incr.aof"))
	logged, err := os.ReadFile(files[0])
	// The one that is whole follows a flush in its script.
	if whole := bytes.Count(logged, []byte(bigText)); err != nil || whole != 1 || bytes.Contains(logged, []byte("RESTORE")) {
		t.Errorf("the AOF has %d whole values, or a RESTORE (%v)", whole, err)
	}
	copyOfFiles := func(t *testing.T) string {
		t.Helper()
		copied := t.TempDir()
		if err := os.CopyFS(filepath.Join(copied, "appendonlydir"), os.DirFS(filepath.Join(dir, "appendonlydir"))); err != nil {
			t.Fatal(err)
		}
		return copied
	}
	wantSame(t, nodetest.Start(t, "--dir", copyOfFiles(t), "--appendonly", "yes").Dial())
	t.Run("Redis loads the AOF", func(t *testing.T) {
		redis := testkit.StartServer(t, local.Options{Program: testkit.Redis(t), Dir: copyOfFiles(t), Args: []string{"--appendonly", "yes", "--enable-debug-command", "yes"}})
		wantSame(t, nodetest.Dial(t, redis.Addr()))
	})
}

// A replica stores the draft, so the snapshots that it serves must have it if the log goes on.
func TestARedisThatSyncsBetweenThePiecesOfAValueGetsAllOfIt(t *testing.T) {
	const draft = `"\x00\xffsluice-draft\x00a"`
	primary := testkit.StartRedis(t)
	writer := nodetest.Dial(t, primary.Addr())
	host, port, _ := net.SplitHostPort(primary.Addr())
	middle := nodetest.Start(t, "--replicaof", host, port)
	writer.Want("SET "+draft+" first", "OK")
	writer.Want("WAIT 1 0", "1")

	dump := filepath.Join(t.TempDir(), "dump.rdb")
	host, port, _ = net.SplitHostPort(middle.Addr())
	if out, err := exec.Command(testkit.NeedTool(t, "redis-cli"), "-h", host, "-p", port, "--rdb", dump).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	if saved, err := os.ReadFile(dump); err != nil || bytes.Contains(saved, []byte("first")) {
		t.Errorf("redis-cli --rdb got the draft (%v)", err)
	}

	last := nodetest.Dial(t, testkit.StartRedis(t, "--replicaof", host, port).Addr())
	testkit.Eventually(t, "the sync", func() bool { return strings.Contains(last.Do("INFO replication"), "link_status:up") })
	writer.Want("APPEND "+draft+" second", "11")
	writer.Want("RENAME "+draft+" key", "OK")
	testkit.Eventually(t, "the whole value", func() bool { return last.Do("GET key") == "firstsecond" })
}

func TestRequestsAroundAHugeOneAreServed(t *testing.T) {
	conn := nodetest.Start(t).Dial()
	huge := strings.Repeat(bigText, 5)
	requests := resp.AppendCommandStrings(nil, "PING")
	requests = resp.AppendCommandStrings(requests, "MSET", "a", huge, "b", "small", "c", "x"+huge, "d", "y"+huge)
	requests = resp.AppendCommandStrings(requests, "SET", "e", huge)
	if _, err := conn.Write(resp.AppendCommandStrings(requests, "GET", "b")); err != nil {
		t.Fatal(err)
	}
	conn.WantNext("PONG", "OK", "OK", "small")
	for key, want := range map[string]string{"a": huge, "c": "x" + huge, "d": "y" + huge, "e": huge} {
		if conn.Do("GET "+key) != want {
			t.Errorf("%s has another value", key)
		}
	}
	if doRaw(t, conn, "ECHO", huge) != huge {
		t.Error("ECHO changed its argument")
	}
}

package persistence_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func start(t *testing.T, dir string, args ...string) (nodetest.Node, *nodetest.Conn) {
	node := nodetest.Start(t, append(args, "--dir", dir, "--enable-debug-command", "yes")...)
	return node, node.Dial()
}

func mustClose(t *testing.T, node nodetest.Node) {
	t.Helper()
	if err := node.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestEverythingAtOnceLeavesFilesThatEqualMemory(t *testing.T) {
	dir := t.TempDir()
	node, c := start(t, dir, "--appendonly", "yes", "--auto-aof-rewrite-min-size", "20kb")
	var running sync.WaitGroup
	for writer := range 3 {
		conn := node.Dial()
		running.Go(func() {
			conn.Want(fmt.Sprint("SELECT ", writer), "OK")
			for i := range 150 {
				batch := []string{
					fmt.Sprintf("HSET hash f%d %d", i%100, i), fmt.Sprintf("HPEXPIREAT hash 4000000000000 FIELDS 1 f%d", i%7),
					fmt.Sprintf("RPUSH list %d", i), fmt.Sprintf("ZINCRBY zset 0.1 m%d", i%9), fmt.Sprintf("XADD stream * n %d", i),
					fmt.Sprintf("SADD set a%d b%d", i, i), "SPOP set", fmt.Sprintf("SET k%d v EX 100000", i%20), "COPY list other REPLACE",
				}
				conn.Send(batch...)
				for _, command := range batch {
					if reply := conn.Receive(); strings.HasPrefix(reply, "-") {
						t.Errorf("%s: %s", command, reply)
					}
				}
			}
		})
	}
	for _, cycle := range [][]string{
		{"BGSAVE", "BGREWRITEAOF", "DEBUG RELOAD"},
		{"CONFIG SET appendfsync always", "CONFIG SET appendonly no", "BGREWRITEAOF", "CONFIG SET appendonly yes appendfsync no", "INFO persistence"},
	} {
		conn := node.Dial()
		running.Go(func() {
			for i := range 5 * len(cycle) {
				if reply := conn.Do(cycle[i%len(cycle)]); strings.HasPrefix(reply, "-") && !strings.Contains(reply, "already in progress") {
					t.Errorf("%s: %s", cycle[i%len(cycle)], reply)
				}
			}
		})
	}
	running.Wait()
	want := c.Do("DEBUG DIGEST")
	c.Want("SHUTDOWN SAVE", "closed")
	mustClose(t, node)
	for _, appendOnly := range []string{"yes", "no"} {
		node, c = start(t, dir, "--appendonly", appendOnly)
		c.Want("DEBUG DIGEST", want)
		c.Want("HPEXPIRETIME hash FIELDS 2 f6 f7", "[4000000000000 -1]")
		mustClose(t, node)
	}
}

func TestABackgroundSaveHoldsTheDataAsItWasAtTheCommand(t *testing.T) {
	dir := t.TempDir()
	node, c := start(t, dir)
	c.Send("SET k before", "BGSAVE", "SET k after")
	c.WantNext("OK", "Background saving started", "OK")
	c.AwaitInfo("rdb_saves", 1)
	if changes := c.Info("rdb_changes_since_last_save"); changes != 1 {
		t.Errorf("%d changes since the save", changes)
	}
	mustClose(t, node)
	_, c = start(t, dir)
	c.Want("GET k", "before")
}

func TestKeysDoNotExpireUnderAReplay(t *testing.T) {
	dir := t.TempDir()
	log := "*5\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\n1\r\n$4\r\nPXAT\r\n$4\r\n1000\r\n" +
		"*2\r\n$4\r\nINCR\r\n$1\r\nk\r\n*2\r\n$7\r\nPERSIST\r\n$1\r\nk\r\n"
	if err := os.WriteFile(filepath.Join(dir, "appendonly.aof"), []byte(log), 0o600); err != nil {
		t.Fatal(err)
	}
	_, c := start(t, dir, "--appendonly", "yes")
	c.Want("GET k", "2")
}

func TestARewriteWithTheAOFOffWritesItOnce(t *testing.T) {
	dir := t.TempDir()
	node, c := start(t, dir)
	c.Want("SET kept 1", "OK")
	c.Want("BGREWRITEAOF", "Background append only file rewriting started")
	c.AwaitInfo("aof_rewrite_in_progress", 0)
	c.Want("SET dropped 1", "OK")
	mustClose(t, node)
	_, c = start(t, dir, "--appendonly", "yes")
	c.Want("MGET kept dropped", "[1 nil]")
}

func TestShutdownCanBeAbortedOrForced(t *testing.T) {
	dir := t.TempDir()
	node, c := start(t, dir, "--save", "3600 1", "--shutdown-timeout", "3600", "--repl-timeout", "3600")
	// A replica that acknowledges only its snapshot makes the shutdown wait.
	replica := node.Dial()
	replica.Send("PSYNC ? -1")
	replica.WantNext("FULLRESYNC...")
	replica.Send("REPLCONF ACK 0")
	testkit.Eventually(t, "the replica to be online", func() bool { return strings.Contains(c.Do("INFO replication"), "state=online") })
	c.Want("SET k v", "OK")
	other := node.Dial()
	for _, shutdown := range []string{"SHUTDOWN", "SHUTDOWN FORCE"} {
		c.Send(shutdown)
		testkit.Eventually(t, "the shutdown to begin", func() bool { return other.Do("SHUTDOWN ABORT") == "OK" })
		c.WantNext("-ERR Errors trying to SHUTDOWN...")
		c.Want("SET k w", "OK")
	}

	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	c.Want("SAVE", "-ERR open ...")
	c.Want("SHUTDOWN NOW", "-ERR Errors trying to SHUTDOWN...")
	c.Want("SHUTDOWN NOW FORCE", "closed")
}

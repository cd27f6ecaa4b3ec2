package hashcmd_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// fill gives key a field "stays", and count fields that expire at the time it returns.
// The commands in then run before that time, as the clock stands still in a transaction.
func fill(t *testing.T, c *nodetest.Conn, key string, count int, then ...string) (expiresAt time.Time) {
	t.Helper()
	var pairs, fields strings.Builder
	for i := range count {
		fmt.Fprintf(&pairs, " f%d v", i)
		fmt.Fprintf(&fields, " f%d", i)
	}
	commands := append([]string{"HSET " + key + " stays v" + pairs.String(), fmt.Sprintf("HPEXPIRE %s 1 FIELDS %d%s", key, count, &fields)}, then...)
	c.Want("MULTI", "OK")
	for _, command := range commands {
		c.Want(command, "QUEUED")
	}
	c.Want("EXEC", fmt.Sprintf("[%d [1...", count+1))
	return time.Now().Add(2 * time.Millisecond)
}

func awaitTime(t *testing.T, when time.Time) {
	testkit.Eventually(t, "the expiry time", func() bool { return time.Now().After(when) })
}

func startReplica(t *testing.T, primary nodetest.Node) *nodetest.Conn {
	host, port, _ := net.SplitHostPort(primary.Addr())
	replica := nodetest.Start(t, "--replicaof", host, port).Dial()
	testkit.Eventually(t, "the replica to sync", func() bool { return strings.Contains(replica.Do("INFO replication"), "link_status:up") })
	return replica
}

func TestExpiredFieldsAreCounted(t *testing.T) {
	c := nodetest.Start(t).Dial()
	fill(t, c, "some", 100)
	fill(t, c, "all", 50, "HDEL all stays")
	c.AwaitInfo("expired_subkeys", 150)
	c.Want("CONFIG RESETSTAT", "OK")
	c.AwaitInfo("expired_subkeys", 0)
}

func TestFieldsExpireOnAccess(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Want("DEBUG SET-ACTIVE-EXPIRE 0", "OK")
	for _, count := range []int{1, 3000} {
		for command, want := range map[string]string{
			"HGET h f0": "nil", "HLEN h": "1", "HGETALL h": "[stays v]", "HSETNX h f0 new": "1", "HINCRBY h f0 2": "2",
			"HPERSIST h FIELDS 1 f0": "[-2]", "HRANDFIELD h -2": "[stays stays]",
		} {
			c.Do("DEL h")
			awaitTime(t, fill(t, c, "h", count))
			c.Want(command, want)
		}
	}
	c.Do("DEL h")
	awaitTime(t, fill(t, c, "h", 3, "HDEL h stays"))
	c.Want("EXISTS h", "0")
	c.Want("DBSIZE", "0")
}

func TestFieldsExpireInTheBackgroundWhereverTheKeyGoes(t *testing.T) {
	c := nodetest.Start(t).Dial()
	fill(t, c, "h", 3, "HDEL h stays", "COPY h copy", "RENAME h renamed", "MOVE renamed 1", "SWAPDB 1 2", "COPY copy replaced", "SET replaced v")
	testkit.Eventually(t, "the hashes to go", func() bool {
		keyspace := c.Do("INFO keyspace")
		return strings.Contains(keyspace, "db0:keys=1,") && strings.Count(keyspace, "keys=") == 1
	})

	c.Want("DEL replaced", "1")
	fill(t, c, "big", 20_000)
	testkit.Eventually(t, "the fields' memory to be freed", func() bool { return c.Info("allocator_allocated") < 1024 })
	c.Want("HGETALL big", "[stays v]")
	c.Want("DEL big", "1")
	testkit.Eventually(t, "every arena block to be freed", func() bool { return c.Info("allocator_allocated") == 0 })
}

func TestExpiredFieldAbortsAWatcher(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Want("HSET h f v stays v", "2")
	// WATCH must come before the expiry, however slow the machine is.
	for lead := 20; ; lead *= 2 {
		c.Send("UNWATCH", "HSET h f v", fmt.Sprintf("HPEXPIRE h %d FIELDS 1 f", lead), "WATCH h", "HLEN h")
		c.WantNext("OK", "...", "[1]", "OK")
		if c.Receive() == "2" || t.Failed() {
			break
		}
	}
	testkit.Eventually(t, "the field to go", func() bool { return c.Do("HLEN h") == "1" })
	c.Send("MULTI", "EXEC")
	c.WantNext("OK", "nil")
}

func TestReplicaHidesExpiredFieldsUntilThePrimaryDeletesThem(t *testing.T) {
	n := nodetest.Start(t)
	primary, replica := n.Dial(), startReplica(t, n)
	primary.Want("DEBUG SET-ACTIVE-EXPIRE 0", "OK")
	fill(t, primary, "whole", 2, "HDEL whole stays")
	awaitTime(t, fill(t, primary, "part", 2000))
	// The digest counts fields that are stored, expired or not.
	agree := func() bool { return replica.Do("DEBUG DIGEST") == primary.Do("DEBUG DIGEST") }
	testkit.Eventually(t, "the replica to have the fields", agree)
	replica.Want("HGETALL part", "[stays v]")
	replica.Want("HTTL part FIELDS 1 f0", "[-2]")
	replica.Want("EXISTS whole", "0")
	replica.Want("DBSIZE", "2")

	primary.Want("DEBUG SET-ACTIVE-EXPIRE 1", "OK")
	testkit.Eventually(t, "the replica to follow", func() bool {
		return replica.Do("DBSIZE") == "1" && replica.Info("allocator_allocated") < 1024 && agree()
	})
}

func TestFieldExpirySurvivesSnapshotsAndPayloads(t *testing.T) {
	dir := t.TempDir()
	n := nodetest.Start(t, "--dir", dir)
	c := n.Dial()
	c.Want("DEBUG SET-ACTIVE-EXPIRE 0", "OK")
	c.Want("HSET h a 1 b 2 c 3", "3")
	c.Want("HPEXPIREAT h 9000000000001 FIELDS 1 a", "[1]")
	c.Want("HPEXPIREAT h 9000000000777 FIELDS 1 c", "[1]")
	var payload strings.Builder
	for _, b := range []byte(c.Do("DUMP h")) {
		fmt.Fprintf(&payload, `\x%02x`, b)
	}
	c.Want(`RESTORE restored 0 "`+payload.String()+`"`, "OK")
	fill(t, c, "due", 2, "HDEL due stays")
	c.Want("SAVE", "OK")

	restarted := nodetest.Start(t, "--dir", copyOf(t, filepath.Join(dir, "dump.rdb"))).Dial()
	for _, server := range []*nodetest.Conn{restarted, startReplica(t, n)} {
		server.Want("HPEXPIRETIME h FIELDS 3 a b c", "[9000000000001 -1 9000000000777]")
		server.Want("HPEXPIRETIME restored FIELDS 3 a b c", "[9000000000001 -1 9000000000777]")
	}
	testkit.Eventually(t, "loaded fields to expire in the background", func() bool { return restarted.Do("DBSIZE") == "2" })
}

// copyOf returns a directory whose dump.rdb is a copy of path.
func copyOf(t *testing.T, path string) string {
	dir := t.TempDir()
	data, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "dump.rdb"), data, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

package migration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestATargetWithoutEnoughMemoryRefuses(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	pipeline(t, source.Conn, 20, "SET k%d "+strings.Repeat("x", 100_000))
	target.Want("CONFIG SET maxmemory 1mb", "OK")
	source.begin("0 16383", target)
	job := source.awaitEnd("failed")
	if !strings.Contains(job["message"].(string), "not have enough memory") || job["bytes_done"] != int64(0) {
		t.Errorf("the status is %v", job)
	}
	source.Want("DBSIZE", "20")
}

func TestCancellingAtAnyStepLeavesTheSlotsWithTheSource(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	pipeline(t, source.Conn, 100, "SET k%d v")
	for i, step := range []string{"connecting", "copying", "catching-up", "holding", "committing"} {
		source.beginPaused(step, "0 16383", target)
		target.await("CLUSTER MIGRATION STATUS", "end_time -1")
		target.Want("CLUSTER CANCELSLOTMIGRATIONS", "-ERR No migrations ongoing")
		if i%2 == 0 {
			source.Want("CLUSTER CANCELSLOTMIGRATIONS", "OK")
		} else {
			target.Want("CLUSTER MIGRATION CANCEL ALL", "1")
		}
		source.awaitEnd("cancelled")
		target.awaitEnd("cancelled")
		target.awaitEmpty()
		source.Want("INCR counter", fmt.Sprint(i+1))
	}
	source.Want("DBSIZE", "101")
}

func TestAFlushDuringAMoveAffectsOnlyItsOwnShard(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET flushed 1", "OK")
	source.beginPaused("catching-up", "0 16383", target)
	source.Want("FLUSHALL", "OK")
	source.Want("SET kept 1", "OK")
	source.Want("DEBUG MIGRATION-PAUSE holding", "OK")
	source.awaitPause("holding")
	target.Want("FLUSHALL", "OK")
	source.Want("DEBUG MIGRATION-PAUSE committing", "OK")
	source.awaitPause("committing")
	source.resume()
	if job := source.awaitEnd("success"); job["attempt"] != int64(3) {
		t.Errorf("the status is %v", job)
	}
	target.awaitEnd("success")
	target.Want("KEYS *", "[kept]")
}

func (m *member) restart() {
	m.t.Helper()
	m.close()
	m.start()
}

func TestARestartNeitherLosesImportedSlotsNorRevivesExportedOnes(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--appendonly", "yes", "--big-key-bytes", "4kb")
	fillWithEveryType(t, source.Conn)
	want := source.Do("DEBUG DIGEST")
	source.begin("0 16383", target)
	source.awaitEnd("success")
	source.restart()
	target.restart()
	target.await("SCARD set", "600")
	target.Want("DEBUG DIGEST", want)
	source.awaitEmpty()
}

func TestAnOldSnapshotDoesNotReviveExportedSlots(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k v", "OK")
	source.Want("SAVE", "OK")
	source.begin("0 16383", target)
	source.awaitEnd("success")
	source.restart()
	source.Want("DBSIZE", "0")
	source.awaitEmpty()
}

func TestASourceThatClosesInDoubtServesNoHeldRequest(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k 1", "OK")
	source.beginPaused("cleaning-up", slotRange("k"), target)
	held := source.node.Dial()
	held.Send("INCR k")
	target.await("GET k", "1")
	if err := source.node.Close(); err != nil {
		t.Fatal(err)
	}
	if reply := held.Receive(); reply == "2" {
		t.Error("the former owner took a write")
	}
}

// Not parallel: until its exec, a forked process holds the ports and locks of nodes that restart.
func TestStockReplicasFollowAMove(t *testing.T) {
	testkit.NeedTool(t, "redis-server")
	source, target := startPair(t, "--big-key-bytes", "4kb")
	fillWithEveryType(t, source.Conn)
	want := source.Do("DBSIZE")
	stockOf := func(primary *member) *member {
		server := testkit.StartRedis(t, append([]string{"--replicaof"}, strings.Fields(primary.hostPort())...)...)
		stock := &member{t: t, Conn: nodetest.Dial(t, server.Addr())}
		stock.await("INFO replication", "master_link_status:up")
		return stock
	}
	left, right := stockOf(source), stockOf(target)
	source.begin("0 16383", target)
	source.awaitEnd("success")
	target.Want("HSET hash after 1", "1")
	right.await("HLEN hash", "601")
	right.Want("DBSIZE", want)
	testkit.Eventually(t, "the source's replica to be empty", func() bool { return left.Do("DBSIZE") == "0" })
}

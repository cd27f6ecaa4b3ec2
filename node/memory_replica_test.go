package node_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func replicate(replica *nodetest.Conn, primary nodetest.Node) {
	replica.Want("REPLICAOF "+strings.Replace(primary.Addr(), ":", " ", 1), "OK")
}

func awaitSameData(t *testing.T, a, b *nodetest.Conn) {
	t.Helper()
	testkit.Eventually(t, "the same data", func() bool { return a.Do("DEBUG DIGEST") == b.Do("DEBUG DIGEST") })
}

func TestAFullReplicaTakesAFullPrimarysDataWithinItsLimit(t *testing.T) {
	n := nodetest.Start(t, smallLimit...)
	primary, replica := n.Dial(), nodetest.Start(t, smallLimit...).Dial()
	writeValues(t, primary, "new", smallPlan.CeilingBytes)
	writeValues(t, replica, "old", smallPlan.CeilingBytes)
	replicate(replica, n)
	awaitSameData(t, primary, replica)
	wantWithinCeiling(t, replica)
}

func TestAReplicaThatIsTooSmallKeepsWhatItHasAndSaysWhy(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t)
	primary, replica := n.Dial(), nodetest.Start(t, smallLimit...).Dial()
	primary.Want("SET first 1", "OK")
	replicate(replica, n)
	awaitSameData(t, primary, replica)
	writeValues(t, primary, "key", 2*smallPlan.CeilingBytes)
	testkit.Eventually(t, "the full sync to be turned down", func() bool {
		return strings.Contains(replica.Do("INFO replication"), "too near its memory limit: the primary's data takes")
	})
	replica.Want("GET first", "1")
	if held := replica.Info("allocator_resident"); held > smallPlan.UsableBytes*3/4 {
		t.Errorf("the replica took %d bytes", held)
	}
	replica.Want("CONFIG SET process-memory-limit 1gb", "OK")
	awaitSameData(t, primary, replica)
}

func TestARestoredSparseStringStaysSparseInItsDumpAndOnAReplica(t *testing.T) {
	n := nodetest.Start(t)
	primary, replica := n.Dial(), nodetest.Start(t).Dial()
	replicate(replica, n)
	primary.Play(`
		SETRANGE sparse 60000000 middle => 60000006
		SETBIT sparse 1000000000 0 => 0`)
	testkit.Eventually(t, "the link", func() bool { return replica.Do("EXISTS sparse") == "1" })
	client := testkit.Client(t, n.Addr())
	payload := client.Dump(t.Context(), "sparse").Val()
	if err := client.Restore(t.Context(), "copy", 0, payload).Err(); err != nil || len(payload) > 2e6 {
		t.Fatalf("restoring %d bytes: %v", len(payload), err)
	}
	testkit.Eventually(t, "the copy", func() bool { return replica.Do("EXISTS copy") == "1" })
	replica.Play(`
		STRLEN copy => 125000001
		GETRANGE copy 60000000 60000005 => middle
		BITCOUNT copy => 23`)
	if used := replica.Info("used_memory_dataset"); used > 1e6 {
		t.Errorf("the replica's data takes %d bytes", used)
	}
}

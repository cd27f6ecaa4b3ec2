package migration_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func (m *member) snapshotPath() string {
	return filepath.Join(m.args[slices.Index(m.args, "--dir")+1], "dump.rdb")
}

func (m *member) readSnapshot() []byte {
	m.t.Helper()
	saved, err := os.ReadFile(m.snapshotPath())
	if err != nil {
		m.t.Fatal(err)
	}
	return saved
}

// restartFrom leaves the node with what it would find after a crash.
func (m *member) restartFrom(snapshot []byte) {
	m.t.Helper()
	m.close()
	if err := os.WriteFile(m.snapshotPath(), snapshot, 0o600); err != nil {
		m.t.Fatal(err)
	}
	m.start()
}

// startAloneFrom starts a node outside any cluster.
func startAloneFrom(t *testing.T, snapshot []byte) *nodetest.Conn {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "dump.rdb"), snapshot, 0o600); err != nil {
		t.Fatal(err)
	}
	return nodetest.Start(t, "--dir", dir).Dial()
}

func TestASnapshotFromTheMiddleOfAMoveBringsBackNoHalfBuiltKey(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--big-key-bytes", "4kb")
	pipeline(t, source.Conn, 1000, "RPUSH k %0100d")
	source.beginPaused("copying", slotRange("k"), target)
	target.awaitStaged()
	target.Want("SAVE", "OK")
	saved := target.readSnapshot()
	source.resume()
	target.awaitEnd("success")
	target.Want("LLEN k", "1000")

	target.restartFrom(saved)
	target.await("TYPE k", "none")
	target.Want("RPUSH k new", "1")
	target.Want("LRANGE k 0 -1", "[new]")

	alone := startAloneFrom(t, saved)
	alone.Want("RPUSH k new", "1")
	alone.Want("KEYS *", "[k]")
}

func TestATargetSavesTheSlotsBeforeItTakesThem(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--save", "3600 1")
	pipeline(t, source.Conn, 100, "SET {k}%d moved!")
	source.beginPaused("committing", slotRange("k"), target)
	saved := target.readSnapshot()
	source.resume()
	target.awaitEnd("success")

	target.restartFrom(saved)
	target.await("GET {k}100", "moved!")
	target.Want("DBSIZE", "100")

	alone := startAloneFrom(t, saved)
	alone.Want("GET {k}1", "moved!")
	alone.Want("DBSIZE", "100")
}

func TestASnapshotDoesNotReviveTheCopyOfACancelledMove(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--save", "3600 1")
	source.Want("SET k v", "OK")
	source.beginPaused("committing", slotRange("k"), target)
	saved := target.readSnapshot()
	source.Want("CLUSTER CANCELSLOTMIGRATIONS", "OK")
	target.awaitEnd("cancelled")
	markForMoving(source, target)

	target.restartFrom(saved)
	target.awaitEmpty()
	source.await("MIGRATE "+target.hostPort()+" k 0 5000", "OK")
}

func TestSlotsThatArriveDuringAPauseArePublishedAfterIt(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--appendonly", "yes")
	replica := target.addReplica()
	source.Want("SET k v", "OK")
	source.beginPaused("committing", slotRange("k"), target)
	target.Want("CLIENT PAUSE 60000 WRITE", "OK")
	source.resume()
	replica.awaitEnd("success")
	replica.Want("GET k", "-MOVED...")
	replica.Want("DBSIZE", "0")

	target.Want("CLIENT UNPAUSE", "OK")
	target.Want("GET k", "v")
	replica.await("DBSIZE", "1")
	replica.Want("GET k", "v")
}

func TestAFullSyncCarriesWhatIsStaged(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--big-key-bytes", "4kb")
	pipeline(t, source.Conn, 1000, "RPUSH k %0100d")
	source.beginPaused("copying", slotRange("k"), target)
	target.awaitStaged()
	replica := target.addReplica()
	replica.Want("DBSIZE", "0")
	source.resume()
	replica.await("LINDEX k -1", "00000001000")
	replica.Want("DEBUG DIGEST", target.Do("DEBUG DIGEST"))
}

func TestAMoveWaitsForTheTargetsReplica(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--cluster-node-timeout", "1000")
	source.addReplica("--cluster-node-timeout", "1000")
	replica := target.addReplica("--cluster-node-timeout", "1000")
	replica.close()
	target.await("CLUSTER INFO", "cluster_my_in_sync_nodes:1")
	source.await("SET k v", "OK")

	source.begin(slotRange("k"), target)
	source.await("CLUSTER GETSLOTMIGRATIONS", "waiting: the target's shard needs 2 nodes in sync")
	source.Want("SET k later!", "OK")
	replica.start()
	target.awaitEnd("success")
	replica.Want("READONLY", "OK")
	replica.await("GET k", "later!")
}

func TestATargetThatRefusesWritesRefusesSlots(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--cluster-node-timeout", "1000")
	source.Want("SET k v", "OK")
	target.Want("CONFIG SET min-replicas-to-write 1", "OK")
	source.begin(slotRange("k"), target)
	if job := source.awaitEnd("failed"); !strings.Contains(job["message"].(string), "min-replicas-to-write") {
		t.Errorf("the status is %v", job)
	}
	source.Want("GET k", "v")
}

func TestTheSourcesDemandForReplicasHoldsForTheTarget(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("CONFIG SET min-replicas-to-write 1", "OK")
	source.begin(slotRange("k"), target)
	source.await("CLUSTER GETSLOTMIGRATIONS", "waiting: the target's shard needs 2 nodes in sync")
	source.await("SLUICE STATUS", `"waiting":"the target's shard needs 2 nodes in sync`)
	source.await("SLUICE STATUS", `"problems":["`+source.node.Addr()+" refuses writes, since min-replicas-to-write is 1 and it has 0 in sync.")
	target.addReplica()
	source.awaitEnd("success")
}

func TestAMoveAtLevel1LogsNothingThatTheFirstReleasesLack(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--cluster-level-limit", "1", "--appendonly", "yes")
	source.await("CLUSTER INFO", "cluster_level:1")
	source.Want("SET k v", "OK")
	source.begin(slotRange("k"), target)
	target.awaitEnd("success")
	target.Want("GET k", "v")
	if log := target.readIncrement(); !strings.Contains(log, "SLUICE-LOAD") || strings.Contains(log, "SLUICE-STAGE") {
		t.Errorf("the log is %q", log)
	}
}

func (m *member) awaitStaged() {
	m.t.Helper()
	testkit.Eventually(m.t, "staged keys", func() bool { return m.Info("used_memory_dataset") > 0 })
}

func TestATransactionReachesTheTargetsLogAsOne(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--appendonly", "yes")
	source.beginPaused("catching-up", slotRange("k"), target)
	source.Want(`EVAL "redis.call('SET', '{k}a', 1) redis.call('SET', '{k}b', 2)" 1 k`, "nil")
	source.resume()
	target.awaitEnd("success")
	words := strings.Fields(regexp.MustCompile(`[*$]\d+`).ReplaceAllString(target.readIncrement(), ""))
	if log := strings.Join(words, " "); !strings.Contains(log, "MULTI SET {k}a 1 SET {k}b 2 EXEC") {
		t.Errorf("the log is %q", log)
	}
}

func (m *member) readIncrement() string {
	m.t.Helper()
	increments, _ := filepath.Glob(filepath.Join(filepath.Dir(m.snapshotPath()), "*", "*.incr.aof"))
	if len(increments) != 1 {
		m.t.Fatalf("the increments are %v", increments)
	}
	log, err := os.ReadFile(increments[0])
	if err != nil {
		m.t.Fatal(err)
	}
	return string(log)
}

package migration_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// fillWithEveryType makes six keys that are big at 4 KB, and many small ones.
func fillWithEveryType(t *testing.T, conn *nodetest.Conn) {
	for _, format := range []string{
		"SET small:%d v", "HSET small-hash:%d a 1", "SET volatile:%d v PXAT 99999999999999",
		"HSET hash field:%d value", "SADD set member:%d", "ZADD zset %d.5 member:%[1]d", "RPUSH list element:%d",
		"XADD stream %d-1 field value", "APPEND string 0123456789012345678901234567890123456789:%d",
	} {
		pipeline(t, conn, 600, format)
	}
	conn.Want("PEXPIREAT hash 99999999999999", "1")
	conn.Want("XGROUP CREATE stream group 0", "OK")
}

func TestEveryTypeMovesUnderWritesAndReachesTheReplicas(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--big-key-bytes", "4kb", "--migration-max-bandwidth", "256kb")
	sourceReplica, targetReplica := source.addReplica(), target.addReplica()
	oracle := nodetest.Start(t).Dial()
	for _, conn := range []*nodetest.Conn{source.Conn, oracle} {
		fillWithEveryType(t, conn)
		conn.Want("HPEXPIREAT hash 8888888888888 FIELDS 1 field:1", "[1]")
	}

	w := startWriter(t, source, target, func(round int) []string {
		format := []string{
			"HINCRBY hash counter %d", "RPUSH list %d", "ZINCRBY zset %d member:1", "APPEND string %d", "SREM set member:%d",
			"XADD stream 1000-%d a b", "APPEND small:%d x", "DEL small-hash:%d", "INCR new:%d", "PERSIST volatile:%d",
		}[round%10]
		return []string{fmt.Sprintf(format, round)}
	}, func(command string) { oracle.Do(command) })
	w.awaitMore(t)
	source.begin("0 16383", target)
	job := source.awaitEnd("success")
	w.awaitMore(t)
	w.stop()

	want := oracle.Do("DEBUG DIGEST")
	target.Want("DEBUG DIGEST", want)
	target.Want("DBSIZE", oracle.Do("DBSIZE"))
	target.Want("PEXPIRETIME hash", "99999999999999")
	target.Want("HPEXPIRETIME hash FIELDS 2 field:1 field:2", "[8888888888888 -1]")
	targetReplica.await("DEBUG DIGEST", want)
	source.awaitEmpty()
	sourceReplica.awaitEmpty()
	if job["attempt"] != int64(1) || job["big_keys_found"] != int64(6) || job["hold_usec"] == int64(0) ||
		job["keys_done"] != job["keys_total"] || job["bytes_done"] != job["bytes_total"] || job["keys_done"].(int64) < 1000 {
		t.Errorf("the status is %v", job)
	}
}

func TestKeysAreBigByTheirElements(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--big-key-elements", "100")
	pipeline(t, source.Conn, 100, "SADD many %d")
	pipeline(t, source.Conn, 99, "SADD few %d")
	source.begin("0 16383", target)
	source.awaitEnd("success")
	for _, side := range []*member{source, target} {
		if got := fmt.Sprint(side.awaitEnd("success")["big_keys"]); !strings.HasPrefix(got, "[[key many ") || strings.Contains(got, "few") {
			t.Errorf("the big keys are %s", got)
		}
	}
}

func TestStagedKeysAreInvisible(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k v", "OK")
	source.beginPaused("catching-up", "0 16383", target)
	testkit.Eventually(t, "the key to be staged", func() bool { return target.Info("used_memory_dataset") > 0 })
	target.Want("CONFIG SET maxmemory-policy allkeys-random maxmemory 1", "OK")
	target.Want("SET k v", "-MOVED...")
	for command, want := range map[string]string{
		"DBSIZE": "0", "SCAN 0": "[0 []]", "KEYS *": "[]", "RANDOMKEY": "nil",
		"CLUSTER COUNTKEYSINSLOT 7629": "0", "CLUSTER GETKEYSINSLOT 7629 10": "[]", "MEMORY BIGKEYS BYTES 0": "[big_keys_found 0 big_keys []]",
	} {
		target.Want(command, want)
	}
	target.Want("CONFIG SET maxmemory 0", "OK")
	source.resume()
	source.awaitEnd("success")
	target.awaitEnd("success")
	target.Want("KEYS *", "[k]")
	source.Want("DBSIZE", "0")
}

func TestKeysExpireAndTTLsChangeDuringAMove(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("DEBUG SET-ACTIVE-EXPIRE 0", "OK")
	source.Want("MSET {t}expires 1 {t}extended 1 {t}gains 1", "OK")
	source.Want("PEXPIREAT {t}extended 88888888888888", "1")
	source.Want("SET {t}reborn old PX 1", "OK")
	source.beginPaused("catching-up", "0 16383", target)
	source.Want("PEXPIRE {t}expires 1", "1")
	source.Want("PERSIST {t}extended", "1")
	source.Want("PEXPIREAT {t}gains 99999999999999", "1")
	source.await("EXISTS {t}expires {t}reborn", "0")
	source.Want("APPEND {t}reborn new", "3")
	source.resume()
	source.awaitEnd("success")
	target.Want("MGET {t}expires {t}extended {t}gains {t}reborn", "[nil 1 1 new]")
	target.Want("TTL {t}extended", "-1")
	target.Want("TTL {t}reborn", "-1")
	target.Want("PEXPIRETIME {t}gains", "99999999999999")
	target.Want("DBSIZE", "3")
}

// A real link is outrun by tens of thousands of writes a second. Here the bandwidth
// limit sees to that, however slow the machine is.
func TestWritersThatOutrunTheTargetAreSlowedAndTheMoveCompletes(t *testing.T) {
	t.Parallel()
	// A round of the catch-up is judged only once it has forwarded 4 MB.
	const backlog, burst = 1200, 2400
	write := "RPUSH {hot}log %d" + strings.Repeat("x", 4<<10)
	source, target := startPair(t, "--migration-max-bandwidth", "16kb")
	source.beginPaused("catching-up", slotRange("hot"), target)
	pipeline(t, source.Conn, backlog, write)
	source.resume()
	testkit.Eventually(t, "the catch-up to begin", func() bool { return target.Info("used_memory_dataset") > 0 })

	// The backlog needs five minutes at this rate, and twice as much arrives meanwhile.
	for range burst / backlog {
		pipeline(t, source.Conn, backlog, write)
	}
	// From here on the writer goes as fast as it is let, to the end of the move.
	batch := slices.Repeat([]string{"RPUSH {hot}log flood"}, 100)
	w := startWriter(t, source, target, func(int) []string { return batch }, nil)
	w.awaitMore(t)
	source.Want("CONFIG SET migration-max-bandwidth 16mb", "OK")
	job := source.awaitEnd("success")
	target.Want("LLEN {hot}log", fmt.Sprint(backlog+burst+w.stop()))
	if job["attempt"] != int64(1) || job["throttled"] != int64(1) {
		t.Errorf("the status is %v", job)
	}
}

func TestOnlyRequestsForTheMovingSlotsAreHeld(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k 1", "OK")
	source.beginPaused("committing", slotRange("k"), target)
	held, early := source.node.Dial(), target.node.Dial()
	held.Send("INCR k")
	early.Send("GET k")
	source.Want("INCR elsewhere", "1")
	source.resume()
	held.WantNext("-MOVED 7629 " + target.node.Addr())
	early.WantNext("1")
}

func TestBlockedClientsAndWatchesLearnOfAMove(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	blocked, watcher := source.node.Dial(), source.node.Dial()
	blocked.Send("BLPOP k 0")
	source.AwaitInfo("blocked_clients", 1)
	watcher.Want("WATCH k", "OK")
	watcher.Want("MULTI", "OK")
	watcher.Want("SET elsewhere 1", "QUEUED")
	source.begin(slotRange("k"), target)
	blocked.WantNext("-MOVED 7629 " + target.node.Addr())
	watcher.Want("EXEC", "nil")
}

func TestTheBandwidthLimitHoldsAMoveBackUntilItIsLifted(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--migration-max-bandwidth", "1kb", "--big-key-bytes", "1kb")
	pipeline(t, source.Conn, 20000, "SADD k member:%d")
	source.begin(slotRange("k"), target)
	testkit.Eventually(t, "the first piece", func() bool { return source.latestJob()["bytes_done"] != int64(0) })
	// At this rate the rest would take minutes.
	if job := source.latestJob(); job["state"] != "copying" {
		t.Errorf("the status is %v", job)
	}
	source.Want("CONFIG SET migration-max-bandwidth 0", "OK")
	source.awaitEnd("success")
	target.Want("SCARD k", "20000")
}

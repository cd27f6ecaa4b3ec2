package migration_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestBadRequestsMoveNothing(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	replica := target.addReplica()
	source.beginPaused("connecting", "100 199", target)
	source.await("CLUSTER NODES", "slave")
	target.await("CLUSTER GETSLOTMIGRATIONS", "100-199")
	names := strings.NewReplacer("$source", source.id, "$target", target.id, "$replica", replica.id)
	for _, c := range []struct {
		at            *member
		command, want string
	}{
		{source, "MIGRATESLOTS SLOTSRANGE 0 16384 NODE $target", "Invalid or out of range slot"},
		{source, "MIGRATESLOTS SLOTSRANGE 9 0 NODE $target", "Start slot number 9 is greater than end slot number 0"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 1 2 NODE $target", "each slot range needs a start and an end"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 1", "syntax error"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 5 NODE $target SLOTSRANGE 5 6 NODE $target", "slots 5 are given more than once"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 1 NODE $target SLOTSRANGE 2 3 NODE nobody", "Unknown node nobody"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 1 NODE $replica", "Target node is not a master"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 1 NODE $source", "the source and the target are the same node"},
		{source, "MIGRATESLOTS SLOTSRANGE 0 100 NODE $target", "slots 100 are being moved by migration ..."},
		{source, "SETSLOT 100 MIGRATING $target", "slots 100 are being moved by migration ..."},
		{source, "MIGRATION IMPORT 0 1", "this node is already the owner of slots 0-1"},
		{source, "MIGRATION CANCEL ID", "syntax error"},
		{target, "MIGRATESLOTS SLOTSRANGE 0 1 NODE $source", "node $target does not own slots 0-1"},
		{target, "MIGRATION IMPORT 199 200", "slots 199 are being moved by migration ..."},
		{replica, "MIGRATION IMPORT 0 1", "Slot migration can only be used on primary nodes"},
		{replica, "SETSLOT 0 STABLE", "Please use SETSLOT only with masters."},
	} {
		c.at.Want("CLUSTER "+names.Replace(c.command), "-ERR "+names.Replace(c.want))
	}
	if jobs := source.Do("CLUSTER GETSLOTMIGRATIONS"); strings.Count(jobs, "EXPORT") != 1 {
		t.Errorf("the jobs are %s", jobs)
	}
}

func TestBothCommandSetsDescribeOneJob(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	id := target.Do("CLUSTER MIGRATION IMPORT 0 9 20 20")
	source.awaitEnd("success")
	target.awaitEnd("success")
	nodes := " source " + source.id + " dest " + target.id
	target.Want("CLUSTER MIGRATION STATUS ID "+id, "[[id "+id+" slots 0-9 20-20"+nodes+" operation import state completed last_error  retries 0 create_time ...")
	source.Want("CLUSTER MIGRATION STATUS ALL", "[[id "+id+" slots 0-9 20-20"+nodes+" operation migrate state completed ...")
	source.Want("CLUSTER GETSLOTMIGRATIONS", "[[name "+id+" operation EXPORT slot_ranges 0-9 20-20 target_node "+target.id+" source_node "+source.id+" create_time ...")
	target.Want("CLUSTER MIGRATION STATUS ID other", "[]")
	target.Want("CLUSTER MIGRATION CANCEL ID "+id, "0")
}

func TestSlotStats(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	pipeline(t, source.Conn, 3, "SET {k}%d v")
	source.Want("SET {b} "+strings.Repeat("x", 50_000), "OK")
	source.Want("CLUSTER SLOT-STATS ORDERBY KEY-COUNT LIMIT 1", "[[7629 [key-count 3 memory-bytes ...")
	source.Want("CLUSTER SLOT-STATS ORDERBY memory-bytes LIMIT 1 DESC", "[[3300 [key-count 1 memory-bytes ...")
	source.Want("CLUSTER SLOT-STATS ORDERBY key-count ASC LIMIT 1", "[[0 [key-count 0 memory-bytes 0 cpu-usec 0 network-bytes-in 0 network-bytes-out 0 commands 0]]]")
	source.Want("CONFIG SET cluster-slot-stats-enabled no", "OK")
	source.Want("CLUSTER SLOT-STATS SLOTSRANGE 5 6", "[[5 [key-count 0 memory-bytes 0]] [6 [key-count 0 memory-bytes 0]]]")
	source.Want("CLUSTER SLOT-STATS ORDERBY cpu-usec", "-ERR Unrecognized sort metric...")
	source.Want("CLUSTER SLOT-STATS ORDERBY key-count LIMIT 0", "-ERR Limit has to lie...")
	target.Want("CLUSTER SLOT-STATS SLOTSRANGE 0 16383", "[]")
}

// markForMoving opens slot 7629, that of {k}, for moving key by key.
func markForMoving(source, target *member) {
	target.Want("CLUSTER SETSLOT 7629 IMPORTING "+source.id, "OK")
	source.Want("CLUSTER SETSLOT 7629 MIGRATING "+target.id, "OK")
}

func TestAHalfMovedSlotSurvivesAFailover(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--big-key-bytes", "4kb")
	heir, targetHeir := source.addReplica(), target.addReplica()
	pipeline(t, source.Conn, 2000, "SADD {k}big %d")
	source.Want("SET {k}stays 1", "OK")
	markForMoving(source, target)
	interrupted := target.node.Dial()
	interrupted.Want("RESTORE-PIECE {k}unfinished BEGIN", "OK")
	interrupted.Want(`RESTORE-PIECE {k}unfinished ADD "\x01\x02\x01\x01a"`, "OK")
	target.Want("CLUSTER COUNTKEYSINSLOT 7629", "0")
	target.Want("CLUSTER GETKEYSINSLOT 7629 10", "[]")
	source.Want("MIGRATE "+target.hostPort()+" {k}big 0 60000", "OK")
	source.Want("CLUSTER SETSLOT 7629 NODE "+target.id, "-ERR Can't assign hashslot 7629 to a different node while I still hold keys for this hash slot.")
	for _, replica := range []*member{heir, targetHeir} {
		replica.Want("CLUSTER FAILOVER", "OK")
		replica.await("ROLE", "master")
	}
	heir.await("SCARD {k}big", "-ASK 7629 "+targetHeir.node.Addr())
	heir.Want("GET {k}stays", "1")
	heir.Want("EXISTS {k}big {k}stays", "-TRYAGAIN...")
	targetHeir.Want("SCARD {k}big", "-MOVED...")
	targetHeir.Want("ASKING", "OK")
	targetHeir.Want("SCARD {k}big", "2000")

	heir.Want("MIGRATE "+targetHeir.hostPort()+` "" 0 60000 KEYS {k}stays {k}big`, "OK")
	targetHeir.Want("CLUSTER SETSLOT 7629 NODE "+targetHeir.id, "OK")
	heir.Want("CLUSTER SETSLOT 7629 NODE "+targetHeir.id+" TIMEOUT 60000", "OK")
	targetHeir.Want("DBSIZE", "2")
	targetHeir.Want("EXISTS {k}big {k}stays", "2")
	heir.Want("GET {k}stays", "-MOVED...")

	// Nothing is left of the unfinished key.
	targetHeir.Want("DEL {k}big {k}stays", "2")
	targetHeir.awaitEmpty()
	target.awaitEmpty()
}

func TestAPipelineIsRedirectedOnceItEmptiesItsKey(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("RPUSH {k}list a b", "2")
	markForMoving(source, target)
	source.Send("LPOP {k}list", "LPOP {k}list", "LPOP {k}list", "LPOP {k}list")
	source.WantNext("a", "b", "-ASK...", "-ASK...")
	target.Send("ASKING", "RPUSH {k}list c", "RPUSH {k}list d")
	target.WantNext("OK", "1", "-MOVED...")
}

// Not parallel: until its exec, a forked process holds the ports and locks of nodes that restart.
func TestKeysOfAnAbandonedMoveAreKept(t *testing.T) {
	source, target := startPair(t)
	// The target has once had copies of this slot, which it was free to drop.
	source.Want("SET k v", "OK")
	source.beginPaused("catching-up", slotRange("k"), target)
	source.Want("CLUSTER CANCELSLOTMIGRATIONS", "OK")
	source.resume()
	target.awaitEnd("cancelled")

	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" k 0 60000", "OK")
	target.Want("CLUSTER SETSLOT 7629 STABLE", "OK")
	source.Want("CLUSTER SETSLOT 7629 STABLE FORCE", "OK")
	source.begin("0 0", target)
	source.awaitEnd("success")
	target.Want("CLUSTER GETKEYSINSLOT 7629 10", "[k]")

	source.begin("7000 8000", target)
	if job := source.awaitEnd("failed"); !strings.Contains(job["message"].(string), "the target has 1 keys of its own in slots 7629,") {
		t.Errorf("the status is %v", job)
	}
	target.awaitEnd("failed")
	target.Want("CLUSTER GETKEYSINSLOT 7629 10", "[k]")

	source.Want("MSET {k}a 1 {k}b 2", "OK")
	mustRunFix(t, source)
	source.Want("GET k", "v")
	source.begin("7000 8000", target)
	source.awaitEnd("success")
	target.Want("GET k", "v")
}

// mustRunFix gathers the keys of each slot on the node that has most of them.
func mustRunFix(t *testing.T, seed *member) {
	t.Helper()
	fix := exec.CommandContext(t.Context(), testkit.NeedTool(t, "redis-cli"),
		"--cluster", "fix", seed.node.Addr(), "--cluster-search-multiple-owners", "--cluster-yes")
	if out, err := fix.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
}

func TestASlotIsNotAssignedAwayFromItsKeys(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	third := startMember(t)
	third.join(source)
	third.await("CLUSTER NODES", target.id)
	source.Want("DEBUG SET-ACTIVE-EXPIRE 0", "OK")
	source.Want("MSET {k}first 1 {k}last 2", "OK")
	source.Want("SET {k}expired 3 PX 1", "OK")
	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" {k}first 0 60000", "OK")

	assign := "CLUSTER SETSLOT 7629 NODE " + target.id
	for _, other := range []*member{target, third} {
		other.Want(assign, "-ERR node "+source.id+" owns slot 7629, and answers: Can't assign hashslot 7629 to a different node while I still hold keys...")
	}
	// Naming the owner does not close a slot that has keys elsewhere.
	source.Want("CLUSTER SETSLOT 7629 NODE "+source.id, "OK")
	source.Want("GET {k}first", "-ASK 7629 "+target.node.Addr())
	source.Want("GET {k}last", "2")

	source.Want("MIGRATE "+target.hostPort()+" {k}last 0 60000", "OK")
	source.await("CLUSTER GETKEYSINSLOT 7629 10", "[]")
	target.Want(assign, "OK")
	target.Want("MGET {k}first {k}last", "[1 2]")
	third.Want(assign, "OK")
	source.Want(assign, "OK")
	source.Want("GET {k}last", "-MOVED 7629 "+target.node.Addr())
}

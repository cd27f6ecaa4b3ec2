package migration_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/slots"
)

// keySlot is the slot of the keys that start with {k}.
var keySlot = slots.ForKey([]byte("k"))

func setSlot(action string) string { return fmt.Sprintf("CLUSTER SETSLOT %d %s", keySlot, action) }

func (m *member) close() {
	m.t.Helper()
	if err := m.node.Close(); err != nil {
		m.t.Fatal(err)
	}
}

func TestAnOwnerHasStoppedServingWhenDelslotsReturns(t *testing.T) {
	t.Parallel()
	owner, other := startPair(t)
	for i := range 20 {
		other.Want(fmt.Sprint("CLUSTER DELSLOTS ", keySlot), "OK")
		owner.Want("INCR k", "-CLUSTERDOWN Hash slot not served")
		owner.Want(fmt.Sprint("CLUSTER ADDSLOTS ", keySlot), "OK")
		owner.Want("INCR k", fmt.Sprint(i+1))
	}
}

func TestSlotsOfASilentOwnerGoOnlyByForce(t *testing.T) {
	t.Parallel()
	founder, silent := startPair(t, "--cluster-node-timeout", "1000")
	founder.begin("0 9", silent)
	founder.awaitEnd("success")
	silent.close()
	founder.await("CLUSTER COUNT-FAILURE-REPORTS "+silent.id, "1")

	founder.Want("CLUSTER DELSLOTSRANGE 0 4", "-ERR the owner of slots 0-4 may still be serving them...")
	founder.Want("CLUSTER FORGET "+silent.id, "-ERR node "+silent.id+" is a master with slots, and may still be serving...")
	founder.Want("CLUSTER ADDSLOTS 0", "-ERR Slot 0 is already busy")
	founder.Want("CLUSTER DELSLOTS FORCE", "-ERR wrong number of arguments...")
	founder.Want("CLUSTER DELSLOTSRANGE 0 4 FORCE", "OK")
	founder.Want("CLUSTER FORGET "+silent.id+" FORCE", "OK")
	founder.Want("CLUSTER ADDSLOTSRANGE 0 9", "OK")
}

func TestAHalfMovedSlotIsNotAbandonedWithoutForce(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	third := startMember(t)
	third.join(source)
	source.Want("SET k 1", "OK")
	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" k 0 5000", "OK")

	for _, action := range []string{"STABLE", "MIGRATING " + third.id, "NODE " + third.id} {
		source.Want(setSlot(action), fmt.Sprintf("-ERR slot %d is half-way to another shard...", keySlot))
	}
	for _, command := range []string{fmt.Sprint("CLUSTER DELSLOTS ", keySlot), "CLUSTER FLUSHSLOTS"} {
		source.Want(command, fmt.Sprintf("-ERR slot %d is half-way to another shard...", keySlot))
	}
	source.Want("CLUSTER FORGET "+target.id, "-ERR node "+target.id+" may have the only copy...")
	source.Want("GET k", "-ASK...")

	target.Want("ASKING", "OK")
	target.Want("DEL k", "1")
	source.Want(setSlot("STABLE"), "OK")
	target.Want("ASKING", "OK")
	target.Want("SET k late", "-MOVED...")

	markForMoving(source, target)
	target.Want("ASKING", "OK")
	target.Want("SET k 2", "OK")
	source.Want(setSlot("STABLE FORCE"), "OK")
	source.Want("EXISTS k", "0")
}

func TestAScriptCannotCreateAKeyThatIsOnTheOtherSide(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("MSET {k}stays 10 {k}too 20 {k}goes 30", "OK")
	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" {k}goes 0 5000", "OK")
	increment := func(key, declared string) string {
		return fmt.Sprintf(`EVAL "return redis.call('INCR', ARGV[1])" 1 %s %s`, declared, key)
	}
	const refused = "-ERR Script attempted to access a non local key..."

	source.Want(increment("{k}goes", "{k}stays"), refused)
	source.Want(increment("{k}too", "{k}stays"), "21")
	source.Want(`EVAL "redis.call('DEL', KEYS[1]) return redis.call('INCR', KEYS[1])" 1 {k}stays`, "1")
	target.Want("ASKING", "OK")
	target.Want(increment("{k}stays", "{k}goes"), refused)
	target.Want("ASKING", "OK")
	target.Want(increment("{k}new", "{k}new"), "1")

	source.Send("MULTI", "SPUBLISH {k}stays x", increment("{k}stays", "{k}stays"))
	source.WantNext("OK", "QUEUED", "QUEUED")
	if reply := source.node.Dial().Do("MIGRATE " + target.hostPort() + " {k}stays 0 5000"); reply != "OK" {
		t.Fatal(reply)
	}
	source.Want("EXEC", "-ASK...")
}

func TestAnOldSnapshotDoesNotReviveKeysThatLeftOneByOne(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k v", "OK")
	source.Want("SAVE", "OK")
	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" k 0 5000", "OK")
	target.Want(setSlot("NODE "+target.id), "OK")
	source.restart()
	source.Want("DBSIZE", "0")
	source.awaitEmpty()
}

func TestASlotDoesNotReturnToAPrimaryThatCannotDropItsOldKeys(t *testing.T) {
	t.Parallel()
	const timeout = "--cluster-node-timeout"
	source, target := startPair(t, timeout, "1000")
	replica := source.addReplica(timeout, "1000")
	source.await("SET k old", "OK")
	source.Want("SAVE", "OK")
	source.begin(slotRange("k"), target)
	source.awaitEnd("success")
	target.awaitExactly("DEL k", "1")
	replica.close()
	source.await("CLUSTER INFO", "cluster_my_in_sync_nodes:1")
	source.close()
	source.start()
	source.await("SLUICE READY", "the newest data may be on node "+replica.id)

	source.Want(setSlot("IMPORTING "+target.id), "-ERR an earlier move of slots...")
	source.await("CLUSTER FAILOVER TAKEOVER", "OK")
	source.await(setSlot("IMPORTING "+target.id), "OK")
	source.await(setSlot("NODE "+source.id), "OK")
	source.Want("EXISTS k", "0")
}

func TestAReplicaKeepsWhatMayBeItsShardsLastCopy(t *testing.T) {
	t.Parallel()
	const timeout = "--cluster-node-timeout"
	founder, primary := startPair(t, timeout, "1000")
	founder.begin(slotRange("k"), primary)
	founder.awaitEnd("success")
	replica := primary.addReplica(timeout, "1000", "--cluster-replica-no-failover", "yes")
	primary.Want("SET k v", "OK")
	primary.Send("SHUTDOWN NOSAVE NOW")
	replica.await("CLUSTER COUNT-FAILURE-REPORTS "+primary.id, "1")
	for _, command := range []string{"CLUSTER RESET", "CLUSTER REPLICATE " + founder.id} {
		replica.Want(command, "-ERR this replica may have its shard's only complete copy...")
	}
}

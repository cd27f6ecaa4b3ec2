package replcmd_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/node"
)

// Each step is a command and its reply, which Redis must give too.
var transcript = [][2]string{
	{"ROLE", "[master 0 []]"},
	{"REPLICAOF NO ONE", "OK"},
	{"REPLICAOF 127.0.0.1 x", "-ERR Invalid master port"},
	{"REPLICAOF 127.0.0.1 70000", "-ERR Invalid master port"},
	{"WAIT 0 0", "0"},
	{"WAIT 1 1", "0"},
	{"WAIT x 0", "-ERR value is not an integer or out of range"},
	{"WAIT 0 x", "-ERR timeout is not an integer or out of range"},
	{"WAIT 0 -1", "-ERR timeout is negative"},
	{"MULTI", "OK"},
	{"WAIT 1 0", "QUEUED"},
	{"EXEC", "[0]"},
	{"FAILOVER", "-ERR FAILOVER requires connected replicas."},
	{"FAILOVER ABORT", "-ERR No failover in progress."},
	{"FAILOVER TIMEOUT 0", "-ERR FAILOVER timeout must be greater than 0"},
	{"FAILOVER TIMEOUT x", "-ERR value is not an integer or out of range"},
	{"FAILOVER TO 127.0.0.1", "-ERR syntax error"},
	{"FAILOVER FORCE FORCE", "-ERR syntax error"},
	{"REPLCONF", "OK"},
	{"REPLCONF capa", "-ERR syntax error"},
	{"REPLCONF capa future", "OK"},
	{"REPLCONF what 1", "-ERR Unrecognized REPLCONF option: what"},
	{"REPLCONF listening-port x", "-ERR value is not an integer or out of range"},
	{"REPLCONF rdb-only 2", "-ERR value is out of range, value must between 0 and 1"},
	{"CONFIG SET min-replicas-to-write 1", "OK"},
	{"SET k v", "-NOREPLICAS Not enough good replicas to write."},
	{"GET k", "nil"},

	{"MULTI", "OK"},
	{"SLAVEOF 127.0.0.1 0", "QUEUED"},
	{"EXEC", "[OK]"},
	{"REPLICAOF 127.0.0.1 0", "OK Already connected to specified master"},
	{"ROLE", "[slave 127.0.0.1 0 connect..."},
	{"SET k v", "-READONLY You can't write against a read only replica."},
	{"WAIT 0 0", "-ERR WAIT cannot be used with replica instances. Please also..."},
	{"FAILOVER", "-ERR FAILOVER is not valid when server is a replica."},
	{"PSYNC other 1 FAILOVER", "-ERR PSYNC FAILOVER replid must match my replid."},
	{"PSYNC ? -1", "-NOMASTERLINK Can't SYNC while not connected with my master"},
	{"CONFIG SET replica-read-only no", "OK"},
	{"SET k v", "OK"},
	{"REPLICAOF NO ONE", "OK"},
	{"GET k", "v"},
}

func TestReplies(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]starter{"sluice": sluice, "redis": redis} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			for _, step := range transcript {
				s.Want(step[0], step[1])
			}
		})
	}
}

func TestNamesCannotBreakOutOfInfo(t *testing.T) {
	t.Parallel()
	s := sluice(t)
	s.Want(`REPLICAOF "a\r\nrole:master" 1`, "-ERR Invalid master host...")
	s.Want(`REPLCONF ip-address a,state=online`, "-ERR REPLCONF ip-address...")
	s.Want(`REPLCONF sluice-version 2`, "-ERR this node speaks version 1 ...")
}

func TestSyncDurabilityNeedsACluster(t *testing.T) {
	t.Parallel()
	if _, err := node.Start(node.Config{Args: []string{"--dir", t.TempDir(), "--durability", "sync"}}); err == nil || !strings.Contains(err.Error(), "cluster mode") {
		t.Errorf("starting with it: %v", err)
	}
	s := sluice(t)
	s.Want("CONFIG SET durability sync", "-ERR ...")
	s.Want("CONFIG GET durability", "[durability async]")
}

func TestWaitAndMinReplicasCountReplicas(t *testing.T) {
	t.Parallel()
	eachPairing(t, func(t *testing.T, startPrimary, startReplica starter) {
		primary := startPrimary(t, "--min-replicas-to-write", "1")
		replica := startReplica(t).follow(primary)
		primary.Want("WAIT 1 0", "1")
		primary.await("min_slaves_good_slaves", "1")
		primary.await("slave0", "ip=127.0.0.1,port="+replica.port()+",state=online")
		for _, value := range []string{"a", "b", "c"} {
			primary.Send("SET k "+value, "WAIT 1 0")
			primary.WantNext("OK", "1")
			replica.Want("GET k", value)
		}
		primary.Want("WAIT 2 10", "1")
		if role := primary.Do("ROLE"); !strings.Contains(role, "[[127.0.0.1 "+replica.port()+" ") {
			t.Errorf("ROLE is %s", role)
		}
		primary.Want("FAILOVER TO 127.0.0.1 1", "-ERR FAILOVER target HOST and PORT is not a replica.")
		primary.Want("FAILOVER FORCE", "-ERR FAILOVER with force option requires both a timeout and target HOST and IP.")

		replica.Want("REPLICAOF NO ONE", "OK")
		primary.AwaitInfo("connected_slaves", 0)
		primary.Want("SET k v", "-NOREPLICAS ...")
	})
}

func TestAWaitForCopiesCountsAsBlockedAndCanBeUnblocked(t *testing.T) {
	t.Parallel()
	s := sluice(t)
	waiting := connect(t, s.addr)
	unblock := "CLIENT UNBLOCK " + waiting.Do("CLIENT ID")
	for command, timedOut := range map[string]string{"WAIT 1 0": "0", "WAITAOF 0 1 0": "[0 0]"} {
		for how, want := range map[string]string{" TIMEOUT": timedOut, " ERROR": "-UNBLOCKED client unblocked via CLIENT UNBLOCK"} {
			waiting.Send(command)
			s.AwaitInfo("blocked_clients", 1)
			s.Want(unblock+how, "1")
			waiting.WantNext(want)
			s.Want(unblock, "0")
			s.AwaitInfo("blocked_clients", 0)
		}
	}
}

func TestBlockedClientsAreReleasedByAChangeOfRole(t *testing.T) {
	t.Parallel()
	s := sluice(t)
	waiting, popping := connect(t, s.addr), connect(t, s.addr)
	waiting.Send("PING", "WAIT 1 0")
	popping.Send("PING", "BLPOP list 0")
	waiting.WantNext("PONG")
	popping.WantNext("PONG")
	s.Want("REPLICAOF 127.0.0.1 0", "OK")
	waiting.WantNext("-UNBLOCKED ...")
	popping.WantNext("-UNBLOCKED ...")
}

func TestWaitAOF(t *testing.T) {
	t.Parallel()
	primary := sluice(t)
	primary.Want("WAITAOF 1 0 0", "-ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")
	primary.Want("WAITAOF 2 0 0", "-ERR value is out of range, value must between 0 and 1")
	primary.Want("WAITAOF 0 -1 0", "-ERR value is out of range, must be positive")
	replica := sluice(t).follow(primary)
	replica.Want("WAITAOF 0 0 0", "-ERR WAITAOF cannot be used with replica instances...")
	primary.pipeline("SET k v", "WAIT 1 0")
	primary.Want("WAITAOF 0 1 10", "[0 0]")

	replica.Want("CONFIG SET appendonly yes", "OK")
	primary.Want("WAITAOF 0 1 0", "[0 1]")
	primary.pipeline("CONFIG SET appendonly yes", "SET k w")
	primary.Want("WAITAOF 1 1 0", "[1 1]")
}

func TestForcedFailoverToADeadReplicaIsUndone(t *testing.T) {
	t.Parallel()
	primary := sluice(t)
	link := newChoke(t, primary, 1<<30)
	replica := sluice(t, "--replica-announce-port", strconv.Itoa(testkit.Port(t)))
	replica.Want("REPLICAOF "+words(link.addr), "OK")
	primary.await("slave0", "state=online")
	_, announced, _ := strings.Cut(strings.TrimSuffix(replica.Do("CONFIG GET replica-announce-port"), "]"), " ")
	link.allowed.Store(0)
	primary.fill("k", 1, 100*kilobyte)

	primary.Want("FAILOVER", "OK")
	primary.await("master_failover_state", "waiting-for-sync")
	primary.Want("FAILOVER", "-ERR FAILOVER already in progress.")
	primary.Want("REPLICAOF NO ONE", "-ERR REPLICAOF not allowed while failing over.")
	primary.Want("FAILOVER ABORT", "OK")

	primary.Want("FAILOVER TO 127.0.0.1 "+announced+" TIMEOUT 1 FORCE", "OK")
	primary.await("master_failover_state", "no-failover")
	primary.Want("SET k v", "OK")
	link.open()
	replica.converge(primary)
}

func TestWritableReplicaKeepsItsWritesToItself(t *testing.T) {
	t.Parallel()
	primary := sluice(t)
	replica := sluice(t, "--replica-read-only", "no").follow(primary)
	chained := sluice(t).follow(replica)
	replica.Want("SET local 1", "OK")
	replica.Want("CLIENT KILL TYPE master", "1")
	primary.Want("SET shared 1", "OK")
	primary.AwaitInfo("sync_partial_ok", 1) // a killed link may carry the write before it closes
	chained.converge(primary)
	replica.Want("MGET local shared", "[1 1]")
	primary.wantSyncs(1, 1)

	replica.Want("REPLICAOF NO ONE", "OK")
	chained.converge(replica)
}

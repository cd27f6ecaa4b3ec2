package cluster_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// These tests run whole nodes in one process, where the race detector sees the
// agent, Raft and gossip. Those that need signals are in internal/dev/e2e.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m,
		// A probe in flight, direct or not, outlives memberlist's Shutdown until its own timeout.
		goleak.IgnoreTopFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"),
		goleak.IgnoreTopFunction("github.com/hashicorp/memberlist.(*Memberlist).handleIndirectPing.func2"),
		// Raft never answers for an entry that commits just as it shuts down.
		goleak.IgnoreTopFunction("github.com/hashicorp/raft.(*deferError).Error"),
	)
}

type member struct {
	*nodetest.Conn
	node nodetest.Node
	args []string
	port int
	id   string
}

// start uses a node timeout that a busy machine does not reach. A closed node is
// noticed without it, by its port.
func start(t *testing.T, args ...string) *member {
	m := &member{port: testkit.Port(t)}
	m.args = append([]string{
		"--cluster-enabled", "yes", "--cluster-node-timeout", "20000", "--port", fmt.Sprint(m.port), "--dir", t.TempDir(),
	}, args...)
	m.restart(t)
	return m
}

func (m *member) restart(t *testing.T) {
	m.node = nodetest.Start(t, m.args...)
	m.Conn = m.node.Dial()
	m.id = m.Do("cluster myid")
}

func (m *member) field(name string) string {
	return local.ParseInfo(m.Do("cluster info"))["cluster_"+name]
}

func (m *member) await(t *testing.T, field, want string) {
	t.Helper()
	testkit.Eventually(t, field+" to be "+want, func() bool { return m.field(field) == want })
}

func (m *member) awaitReply(t *testing.T, command, want string) {
	t.Helper()
	testkit.Eventually(t, command+" to answer "+want, func() bool { return strings.HasPrefix(m.Do(command), want) })
}

func (m *member) close(t *testing.T) {
	t.Helper()
	if err := m.node.Close(); err != nil {
		t.Fatal(err)
	}
}

// startShard returns a primary with every slot, then its in-sync replicas.
func startShard(t *testing.T, size int, args func() []string) []*member {
	shard := []*member{start(t, args()...)}
	shard[0].Want("cluster addslotsrange 0 16383", "OK")
	for range size - 1 {
		replica := start(t, args()...)
		replica.Want(fmt.Sprint("cluster meet 127.0.0.1 ", shard[0].port), "OK")
		replica.Want("cluster replicate "+shard[0].id, "OK")
		shard = append(shard, replica)
	}
	for _, m := range shard {
		m.await(t, "my_in_sync_nodes", fmt.Sprint(size))
		testkit.Eventually(t, "the voters", func() bool { return strings.Count(m.field("raft_voters"), ",")+1 == (size-1)|1 })
	}
	return shard
}

func noArgs() []string { return nil }

func TestShardOutlivesItsPrimary(t *testing.T) {
	t.Parallel()
	certificates := testkit.NewCertificates(t)
	for name, args := range map[string]func() []string{
		"plain": noArgs,
		"with TLS and a secret": func() []string {
			return append(certificates.Args(), "--tls-port", fmt.Sprint(testkit.Port(t)), "--tls-cluster", "yes", "--tls-replication", "yes", "--cluster-secret", "s")
		},
	} {
		t.Run(name, func(t *testing.T) {
			shard := startShard(t, 3, args)
			old, id := shard[0], shard[0].id
			old.Want("set key 1", "OK")
			old.close(t)
			testkit.Eventually(t, "a replica to serve the key", func() bool {
				return slices.ContainsFunc(shard[1:], func(m *member) bool { return m.Do("get key") == "1" })
			})
			old.restart(t)
			old.Want("cluster myid", id)
			old.awaitReply(t, "cluster failover", "OK")
			old.Want("get key", "1")
		})
	}
}

func TestBlockedClientIsRedirectedAfterAHandover(t *testing.T) {
	t.Parallel()
	shard := startShard(t, 2, noArgs)
	blocked := shard[0].node.Dial()
	blocked.Send("blpop foo 0")
	shard[0].AwaitInfo("blocked_clients", 1)
	shard[1].Want("cluster failover", "OK")
	blocked.WantNext("-MOVED 12182 " + shard[1].node.Addr())
}

func TestPairSurvivesAPlannedStopOfEitherNode(t *testing.T) {
	t.Parallel()
	shard := startShard(t, 2, noArgs)
	first, second := shard[0], shard[1]
	first.Want("set key 0", "OK")
	for round := range 2 { // the first node stops as the primary, then as the replica
		if err := first.node.Shutdown(); err != nil {
			t.Fatal(err)
		}
		second.Want("incr key", fmt.Sprint(round+1))
		first.restart(t)
		second.await(t, "my_in_sync_nodes", "2")
		second.await(t, "raft_voters", second.id) // the only vote follows the primary
	}
}

func TestPrimaryWithoutAMajorityClosesWhatItCannotAcknowledge(t *testing.T) {
	t.Parallel()
	// This timeout has to pass, and yet must outlast a stall of the machine.
	shard := startShard(t, 3, func() []string { return []string{"--cluster-node-timeout", "5000"} })
	shard[1].Want("cluster failover", "OK")
	primary := shard[1]
	primary.await(t, "my_in_sync_nodes", "3")
	// The third goes last, so that it is in the set when the majority is lost.
	shard[0].close(t)
	primary.await(t, "my_in_sync_nodes", "2")
	shard[2].close(t)
	if got := primary.node.Dial().Do("set key 1"); got != "closed" && !strings.HasPrefix(got, "-CLUSTERDOWN") {
		t.Fatalf("a write with no replica and no majority: %s", got)
	}
	primary.awaitReply(t, "get key", "-CLUSTERDOWN The cluster is down: replica "+shard[2].id+" has failed")
	primary.awaitReply(t, "cluster recover", "OK")
	primary.awaitReply(t, "set key 2", "OK")

	// Nodes that were not lost after all follow the new group.
	shard[0].restart(t)
	shard[2].restart(t)
	primary.await(t, "my_in_sync_nodes", "3")
}

func TestForgottenReplicaStopsAndCanJoinAgainAfterAReset(t *testing.T) {
	t.Parallel()
	shard := startShard(t, 3, noArgs)
	primary, leaver := shard[0], shard[2]
	meet := fmt.Sprint("cluster meet 127.0.0.1 ", leaver.port)
	primary.Want("set key 1", "OK")
	primary.Want("cluster reset", "-ERR CLUSTER RESET can't be called with master nodes containing keys")
	leaver.Want("cluster forget "+primary.id, "-ERR Can't forget my master!")
	primary.Want("cluster forget "+leaver.id, "OK")
	leaver.await(t, "problem", "this node was removed from the cluster")
	primary.Want(meet, "-ERR node "+leaver.id+" was removed from the cluster: CLUSTER RESET it first")
	leaver.Want("cluster reset soft", "OK")
	leaver.Want("dbsize", "0")
	primary.Want(meet, "OK")
	leaver.Want("cluster replicate "+primary.id, "OK")
	leaver.awaitReply(t, "dbsize", "1")
}

func TestTwoResetsAtOnceLeaveANodeThatCanJoin(t *testing.T) {
	t.Parallel()
	shard, other := startShard(t, 3, noArgs), start(t)
	leaver := shard[0]
	// With no majority, each reset waits in vain to be forgotten.
	shard[1].close(t)
	shard[2].close(t)
	late := nodetest.Dial(t, fmt.Sprint("127.0.0.1:", leaver.port))
	leaver.Send("cluster reset soft")
	time.Sleep(500 * time.Millisecond)
	late.Send("cluster reset soft")
	leaver.WantNext("OK")
	leaver.Want(fmt.Sprint("cluster meet 127.0.0.1 ", other.port), "OK")
	// It either ends before the joining or is refused.
	t.Log(late.Receive())
	testkit.Eventually(t, "both to list each other", func() bool {
		return leaver.field("known_nodes") == "2" && other.field("known_nodes") == "2"
	})
}

func TestAsyncPrimaryDoesNotWaitForItsReplica(t *testing.T) {
	t.Parallel()
	shard := startShard(t, 2, func() []string { return []string{"--durability", "async", "--cluster-node-timeout", "600000"} })
	// The replica stays in the set, but can no longer connect or acknowledge.
	shard[1].Want("config set masteruser nobody masterauth wrong", "OK")
	shard[1].Want("client kill type master", "1")
	shard[0].Want("set key 1", "OK")
	if size := shard[0].field("my_in_sync_nodes"); size != "2" {
		t.Fatalf("the write waited until %s nodes were in sync", size)
	}
}

func TestTheLevelRisesOnceNoNodeHoldsItBack(t *testing.T) {
	shard := startShard(t, 3, func() []string { return []string{"--cluster-level-limit", "1"} })
	shard[0].Want("set k v", "OK")
	for _, m := range shard[:2] {
		m.Want("config set cluster-level-limit 0", "OK")
	}
	holder := fmt.Sprintf(`"level":1,"level_held_by":["127.0.0.1:%d"]`, shard[2].port)
	testkit.Eventually(t, "status to name who holds the level back", func() bool { return strings.Contains(shard[0].Do("sluice status"), holder) })

	shard[2].Want("config set cluster-level-limit 0", "OK")
	for _, m := range shard {
		m.await(t, "level", "2")
	}
	shard[0].Want("incrby n 1", "1")
}

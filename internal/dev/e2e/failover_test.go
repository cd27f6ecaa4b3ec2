package e2e

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// Keys in the first and in the last third of the slots.
const (
	lowKey  = "bar"
	highKey = "foo"
)

// incrementer keeps incrementing a key wherever it is served. The replies must
// rise strictly: a repeat shows that an acknowledged increment was lost.
type incrementer struct {
	t            *testing.T
	acknowledged atomic.Int64
	stop         func()
	// refusals holds the error replies other than MOVED, and broken counts lost
	// connections. Read them after stop.
	refusals []string
	broken   int
}

func startIncrementing(t *testing.T, c *local.Cluster, key string) *incrementer {
	ctx, cancel := context.WithCancel(t.Context())
	w, addrs := &incrementer{t: t}, c.Addrs()
	clients := map[string]*redis.Client{}
	for _, addr := range addrs {
		clients[addr] = redis.NewClient(&redis.Options{Addr: addr, MaxRetries: -1, DialerRetries: 1, ReadTimeout: testkit.Patience, PoolSize: 1})
		t.Cleanup(func() { clients[addr].Close() })
	}
	var work sync.WaitGroup
	work.Go(func() {
		pace := time.NewTicker(2 * time.Millisecond)
		defer pace.Stop()
		for at := 0; ctx.Err() == nil; <-pace.C {
			n, err := clients[addrs[at]].Incr(context.Background(), key).Result()
			if err == nil {
				if last := w.acknowledged.Swap(n); n <= last {
					t.Errorf("%s answered %d after %d had been acknowledged", addrs[at], n, last)
				}
			} else if to, moved := redis.IsMovedError(err); moved {
				at = slices.Index(addrs, to)
			} else if at = (at + 1) % len(addrs); redis.HasErrorPrefix(err, "") {
				w.refusals = append(w.refusals, err.Error())
			} else {
				w.broken++
			}
		}
	})
	w.stop = func() { cancel(); work.Wait() }
	t.Cleanup(w.stop)
	w.awaitProgress()
	return w
}

func (w *incrementer) awaitProgress() {
	w.t.Helper()
	start := w.acknowledged.Load()
	testkit.Eventually(w.t, "more acknowledged writes", func() bool { return w.acknowledged.Load() > start+20 })
}

func awaitPrimary(t *testing.T, server *local.Server) {
	t.Helper()
	eventuallySays(t, server, "role", "[master")
}

// awaitVoters waits until the running nodes agree on who votes, and that so many do.
func awaitVoters(t *testing.T, c *local.Cluster, count int) {
	t.Helper()
	testkit.Eventually(t, "the voters to be chosen", func() bool {
		var lists []string
		for _, node := range c.Nodes {
			if node.Running() {
				lists = append(lists, clusterField(t, node, "raft_voters"))
			}
		}
		return len(slices.Compact(lists)) == 1 && len(strings.Split(lists[0], ",")) == count
	})
}

func TestPrimaryThatRestartsEmptyLosesNothing(t *testing.T) {
	t.Parallel()
	for _, keepsDirectory := range []bool{true, false} {
		t.Run(fmt.Sprint("keeps its directory: ", keepsDirectory), func(t *testing.T) {
			c := startCluster(t, 2, 1)
			primary, replica := c.Nodes[0], c.Nodes[2]
			w := startIncrementing(t, c, lowKey)
			// Frozen, the replica cannot notice before the empty node is up.
			freeze(t, replica)
			primary.Kill()
			if !keepsDirectory {
				must(t, os.RemoveAll(primary.Dir))
			}
			must(t, primary.Restart(testkit.Context(t)))
			replica.Thaw()
			awaitPrimary(t, replica)
			w.awaitProgress()
			if keepsDirectory {
				awaitReady(t, c)
				says(t, primary, "role", "[slave")
			}
		})
	}
}

func TestLaggingReplicaIsNotPromoted(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 2)
	primary, lagging, current := c.Nodes[0], c.Nodes[2], c.Nodes[4]
	w := startIncrementing(t, c, lowKey)
	freeze(t, lagging)
	w.awaitProgress()
	awaitClusterField(t, primary, "my_in_sync_nodes", "2")
	primary.Kill()
	lagging.Thaw()
	awaitPrimary(t, current)
	w.awaitProgress()
	awaitClusterField(t, current, "my_in_sync_nodes", "2")
}

func TestReplicaInItsFirstSyncIsNeitherOfferedNorPromoted(t *testing.T) {
	t.Parallel()
	c := startLoneNodes(t, 3, "--appendonly", "yes", "--appendfsync", "always")
	primary, replica := c.Nodes[0], c.Nodes[1]
	says(t, primary, "cluster addslotsrange 0 16383", "OK")
	says(t, primary, meetCommand(replica), "OK")
	says(t, primary, meetCommand(c.Nodes[2]), "OK")
	awaitVoters(t, c, 3)
	says(t, primary, "set key 1", "OK")
	// The wrong password keeps the first sync from ever finishing.
	says(t, replica, "config set masteruser nobody masterauth wrong", "OK")
	says(t, replica, "cluster replicate "+clusterID(t, primary), "OK")
	if got := replyText(replica.Do(t.Context(), "cluster", "slots")); strings.Contains(got, clusterID(t, replica)) {
		t.Errorf("the replica is offered to clients: %s", got)
	}

	primary.Kill()
	awaitClusterField(t, replica, "state", "fail")
	says(t, replica, "cluster failover force", "ERR this replica is not in sync")
	says(t, replica, "role", "[slave")
	must(t, primary.Restart(testkit.Context(t)))
	eventuallySays(t, primary, "get key", "1")

	primary.Kill()
	says(t, replica, "cluster failover takeover", "OK")
	says(t, replica, "exists key", "0")
}

func TestTwoOfThreePrimariesFailOverAndReturn(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 1)
	low, high := startIncrementing(t, c, lowKey), startIncrementing(t, c, highKey)
	says(t, c.Nodes[1], "cluster info", "cluster_state:ok")
	victims := []*local.Server{c.Nodes[0], c.Nodes[2]} // the first also leads Raft, as the founder
	for _, victim := range victims {
		victim.Kill()
	}
	low.awaitProgress()
	high.awaitProgress()
	for _, victim := range victims {
		must(t, victim.Restart(testkit.Context(t)))
	}
	awaitReady(t, c)
	for _, victim := range victims {
		says(t, victim, "role", "[slave")
		eventuallySays(t, victim, "dbsize", "1")
	}
}

func TestFrozenPrimaryServesNothingStaleWhenItWakes(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, 2)
	old := c.Nodes[0]
	reader := testkit.Client(t, old.Addr())
	must(t, reader.Set(t.Context(), "key", "old", 0).Err())
	freeze(t, old)
	read := make(chan string)
	testkit.Eventually(t, "a replica to take a write", func() bool {
		return checkSays(t, c.Nodes[1], "set key new", "OK") == nil || checkSays(t, c.Nodes[2], "set key new", "OK") == nil
	})
	go func() { read <- replyText(reader.Do(t.Context(), "get", "key")) }()
	old.Thaw()
	if got := <-read; got == "old" {
		t.Error("the deposed primary answered with the old value")
	}
	awaitReady(t, c)
	says(t, old, "role", "[slave")
}

func TestPlannedHandoversGiveNoErrorButMoved(t *testing.T) {
	t.Parallel()
	// A primary that stops gives its clients one lease to collect their redirects,
	// and this timeout makes for the longest.
	c := startCluster(t, 2, 1, "--cluster-node-timeout", "8000")
	first, second := c.Nodes[0], c.Nodes[2]
	writers := []*incrementer{startIncrementing(t, c, lowKey), startIncrementing(t, c, "{bar}2"), startIncrementing(t, c, "{bar}3")}
	for _, heir := range []*local.Server{second, first, second, first} {
		says(t, heir, "cluster failover", "OK")
		says(t, heir, "role", "[master")
		writers[0].awaitProgress()
	}
	awaitReady(t, c)
	must(t, first.Stop(testkit.Context(t)))
	if !strings.Contains(first.Log(), "handed over") {
		t.Error("SIGTERM did not lead to a handover")
	}
	says(t, second, "role", "[master")
	for _, w := range writers {
		w.awaitProgress()
		if w.stop(); len(w.refusals) > 0 || w.broken > 0 {
			t.Errorf("errors %q, and %d broken connections", w.refusals, w.broken)
		}
	}

	must(t, first.Restart(testkit.Context(t)))
	w := startIncrementing(t, c, lowKey)
	says(t, first, "cluster failover force", "OK")
	w.awaitProgress()
}

func TestWholeShardServesWithoutAMajorityUntilRecovery(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 1, "--cluster-require-full-coverage", "no")
	primary, replica := c.Nodes[0], c.Nodes[3]
	lost := slices.DeleteFunc(slices.Clone(c.Nodes), func(node *local.Server) bool { return node == primary || node == replica })
	says(t, primary, "cluster recover", "ERR the cluster has a majority")
	w := startIncrementing(t, c, lowKey)
	var lostIDs []string
	for _, node := range slices.Backward(lost) { // replicas first
		lostIDs = append(lostIDs, clusterID(t, node))
	}
	freeze(t, lost...)
	for _, node := range lost {
		node.Kill()
	}
	awaitClusterField(t, primary, "raft_leader", "")
	awaitClusterField(t, replica, "raft_leader", "")
	says(t, replica, "cluster failover", "CLUSTERDOWN no majority of the cluster's voters can be reached")
	w.awaitProgress()

	eventuallySays(t, replica, "cluster recover", "OK")
	for _, id := range lostIDs {
		eventuallySays(t, primary, "cluster forget "+id+" force", "OK")
	}
	says(t, primary, "cluster addslotsrange 5461 16383", "OK")
	says(t, replica, "cluster failover", "OK")
	w.awaitProgress()
}

func TestDeadVoterIsReplaced(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4, 0)
	// This shortens a dead voter's grace. Raft and gossip keep the timing of their start.
	for _, node := range c.Nodes {
		says(t, node, "config set cluster-node-timeout 500", "OK")
	}
	for range 2 {
		// Of three voters, two can die one after the other only if the first was replaced.
		running := slices.DeleteFunc(slices.Clone(c.Nodes), func(node *local.Server) bool { return !node.Running() })
		voters := clusterField(t, running[0], "raft_voters")
		victim := slices.IndexFunc(running, func(node *local.Server) bool { return strings.Contains(voters, clusterID(t, node)) })
		id, witness := clusterID(t, running[victim]), running[(victim+1)%len(running)]
		running[victim].Kill()
		if len(running) == len(c.Nodes) {
			testkit.Eventually(t, "the dead voter to lose its vote", func() bool { return !strings.Contains(clusterField(t, witness, "raft_voters"), id) })
			awaitVoters(t, c, 3)
		} else {
			testkit.Eventually(t, "a change to be committed", func() bool {
				// An attempt of unknown outcome may have been committed too.
				reply := replyText(witness.Do(t.Context(), "cluster", "delslots", 0, "force"))
				return reply == "OK" || reply == "ERR Slot 0 is already unassigned"
			})
		}
	}
}

package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

func restart(t *testing.T, nodes ...*local.Server) {
	t.Helper()
	for _, node := range nodes {
		must(t, node.Restart(testkit.Context(t)))
	}
}

// stopAtOnce sends SIGTERM to every node, as `docker compose down` does.
func stopAtOnce(t *testing.T, c *local.Cluster) {
	stopped := make(chan error, len(c.Nodes))
	for _, node := range c.Nodes {
		go func() { stopped <- node.Stop(testkit.Context(t)) }()
	}
	for range c.Nodes {
		must(t, <-stopped)
	}
}

func TestSyncedFilesLeadWithoutWaitingForAnAbsentNode(t *testing.T) {
	t.Parallel()
	for name, absent := range map[string]int{"the replica": 2, "the primary": 0} {
		t.Run(name, func(t *testing.T) {
			c := startCluster(t, 2, 1, "--appendonly", "yes", "--appendfsync", "always")
			awaitVoters(t, c, 3)
			w := startIncrementing(t, c, lowKey)
			freeze(t, c.Nodes...)
			c.Kill()
			restart(t, c.Nodes[1], c.Nodes[3], c.Nodes[2-absent])
			w.awaitProgress()
			restart(t, c.Nodes[absent])
			awaitReady(t, c)
			awaitClusterField(t, c.Nodes[1], "possible_losses", "0")
		})
	}
}

func TestACleanStopOfEveryNodeRaisesNoWarning(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 1, "--save", "3600 1")
	w := startIncrementing(t, c, lowKey)
	stopAtOnce(t, c)
	restart(t, c.Nodes...)
	w.awaitProgress()
	awaitReady(t, c)
	awaitClusterField(t, c.Nodes[1], "possible_losses", "0")
}

// startWithStaleFiles returns a shard whose primary has restarted from an old snapshot,
// while its replica, which has a later write, is frozen.
func startWithStaleFiles(t *testing.T, args ...string) (c *local.Cluster, primary, replica *local.Server) {
	c = startCluster(t, 3, 1, args...)
	awaitVoters(t, c, 5)
	primary, replica = c.Nodes[0], c.Nodes[3]
	says(t, primary, "set "+lowKey+" old", "OK")
	says(t, primary, "save", "OK")
	says(t, primary, "set "+lowKey+" new", "OK")
	freeze(t, replica)
	awaitClusterField(t, primary, "my_in_sync_nodes", "1")
	primary.Kill()
	restart(t, primary)
	return c, primary, replica
}

func TestAShardWithoutProofWaitsForEveryCopyAndThenWarns(t *testing.T) {
	t.Parallel()
	c, primary, replica := startWithStaleFiles(t)
	eventuallySays(t, primary, "get "+lowKey, "CLUSTERDOWN The cluster is down: the newest data may be on node ")
	replica.Thaw()
	eventuallySays(t, replica, "get "+lowKey, "new")
	awaitReady(t, c)

	other := c.Nodes[1]
	awaitClusterField(t, other, "possible_losses", "1")
	if report := mustRunTool(t, sluice.Path, "status", "--addr", other.Addr()); !strings.Contains(report, "possible loss in shard") || strings.Contains(report, "All is well") {
		t.Errorf("status says:\n%s", report)
	}
	must(t, containsAll(other.Log(), "possible loss: writes acknowledged after offset"))
	says(t, other, "cluster clearlosses", "OK")
	awaitClusterField(t, primary, "possible_losses", "0")
}

func TestWritesThatAShardGivesUpAreSetAside(t *testing.T) {
	t.Parallel()
	for _, byTimeout := range []bool{false, true} {
		t.Run(map[bool]string{false: "by a takeover", true: "by a timeout"}[byTimeout], func(t *testing.T) {
			c, primary, replica := startWithStaleFiles(t)
			if byTimeout {
				says(t, primary, "config set cluster-recovery-timeout 100", "OK")
			} else {
				eventuallySays(t, primary, "cluster failover takeover", "OK")
			}
			eventuallySays(t, primary, "get "+lowKey, "old")
			awaitClusterField(t, primary, "possible_losses", "1")
			replica.Thaw()
			awaitReady(t, c)

			files, err := filepath.Glob(filepath.Join(replica.Dir, "set-aside-*.rdb"))
			if err != nil || len(files) != 1 {
				t.Fatalf("the replica has set aside %q (%v)", files, err)
			}
			rescue := startSluice(t)
			mustRunTool(t, sluice.Path, "import", "--addr", rescue.Addr(), files[0])
			says(t, rescue, "get "+lowKey, "new")
		})
	}
}

func TestDemandedCopiesMeanInSyncCopies(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, 1, "--min-replicas-to-write", "1")
	awaitVoters(t, c, 5)
	primary, replica := c.Nodes[0], c.Nodes[3]
	says(t, primary, "set "+lowKey+" 1", "OK")
	freeze(t, replica)
	// The later of these finds nothing to do, like the retry of a client that has timed out.
	inFlight := make(chan error, 2)
	for range cap(inFlight) {
		go func() {
			inFlight <- testkit.Client(t, primary.Addr()).SAdd(t.Context(), "{"+lowKey+"}set", "member").Err()
		}()
	}
	awaitClusterField(t, primary, "my_in_sync_nodes", "1")
	eventuallySays(t, primary, "del {"+lowKey+"}other", "NOREPLICAS")
	says(t, primary, "exists "+lowKey, "1")
	for range len(inFlight) {
		if <-inFlight == nil {
			t.Fatal("a write was acknowledged with one copy")
		}
	}
	replica.Thaw()
	eventuallySays(t, primary, "set "+lowKey+" 2", "OK")
}

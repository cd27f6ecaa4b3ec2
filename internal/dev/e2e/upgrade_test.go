package e2e

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/slots"
)

// releaseCommit is the last release, from which a running cluster must be able to upgrade.
const releaseCommit = "c5e71aa"

// buildRelease builds the real program of that commit.
func buildRelease(t *testing.T) local.Program {
	git, tar, root := testkit.NeedTool(t, "git"), testkit.NeedTool(t, "tar"), testkit.ModuleRoot(t)
	dir := t.TempDir()
	source, binary := filepath.Join(dir, "source.tar"), filepath.Join(dir, "sluice")
	if runTool(t, git, "-C", root, "archive", "--output", source, releaseCommit).exitCode != 0 {
		testkit.Missing(t, "a clone with the commit "+releaseCommit)
	}
	mustRunTool(t, tar, "-xf", source, "-C", dir)
	build := exec.CommandContext(t.Context(), "go", "build", "-C", dir, "-trimpath", "-buildvcs=false", "-o", binary, "./cmd/sluice")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the release: %v\n%s", err, output)
	}
	return local.Program{Path: binary, IsSluice: true}
}

func restartAs(t *testing.T, node *local.Server, program local.Program) {
	t.Helper()
	must(t, node.Stop(testkit.Context(t)))
	node.Program = program
	restart(t, node)
}

func primaryOf(t *testing.T, c *local.Cluster, key string) *local.Server {
	t.Helper()
	primary, _, err := c.Shard(testkit.Context(t), int(slots.ForKey([]byte(key))))
	must(t, err)
	return primary
}

func TestTheReleaseUpgrades(t *testing.T) {
	t.Parallel()
	release := buildRelease(t)
	start := func(t *testing.T, args ...string) *local.Cluster {
		c := testkit.StartCluster(t, local.ClusterOptions{Program: release, Shards: 2, Replicas: 1, Args: withNodeTimeout(args...)})
		awaitVoters(t, c, 3)
		return c
	}

	t.Run("one node at a time, under writes and faults", func(t *testing.T) {
		c := start(t, "--appendonly", "yes")
		writers := []*incrementer{startIncrementing(t, c, lowKey), startIncrementing(t, c, highKey)}
		proceed := func() {
			t.Helper()
			awaitReady(t, c)
			for _, w := range writers {
				w.awaitProgress()
			}
		}
		// Two crashes of a shard's primary make each build follow the other, and take over from it.
		crashPrimaries := func(key string) {
			for range 2 {
				primary := primaryOf(t, c, key)
				primary.Kill()
				writers[0].awaitProgress()
				restart(t, primary)
				proceed()
			}
		}
		moveSlots := func(from, to string) {
			must(t, primaryOf(t, c, from).MoveFirstSlots(testkit.Context(t), primaryOf(t, c, to), 10))
			proceed()
		}

		restartAs(t, c.Nodes[0], sluice)
		proceed()
		crashPrimaries(lowKey)
		restartAs(t, c.Nodes[0], release) // the way back is open
		proceed()
		for _, node := range []*local.Server{c.Nodes[0], c.Nodes[2]} {
			restartAs(t, node, sluice)
			proceed()
		}
		moveSlots(lowKey, highKey)
		moveSlots(highKey, lowKey)
		restartAs(t, c.Nodes[1], sluice)
		proceed()
		says(t, c.Nodes[0], "cluster info", "cluster_state:ok")
		if level := clusterField(t, c.Nodes[0], "level"); level != "1" {
			t.Fatalf("with a node of the release, the cluster is at level %s", level)
		}
		restartAs(t, c.Nodes[3], sluice)
		awaitClusterField(t, c.Nodes[3], "level", "2")
		proceed()
		crashPrimaries(lowKey)
		awaitClusterField(t, c.Nodes[3], "possible_losses", "0")

		last := c.Nodes[3]
		must(t, last.Stop(testkit.Context(t)))
		last.Program = release
		if last.Restart(testkit.Context(t)) == nil {
			t.Error("the release started on the files of a cluster at level 2")
		}
		must(t, containsAll(last.Log(), "format version 2"))
	})

	t.Run("all nodes at once", func(t *testing.T) {
		c := start(t, "--save", "3600 1")
		w := startIncrementing(t, c, lowKey)
		stopAtOnce(t, c)
		for _, node := range c.Nodes {
			node.Program = sluice
		}
		restart(t, c.Nodes...)
		awaitClusterField(t, c.Nodes[0], "level", "2")
		w.awaitProgress()
		awaitReady(t, c)
		awaitClusterField(t, c.Nodes[0], "possible_losses", "0")
	})
}

package cluster_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// startSeeds returns a cluster that has formed by itself, in the order of its seeds.
func startSeeds(t *testing.T, count, replicas int, args ...string) []*member {
	var members []*member
	var seeds []string
	for range count {
		m := &member{port: testkit.Port(t)}
		members, seeds = append(members, m), append(seeds, fmt.Sprint("127.0.0.1:", m.port))
	}
	for _, m := range members {
		m.args = slices.Concat([]string{
			"--cluster-enabled", "yes", "--cluster-node-timeout", "20000", "--port", fmt.Sprint(m.port),
			"--cluster-seeds", strings.Join(seeds, " "), "--cluster-seed-replicas", fmt.Sprint(replicas),
		}, args)
		m.restart(t) // with no --dir, each start has an empty one
	}
	for _, m := range members {
		m.awaitReply(t, "sluice ready", "OK")
	}
	return members
}

func TestARollingRestartWithEmptyDirectoriesKeepsEveryVote(t *testing.T) {
	t.Parallel()
	members := startSeeds(t, 3, 2, "--cluster-node-timeout", "4000")
	members[0].Want("set key 1", "OK")
	for _, m := range members {
		if err := m.node.Shutdown(); err != nil {
			t.Fatal(err)
		}
		m.restart(t)
		m.awaitReply(t, "sluice ready", "OK")
		live := slices.Sorted(slices.Values([]string{members[0].id, members[1].id, members[2].id}))
		if voters := m.field("raft_voters"); voters != strings.Join(live, ",") {
			t.Fatalf("the node is ready with the voters %s, of the nodes %v", voters, live)
		}
	}
	if !slices.ContainsFunc(members, func(m *member) bool { return m.Do("get key") == "1" }) {
		t.Error("no node serves the key")
	}
}

func TestANodeAtALostPrimarysAddressDoesNotRedirectToItself(t *testing.T) {
	t.Parallel()
	lost := startSeeds(t, 3, 0)[1]
	id := lost.id
	lost.Want("set c 1", "OK")
	lost.close(t)
	lost.restart(t)
	lost.awaitReply(t, "get c", "-CLUSTERDOWN The cluster is down: the primary of slot 7365, node "+id+", is gone")
	lost.Want("get b", "-MOVED 3300 ...")
}

package clustertest_test

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/node/clustertest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAKeySurvivesEachOperation(t *testing.T) {
	const key, password = "{b}counter", "open sesame"
	ctx, cluster := t.Context(), clustertest.Start(t, clustertest.Shards(2), clustertest.Password(password))
	nodes, writes := cluster.Nodes(), int64(0)
	wantPrimary := func(after string, want ...*clustertest.Node) {
		t.Helper()
		primary, err := cluster.Primary(ctx, key)
		must(t, err)
		client := redis.NewClient(&redis.Options{Addr: primary.Addr(), Password: password, MaxRetries: -1, ReadTimeout: -1})
		defer client.Close()
		writes++
		if got, err := client.Incr(ctx, key).Result(); got != writes || !slices.Contains(want, primary) {
			t.Fatalf("after %s, the primary is %v and counts %d (%v); want one of %v and %d", after, primary, got, err, want, writes)
		}
	}
	wantPrimary("the start", nodes[0])
	if replicas, err := cluster.Replicas(ctx, key); !slices.Equal(replicas, nodes[2:3]) {
		t.Errorf("the replicas are %v (%v)", replicas, err)
	}

	heir, err := cluster.Failover(ctx, key)
	must(t, err)
	wantPrimary("a failover", heir)

	must(t, heir.Stop())
	wantPrimary("a stop", nodes[0])
	if _, err := cluster.Failover(ctx, key); err == nil || !strings.Contains(err.Error(), "no running replica") {
		t.Errorf("a failover to a stopped node: %v", err)
	}
	must(t, heir.Restart())
	must(t, cluster.WaitReady(ctx))

	must(t, nodes[0].Restart())
	wantPrimary("a crash and a restart", heir)

	// The run has slots of both shards, and the target is a replica.
	must(t, cluster.MoveSlots(ctx, 3000, 9000, nodes[3]))
	wantPrimary("a move", nodes[1])

	for _, node := range nodes {
		must(t, node.Kill())
	}
	for _, node := range nodes {
		must(t, node.Restart())
	}
	must(t, cluster.WaitReady(ctx))
	wantPrimary("a restart of all", nodes[1], nodes[3])

	must(t, cluster.Close())
	if conn, err := net.Dial("tcp", nodes[0].Addr()); err == nil {
		conn.Close()
		t.Error("a node outlives its cluster")
	}
	if nodes[0].Restart() == nil {
		t.Error("a node of a closed cluster starts")
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, option := range map[string]clustertest.Option{
		"not 0 shards":             clustertest.Shards(0),
		"-1 replicas":              clustertest.Replicas(-1),
		"at most 100 nodes":        clustertest.Shards(51),
		`did you mean "maxmemory"`: clustertest.Args("--maxmemroy", "1mb"),
	} {
		if _, err := clustertest.New(t.Context(), option); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

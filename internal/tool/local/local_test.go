package local_test

import (
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

func TestReservedPortsNeverOverlap(t *testing.T) {
	const run = 8
	taken := map[int]bool{}
	for range 25 {
		first := testkit.Ports(t, run)
		for port := first; port < first+run; port++ {
			if taken[port] {
				t.Fatalf("port %d was reserved twice", port)
			}
			taken[port] = true
		}
	}
}

func TestBusPortInUseIsNamed(t *testing.T) {
	port := testkit.Port(t)
	bus := strconv.Itoa(port + local.BusPortOffset)
	listener, err := net.Listen("tcp", net.JoinHostPort(local.Loopback, bus))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if err := local.CheckPortFree(port); err == nil || !strings.Contains(err.Error(), bus+", the cluster bus") {
		t.Fatalf("got %v", err)
	}
}

func TestFailedStartShowsTheLog(t *testing.T) {
	_, err := local.Start(testkit.Context(t), local.Options{
		Program: testkit.Redis(t), Port: testkit.Port(t), Dir: t.TempDir(), Args: []string{"--no-such-option", "1"},
	})
	if err == nil || !strings.Contains(err.Error(), "no-such-option") {
		t.Fatalf("got %v", err)
	}
}

func TestRestartKeepsPortAndDirectory(t *testing.T) {
	ctx := testkit.Context(t)
	server := testkit.StartRedis(t, "--appendonly", "yes")
	if err := server.Do(ctx, "SET", "k", "v").Err(); err != nil {
		t.Fatal(err)
	}
	pid := server.PID()
	server.Freeze()
	if err := server.Stop(ctx); err != nil {
		t.Fatal(err)
	}
	if err := server.Restart(ctx); err != nil {
		t.Fatal(err)
	}
	if got, err := server.Do(ctx, "GET", "k").Text(); got != "v" || server.PID() == pid {
		t.Fatalf("GET = %q, %v from pid %d, which was %d", got, err, server.PID(), pid)
	}
}

func TestClusterFormsInTheDocumentedShape(t *testing.T) {
	// Redis forgets a MEET for good if its handshake outlasts the node timeout.
	cluster := testkit.StartCluster(t, local.ClusterOptions{
		Program: testkit.Redis(t), Shards: 2, Replicas: 1, Args: []string{"--cluster-node-timeout", "5000"},
	})
	for shard, slot := range []int{8191, 8192} {
		primary, replicas, err := cluster.Shard(testkit.Context(t), slot)
		if err != nil || primary != cluster.Nodes[shard] || len(replicas) != 1 || replicas[0] != cluster.Nodes[2+shard] {
			t.Errorf("slot %d: primary %v, replicas %v, error %v", slot, primary, replicas, err)
		}
	}
}

func TestFreezeReturnsForAFrozenOrDeadServer(t *testing.T) {
	server := testkit.StartRedis(t)
	server.Freeze()
	server.Freeze()
	if !server.Running() {
		t.Fatal("a frozen server is not running")
	}
	server.Signal(syscall.SIGKILL)
	server.Freeze()
	if status := server.ExitStatus(); status != "signal: killed" {
		t.Errorf("it ended with %q", status)
	}
}

package replcmd_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

const (
	kilobyte = 1 << 10
	megabyte = 1 << 20
)

var smallBuffers = []string{"--repl-backlog-size", "16kb", "--client-output-buffer-limit", "replica 512kb 0 0"}

func TestSlowReplicaUnderSteadyWritesSyncsOnceInBoundedMemory(t *testing.T) {
	t.Parallel()
	for name, startReplica := range map[string]starter{"sluice": sluice, "redis": redis} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, replica := sluice(t, smallBuffers...), startReplica(t)
			primary.fill("old", 20, 10*kilobyte)
			link := newChoke(t, primary, 50*kilobyte)
			replica.Want("REPLICAOF "+words(link.addr), "OK")
			link.awaitShut(t)
			for range 20 {
				primary.fill("new", 20, 10*kilobyte)
				if used := primary.Info("mem_total_replication_buffers"); used > megabyte {
					t.Fatalf("the change log takes %d bytes of memory", used)
				}
			}
			if spilled := primary.Info("repl_spilled_bytes"); spilled < 2*megabyte {
				t.Errorf("only %d bytes are on disk", spilled)
			}
			link.open()
			replica.converge(primary)
			primary.wantSyncs(1, 0)
			testkit.Eventually(t, "the disk space to return", func() bool { return primary.Info("repl_spilled_bytes") < 128*kilobyte })
		})
	}
}

func TestValueLargerThanBacklogAndBufferConverges(t *testing.T) {
	t.Parallel()
	primary := sluice(t, smallBuffers...)
	replica := sluice(t, smallBuffers...).follow(primary)
	chained := sluice(t).follow(replica)
	primary.fill("big", 2, 4*megabyte)
	primary.Want("SET small 1", "OK")
	chained.converge(primary)
	primary.wantSyncs(1, 0)
	replica.wantSyncs(1, 0)
}

func TestHugeHashStreamsOverASlowLinkForLongerThanTheTimeout(t *testing.T) {
	if testing.Short() {
		t.Skip("has to outlast a timeout")
	}
	t.Parallel()
	const timeout = 6 * time.Second // long enough that no stall of the machine passes for silence
	args := []string{"--repl-timeout", "6", "--repl-ping-replica-period", "1"}
	primary, replica := sluice(t, args...), sluice(t, args...)
	for batch := range 40 {
		var fields strings.Builder
		for i := range 500 {
			fmt.Fprintf(&fields, " %d-%d %s", batch, i, noise(100))
		}
		primary.Want("HSET huge"+fields.String(), "500")
	}
	link := newChoke(t, primary, kilobyte)
	replica.Want("REPLICAOF "+words(link.addr), "OK")
	for range 35 {
		link.allowed.Add(40 * kilobyte)
		time.Sleep(timeout / 25) // the link's pace
	}
	testkit.Eventually(t, "the replica to take in a part of the hash", func() bool {
		return replica.Info("master_sync_read_bytes") >= 500*kilobyte
	})
	replica.Want("EXISTS huge", "0")
	link.open()
	replica.converge(primary)
	primary.wantSyncs(1, 0)
}

func TestOldDataIsServedThroughASyncThatFails(t *testing.T) {
	t.Parallel()
	primary, replica := sluice(t), sluice(t)
	primary.fill("new", 40, 10*kilobyte)
	replica.round(0)
	digest := replica.Do("DEBUG DIGEST")
	link := newChoke(t, primary, 200*kilobyte)
	replica.Want("REPLICAOF "+words(link.addr), "OK")
	link.awaitShut(t)
	replica.await("master_sync_in_progress", "1")
	replica.Want("ROLE", "[slave "+words(link.addr)+" sync -1]")
	replica.Want("GET to", "0")

	replica.Want("CONFIG SET replica-serve-stale-data no", "OK")
	replica.Want("GET to", "-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")
	link.cutNext.Store(true)
	replica.await("master_link_error", "full sync")
	replica.Want("DEBUG DIGEST", digest)

	link.open()
	replica.converge(primary)
	replica.Want("GET to", "nil")
}

func TestWithoutRoomForBothTheNewDataWaitsOnDisk(t *testing.T) {
	t.Parallel()
	for maxMemory, holdsBoth := range map[string]bool{"7mb": false, "64mb": true} {
		t.Run(maxMemory, func(t *testing.T) {
			t.Parallel()
			primary, replica := sluice(t), sluice(t, "--maxmemory", maxMemory)
			primary.fill("new", 300, 20*kilobyte)
			replica.fill("old", 250, 20*kilobyte)
			link := newChoke(t, primary, 5500*kilobyte)
			replica.Want("REPLICAOF "+words(link.addr), "OK")
			link.awaitShut(t)
			testkit.Eventually(t, "the replica to take in what was sent", func() bool { return replica.Info("master_sync_read_bytes") > 5400*kilobyte })
			replica.Want("EXISTS old0", "1")
			testkit.Eventually(t, "the memory to suit the limit", func() bool { return replica.Info("allocator_allocated") > 9*megabyte == holdsBoth })
			link.open()
			replica.converge(primary)
			replica.Want("DBSIZE", "300")
		})
	}
}

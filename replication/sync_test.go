package replication

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

func TestFullSyncUnderWrites(t *testing.T) {
	for _, diskless := range []bool{true, false} {
		t.Run(fmt.Sprint("diskless ", diskless), func(t *testing.T) {
			primary := newPrimary(t, Settings{Diskless: diskless})
			stop := primary.keepWriting()
			replica := newTestNode(t, Settings{}).follow(primary, "")
			replica.await("the stream", func(s Status) bool { return s.Link == LinkUp })
			stop()
			replica.converge(primary)
			primary.wantSyncs(1, 0)
		})
	}
}

func TestChainedReplicaStartsMidStream(t *testing.T) {
	primary := newPrimary(t, Settings{Diskless: true, BacklogBytes: 8 << 20})
	middle := newTestNode(t, Settings{Diskless: true, BacklogBytes: 8 << 20}).follow(primary, "")
	middle.converge(primary)
	primary.write(5, "k", "a")
	middle.converge(primary)
	last := newTestNode(t, Settings{}).follow(middle, "")
	last.converge(primary)
	primary.write(5, "k", "b") // with no SELECT before it

	stop := primary.keepWriting()
	var others []*testNode
	for range 4 {
		other := newTestNode(t, Settings{}).follow(middle, "")
		other.await("the stream", func(s Status) bool { return s.Link == LinkUp })
		others = append(others, other)
		middle.Reconnect()
		last.Reconnect()
	}
	stop()
	for _, replica := range append(others, middle, last) {
		replica.converge(primary)
	}
	if p, m := primary.Status().Stats.FullSyncs, middle.Status().Stats.FullSyncs; p != 1 || m != 5 {
		t.Errorf("%d full syncs from the primary and %d from the middle, want 1 and 5", p, m)
	}
}

func TestResyncIsPartialOnlyWithinTheBacklog(t *testing.T) {
	primary := newPrimary(t, Settings{})
	replica := newTestNode(t, Settings{}).follow(primary, "")
	for _, size := range []int{100, 4 * chunkBytes} {
		replica.converge(primary)
		replica.Fence()
		primary.await("the link to end", func(Status) bool { return primary.log.state().readers == 0 })
		primary.write(0, "k", strings.Repeat("x", size))
		replica.follow(primary, "").converge(primary)
	}
	primary.wantSyncs(2, 1)
}

func TestSiblingsAndTheOldPrimaryResumeAfterAPromotion(t *testing.T) {
	old := newPrimary(t, Settings{})
	heir, sibling := newTestNode(t, Settings{}).follow(old, "heir"), newTestNode(t, Settings{}).follow(old, "sibling")
	chained := newTestNode(t, Settings{}).follow(heir, "")
	chained.converge(old)
	sibling.converge(old)
	old.write(2, "k", "a")
	chained.converge(old)

	heir.Promote(testToken)
	heir.write(2, "k", "b")
	for _, replica := range []*testNode{old.follow(heir, "old"), sibling.follow(heir, "sibling"), chained} {
		replica.converge(heir)
	}
	heir.wantSyncs(1, 3)
}

func TestOldPrimaryThatWentFurtherGetsAFullSync(t *testing.T) {
	old := newPrimary(t, Settings{})
	heir := newTestNode(t, Settings{}).follow(old, "heir")
	heir.converge(old)
	heir.Promote(testToken)
	old.write(0, "k", "lost")
	heir.write(0, "k", "kept, and longer")
	old.follow(heir, "old").converge(heir)
	heir.wantSyncs(1, 0)
}

func TestRestoredNodesResume(t *testing.T) {
	primary := newPrimary(t, Settings{})
	replica := newTestNode(t, Settings{}).follow(primary, "")
	replica.converge(primary)
	primary.write(4, "k", "a")
	replica.converge(primary)
	restart := func(old *testNode) *testNode {
		old.Close()
		n := newTestNode(t, Settings{})
		n.store.data = old.store.contents()
		n.Restore(old.Cut(atOnce))
		return n
	}
	primary = restart(primary)
	primary.Promote("")
	primary.write(4, "k", "b")
	restart(replica).follow(primary, "").converge(primary)
	primary.wantSyncs(0, 1)
}

func TestSlowFullSyncSpillsAndDoesNotLoop(t *testing.T) {
	primary := newPrimary(t, Settings{Diskless: true, BufferBytes: 256 << 10, SpillBytes: 1 << 30})
	replica := newTestNode(t, Settings{})
	open := replica.store.loads.shut(t)
	replica.follow(primary, "").store.loads.awaitArrival(t)
	for i := range 500 {
		if err := primary.Gate().Wait(primary.Gate().Tenure(), primary.write(0, fmt.Sprint(i), strings.Repeat("x", 10_000))); err != nil {
			t.Fatal(err)
		}
		if used := primary.Status().Stats.MemoryBytes; used > 512<<10 {
			t.Fatalf("the log takes %d bytes of memory", used)
		}
	}
	open()
	replica.converge(primary)
	primary.wantSyncs(1, 0)
}

func TestHeartbeatsCarryALoadPastTheTimeout(t *testing.T) {
	const timeout = 4 * time.Second // a stall of the machine must fit between two heartbeats
	if testing.Short() {
		t.Skip("has to outlast a timeout")
	}
	t.Parallel()
	primary, replica := newPrimary(t, Settings{Diskless: true, Timeout: timeout}), newTestNode(t, Settings{})
	open := replica.store.loads.shut(t)
	replica.follow(primary, "")
	primary.await("the timeout to pass", func(s Status) bool {
		return len(s.Replicas) == 1 && s.Replicas[0].Silence > timeout*5/4
	})
	open()
	replica.converge(primary)
	primary.wantSyncs(1, 0)
}

func TestOldDataServesUntilTheNewIsWhole(t *testing.T) {
	primary, replica := newPrimary(t, Settings{}), newPrimary(t, Settings{})
	primary.write(0, "new", "1")
	replica.write(0, "old", "1")
	replica.store.failLoads.Store(true)
	replica.follow(primary, "").await("a failed sync", func(s Status) bool { return s.LinkError != nil })
	replica.wantData(map[string]string{"0/old": "1"})
	if s := replica.Status(); !s.LinkChanged.IsZero() || !s.Complete || replica.Refusal(false, false, false) != "" {
		t.Errorf("after a failed sync: %+v", s)
	}
	replica.store.failLoads.Store(false)
	replica.converge(primary)
}

func TestOldDataGoesFirstWhenThereIsNoRoomForBoth(t *testing.T) {
	primary, replica := newPrimary(t, Settings{}), newPrimary(t, Settings{})
	primary.write(0, "new", "1")
	replica.write(0, "old", "1")
	replica.store.crowded.Store(true)
	open := replica.store.loads.shut(t)
	replica.follow(primary, "").store.loads.awaitArrival(t)
	replica.wantData(nil)
	if s := replica.Status(); s.Complete || s.Position.ID != "" || replica.Refusal(false, false, false) != refusalLoading {
		t.Errorf("while empty: %+v", s)
	}
	open()
	replica.converge(primary)
	if s := replica.Status(); !s.Complete || replica.Refusal(false, false, false) != "" {
		t.Errorf("after the sync: %+v", s)
	}
}

func TestOldDataStaysUntilAllOfTheNewHasArrived(t *testing.T) {
	for _, header := range []string{"$1000", "$EOF:" + newID("")} {
		dying := listen(t, func(conn net.Conn) {
			for in := resp.NewReader(conn); ; fmt.Fprint(conn, "+OK\r\n") {
				if args, _, err := in.ReadCommand(); err != nil || is(args[0], "PSYNC") {
					fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n%s\r\n%500s", newID(""), header, "")
					return
				}
			}
		})
		replica := newPrimary(t, Settings{})
		replica.write(0, "old", "1")
		replica.store.crowded.Store(true)
		replica.Follow(Source{Addr: dying})
		replica.await("a failed sync", func(s Status) bool { return s.LinkError != nil })
		if replica.wantData(map[string]string{"0/old": "1"}); !replica.Status().Complete {
			t.Errorf("after %.4s and half a snapshot, the data is not complete", header)
		}
	}
}

func TestASyncThatHasDroppedTheOldDataOutlivesItsPrimary(t *testing.T) {
	primary, replica := newPrimary(t, Settings{}), newPrimary(t, Settings{})
	primary.write(0, "new", "1")
	replica.write(0, "old", "1")
	replica.store.crowded.Store(true)
	open := replica.store.loads.shut(t)
	replica.follow(primary, "").store.loads.awaitArrival(t)
	primary.Close()
	replica.Fence()
	open()
	replica.Promote("")
	replica.wantData(map[string]string{"0/new": "1"})
}

func TestReplicaThatStrayedGetsAFullSync(t *testing.T) {
	for name, stray := range map[string]func(primary, replica *testNode){
		"by a write of its own": func(_, replica *testNode) { replica.write(0, "k", "stray") },
		"by a failed command":   func(primary, _ *testNode) { primary.Log().Append(0, 0, command("NOSUCH")) },
	} {
		t.Run(name, func(t *testing.T) {
			primary := newPrimary(t, Settings{})
			replica := newTestNode(t, Settings{}).follow(primary, "")
			replica.converge(primary)
			stray(primary, replica)
			replica.converge(primary)
			primary.wantSyncs(2, 0)
		})
	}
}

func TestReplicaIsDamagedFromAFailedCommandUntilItsFullSync(t *testing.T) {
	primary := newPrimary(t, Settings{})
	replica := newTestNode(t, Settings{}).follow(primary, "")
	replica.converge(primary)
	finishLoad := replica.store.loads.shut(t)
	primary.Log().Append(0, 0, command("NOSUCH"))
	replica.store.loads.awaitArrival(t)
	if s := replica.Status(); !s.Damaged || !s.Complete {
		t.Errorf("before the sync: %+v", s)
	}
	finishLoad()
	replica.converge(primary)
	if s := replica.Status(); s.Damaged {
		t.Errorf("after the sync: %+v", s)
	}
}

func TestFailoverSwapsRolesWithoutAFullSync(t *testing.T) {
	old := newPrimary(t, Settings{})
	heir := newTestNode(t, Settings{}).follow(old, "")
	heir.converge(old)
	open := heir.store.applies.shut(t)
	old.write(0, "k", "a")

	for _, giveUp := range []FailoverOptions{{Timeout: time.Millisecond}, {}} {
		if err := old.StartFailover(giveUp); err != nil {
			t.Fatal(err)
		}
		if giveUp.Timeout == 0 && !old.AbortFailover() {
			t.Error("there was no failover to abort")
		}
		old.await("the failover to be given up", func(s Status) bool { return s.Failover == FailoverNone && s.Primary })
		old.write(0, "k", "b")
	}
	if err := old.StartFailover(FailoverOptions{}); err != nil {
		t.Fatal(err)
	}
	open()
	old.converge(heir)
	heir.wantData(map[string]string{"0/k": "abb"})
	heir.wantSyncs(0, 1)
}

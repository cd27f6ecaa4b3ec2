package replication

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func syncedPair(t *testing.T) (primary, replica *testNode) {
	primary = newPrimary(t, Settings{Diskless: true})
	replica = newTestNode(t, Settings{}).follow(primary, "r")
	replica.converge(primary)
	primary.Gate().Require([]string{"r"})
	return primary, replica
}

func TestAcknowledgedWritesSurviveAPromotionThoughNotYetApplied(t *testing.T) {
	primary, replica := syncedPair(t)
	open := replica.store.applies.shut(t)
	for range 100 {
		if err := primary.Gate().Wait(primary.Gate().Tenure(), primary.write(0, "k", "x")); err != nil {
			t.Fatal(err)
		}
	}
	replica.Fence()
	if s := replica.Status(); s.Received != primary.Log().Position().Offset || s.Position.Offset == s.Received || s.Link != LinkNone {
		t.Errorf("a fenced replica with its applier stuck reports %+v", s)
	}
	primary.await("the link to end", func(s Status) bool { return len(s.Replicas) == 0 })
	reply := startWait(t, primary.Node, primary.Gate().Tenure(), primary.write(0, "k", "unacknowledged"))

	go open()
	replica.Promote("heir/2")
	replica.wantData(map[string]string{"0/k": strings.Repeat("x", 100)})
	primary.Depose()
	reply.ends(ErrDeposed)
}

func TestFenceEndsWithFollow(t *testing.T) {
	primary, replica := syncedPair(t)
	replica.Fence()
	reply := startWait(t, primary.Node, primary.Gate().Tenure(), primary.write(0, "k", "x"))
	replica.follow(primary, "r")
	reply.ends(nil)
	primary.wantSyncs(1, 1)
}

func TestReplicaThatRequiresFsyncAcknowledgesOnlyTheDisk(t *testing.T) {
	primary, replica := syncedPair(t)
	replica.Gate().RequireFsync(true)
	offset := primary.write(0, "k", "x")
	reply := startWait(t, primary.Node, primary.Gate().Tenure(), offset)
	primary.await("word that the write is applied", func(Status) bool { return primary.Copies(offset).Applied == 1 })
	reply.stillHeld()
	replica.Gate().SetFsynced(replica.Log().End())
	reply.ends(nil)
	testkit.Eventually(t, "the copy on disk to count", func() bool { return primary.Copies(offset).Fsynced == 1 })
}

func TestFsyncOfOldDataDoesNotCoverAFullSync(t *testing.T) {
	primary := newPrimary(t, Settings{})
	replica, _ := tailedPrimary(t, Settings{})
	replica.Gate().RequireFsync(true)
	replica.Gate().SetFsynced(replica.Log().Append(0, 0, make([]byte, 1000)))
	replica.Follow(Source{Addr: primary.addr, Token: testToken, NodeID: "r"})
	primary.await("a first acknowledgement", func(s Status) bool { return len(s.Replicas) == 1 && s.Replicas[0].State == ReplicaOnline })
	if held := primary.Status().Replicas[0].Held; held != nothing {
		t.Fatalf("the replica claims offset %d", held)
	}
	replica.Gate().SetFsynced(replica.Log().End())
	primary.await("the snapshot to count", func(s Status) bool { return s.Replicas[0].Held == s.Position.Offset })
}

func TestOnlyTheExpectedPrimaryCanReplaceAReplicasData(t *testing.T) {
	otherEpoch := newTestNode(t, Settings{})
	otherEpoch.Promote("primary/2")
	for name, stranger := range map[string]*testNode{
		"restarted and idle": newTestNode(t, Settings{}),
		"another token":      otherEpoch,
		"another secret":     newPrimary(t, Settings{Secret: "other"}),
	} {
		t.Run(name, func(t *testing.T) {
			replica := newPrimary(t, Settings{})
			replica.write(0, "k", "mine")
			replica.follow(stranger, "r").await("a refusal", func(s Status) bool { return isRefusal(s.LinkError) })
			replica.wantData(map[string]string{"0/k": "mine"})
			stranger.wantSyncs(0, 0)
		})
	}
}

func TestAwaitCopiesCountsAppliedNotReceived(t *testing.T) {
	primary, replica := syncedPair(t)
	open := replica.store.applies.shut(t)
	offset := primary.write(0, "k", "x")
	if err := primary.Gate().Wait(primary.Gate().Tenure(), offset); err != nil {
		t.Fatal(err)
	}
	one := func(c Copies) bool { return c.Applied >= 1 }
	expired, cancel := context.WithCancel(t.Context())
	cancel()
	if copies, err := primary.AwaitCopies(expired, offset, one); copies.Applied != 0 || err != nil {
		t.Errorf("before the replica applies: %+v, %v", copies, err)
	}
	open()
	if copies, err := primary.AwaitCopies(testkit.Context(t), offset, one); copies.Applied != 1 || err != nil {
		t.Errorf("afterwards: %+v, %v", copies, err)
	}
	go primary.Depose()
	if _, err := primary.AwaitCopies(testkit.Context(t), offset, func(Copies) bool { return false }); !errors.Is(err, ErrDeposed) {
		t.Errorf("across a change of role: %v", err)
	}
}

func TestAReplicaWithAFileAcknowledgesWhatIsWrittenThoughNotApplied(t *testing.T) {
	primary, replica := syncedPair(t)
	_, file := replica.Tail(atOnce)
	defer file.Close()
	replica.Gate().SetWritten(file.Offset())
	replica.store.applies.shut(t)
	reply := startWait(t, primary.Node, primary.Gate().Tenure(), primary.write(0, "k", "x"))
	replica.await("the write", func(s Status) bool { return s.Received == primary.Log().Position().Offset })
	if _, err := file.Next(testkit.Context(t)); err != nil {
		t.Fatal(err)
	}
	reply.stillHeld()
	replica.Gate().SetWritten(file.Offset())
	reply.ends(nil)
	replica.wantData(nil)
}

func TestTheLogKeepsWhatARequiredReplicaLacks(t *testing.T) {
	primary, replica := syncedPair(t)
	replica.Fence()
	primary.await("the link to end", func(Status) bool { return primary.log.state().readers == 0 })
	for range 3 {
		primary.write(0, "k", strings.Repeat("x", 8*chunkBytes))
	}
	replica.follow(primary, "r").converge(primary)
	primary.wantSyncs(1, 1)
	primary.await("the log to let go", func(s Status) bool { return s.Stats.MemoryBytes < 2*chunkBytes })
}

func TestARequiredReplicaGetsNoFullSync(t *testing.T) {
	primary := newPrimary(t, Settings{})
	primary.SetInSync(InSync{Enforced: true, Required: []string{"r"}})
	replica := newPrimary(t, Settings{})
	replica.write(0, "k", "the last copy")
	replica.store.crowded.Store(true)
	replica.follow(primary, "r").await("a refusal", func(s Status) bool { return isRefusal(s.LinkError) })
	replica.wantData(map[string]string{"0/k": "the last copy"})
	if s := primary.Status(); len(s.Unresumable) != 1 {
		t.Errorf("the primary asks for the removal of %q", s.Unresumable)
	}
	primary.SetInSync(InSync{Enforced: true})
	replica.converge(primary)
}

func TestWritesWaitForAsManyInSyncReplicasAsDemanded(t *testing.T) {
	n, g, write := gatedPrimary(t)
	n.Configure(Settings{MinReplicas: 1, MaxLag: time.Hour})
	n.SetInSync(InSync{Enforced: true, Required: []string{"a"}, Listed: 1})
	offset := write()
	reply := startWait(t, n, g.Tenure(), offset)
	n.SetInSync(InSync{Enforced: true})
	reply.stillHeld()
	if refusal, err := n.Refusal(true, false, false), g.WaitToRead(g.Tenure(), offset); refusal != refusalNoReplicas || err != nil {
		t.Errorf("with no replica, a new write gets %q and a read %v", refusal, err)
	}
	n.SetInSync(InSync{Enforced: true, Required: []string{"b"}})
	g.acknowledge(g.Tenure(), "b", offset)
	reply.stillHeld()
	n.SetInSync(InSync{Enforced: true, Required: []string{"b"}, Listed: 1})
	reply.ends(nil)
}

func TestAStuckApplierSlowsThePrimaryButKeepsAcknowledging(t *testing.T) {
	const buffer = 4 << 20
	primary, replica := syncedPair(t)
	replica.Configure(Settings{BufferBytes: buffer})
	open := replica.store.applies.shut(t)
	for range 2 * buffer / 10_000 {
		primary.write(0, fmt.Sprint(primary.Log().End()), strings.Repeat("x", 10_000))
	}
	for _, share := range []int64{40, 50} {
		primary.await("more to be acknowledged", func(s Status) bool { return s.Replicas[0].Held > buffer*share/100 })
	}
	if s := replica.Status(); s.Received-s.Position.Offset > buffer {
		t.Errorf("%d bytes wait to be applied", s.Received-s.Position.Offset)
	}
	open()
	replica.converge(primary)
}

func TestAPromotionStopsTheReaderThatHoldsItUp(t *testing.T) {
	primary, replica := syncedPair(t)
	replica.interruptReaders = replica.store.applies.shut(t)
	if err := primary.Gate().Wait(primary.Gate().Tenure(), primary.write(0, "k", "x")); err != nil {
		t.Fatal(err)
	}
	replica.Fence()
	if err := replica.Settle(testkit.Context(t)); err != nil {
		t.Fatal(err)
	}
	replica.wantData(map[string]string{"0/k": "x"})
}

package replication

import (
	"context"
	"errors"
	"strings"
	"testing"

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

package replication

import (
	"errors"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// heldReply is a Wait that the gate is holding.
type heldReply struct {
	t      *testing.T
	node   *Node
	result chan error
}

func startWait(t *testing.T, n *Node, tenure uint64, offset int64) heldReply {
	t.Helper()
	h, before := heldReply{t, n, make(chan error, 1)}, n.gate.waiting()
	go func() { h.result <- n.Gate().Wait(tenure, offset) }()
	testkit.Eventually(t, "the reply to be held", func() bool { return n.gate.waiting() > before || len(h.result) > 0 })
	h.stillHeld()
	return h
}

// stillHeld needs no delay: the gate releases replies before its methods return.
func (h heldReply) stillHeld() {
	h.t.Helper()
	if h.node.gate.waiting() == 0 {
		h.t.Fatalf("the reply was let go, with error %v", <-h.result)
	}
}

func (h heldReply) ends(want error) {
	h.t.Helper()
	select {
	case err := <-h.result:
		if !errors.Is(err, want) {
			h.t.Fatalf("the wait ended with %v, want %v", err, want)
		}
	case <-time.After(testkit.Patience):
		h.t.Fatal("the reply is still held")
	}
}

func gatedPrimary(t *testing.T, required ...string) (n *Node, g *Gate, write func() int64) {
	n, _ = tailedPrimary(t, Settings{})
	n.Gate().Require(required)
	return n, n.Gate(), func() int64 { return n.Log().Append(0, 0, command("SET", "k", "v")) }
}

func TestReplyWaitsForEveryRequiredReplica(t *testing.T) {
	n, g, write := gatedPrimary(t, "a", "b")
	tenure, offset := g.Tenure(), write()
	reply := startWait(t, n, tenure, offset)
	g.acknowledge(tenure, "a", offset)
	g.acknowledge(tenure, "b", offset-1)
	g.acknowledge(tenure, "stranger", offset)
	reply.stillHeld()
	if got := n.Log().Settled(); got != offset-1 {
		t.Errorf("settled up to %d, want %d", got, offset-1)
	}
	g.acknowledge(tenure, "b", offset)
	reply.ends(nil)

	offset = write()
	reply = startWait(t, n, tenure, offset)
	g.acknowledge(tenure, "a", offset)
	g.Require([]string{"a"})
	reply.ends(nil)
}

func TestAddingAReplicaHoldsOnlyLaterChanges(t *testing.T) {
	n, g, write := gatedPrimary(t)
	earlier := write()
	g.Require([]string{"a"})
	if err := g.Wait(g.Tenure(), earlier); err != nil {
		t.Fatal(err)
	}
	startWait(t, n, g.Tenure(), write())
}

func TestEvenReadsNeedTheLease(t *testing.T) {
	n, g, _ := gatedPrimary(t)
	g.SetLease(time.Time{})
	if err := g.Wait(0, 0); err != nil {
		t.Fatalf("a reply that touched no data: %v", err)
	}
	reply := startWait(t, n, g.Tenure(), 0)
	g.SetLease(time.Now().Add(-time.Second))
	reply.stillHeld()
	g.SetLease(time.Now().Add(time.Hour))
	reply.ends(nil)
}

func TestDeposeFailsWhatWasNotSafe(t *testing.T) {
	n, g, write := gatedPrimary(t, "a")
	tenure, safe, unsafe := g.Tenure(), write(), write()
	g.acknowledge(tenure, "a", safe)
	reply := startWait(t, n, tenure, unsafe)
	n.Depose()
	reply.ends(ErrDeposed)
	g.acknowledge(tenure, "a", unsafe)
	for offset, want := range map[int64]error{0: nil, safe: nil, unsafe: ErrDeposed, write(): ErrDeposed} {
		if err := g.Wait(tenure, offset); !errors.Is(err, want) {
			t.Errorf("offset %d reaching the gate late: %v, want %v", offset, err, want)
		}
	}

	g.Require(nil)
	n.Promote("")
	if err := g.Wait(tenure, 0); !errors.Is(err, ErrDeposed) {
		t.Errorf("a read from before the node lost and regained the lead: %v", err)
	}
}

func TestDeposeWithoutALeaseFailsReads(t *testing.T) {
	n, g, _ := gatedPrimary(t)
	tenure := g.Tenure()
	g.SetLease(time.Now())
	n.Depose()
	if err := g.Wait(tenure, 0); !errors.Is(err, ErrDeposed) {
		t.Errorf("a read that may be stale: %v", err)
	}
	if err := g.Wait(g.Tenure(), 0); err != nil {
		t.Errorf("a read as a replica: %v", err)
	}
}

func TestNewPrimaryHoldsReadsUntilItsInheritanceIsReplicated(t *testing.T) {
	n, g, write := gatedPrimary(t, "a")
	first, inherited := g.Tenure(), write()
	g.acknowledge(first, "a", inherited)
	n.Depose()
	asReplica := g.Tenure()
	n.Promote("")
	g.acknowledge(first, "a", inherited)
	read, straddling := startWait(t, n, g.Tenure(), 0), startWait(t, n, asReplica, write())
	g.acknowledge(g.Tenure(), "a", inherited)
	read.ends(nil)
	straddling.stillHeld()
}

func TestReplyWaitsForTheDiskWhenAsked(t *testing.T) {
	n, g, write := gatedPrimary(t)
	g.RequireFsync(true)
	synced := write()
	reply := startWait(t, n, g.Tenure(), synced)
	g.SetFsynced(synced)
	reply.ends(nil)

	full := errors.New("disk full")
	reply = startWait(t, n, g.Tenure(), write())
	g.FailFsync(full)
	reply.ends(full)
	if err := g.Wait(g.Tenure(), synced); err != nil {
		t.Errorf("a read of synced data while the disk fails: %v", err)
	}

	if err := g.WaitToRead(g.Tenure(), n.Log().End()); !errors.Is(err, full) {
		t.Errorf("a read of data that had to be synced, while the disk fails: %v", err)
	}
	g.SetWritten(synced)
	g.RequireFsync(false)
	if err := g.WaitToRead(g.Tenure(), n.Log().End()); !errors.Is(err, full) {
		t.Errorf("a read of unwritten data while the disk fails: %v", err)
	}
	if err := g.WaitToSurvey(g.Tenure(), synced, n.Log().End()); err != nil {
		t.Errorf("a count of the keys while the disk fails: %v", err)
	}
	g.RequireFsync(true)
	g.WaiveWritten()

	g.SetFsynced(n.Log().End())
	reply = startWait(t, n, g.Tenure(), write())
	n.Depose()
	reply.stillHeld()
	g.SetFsynced(n.Log().End())
	reply.ends(nil)
}

func TestNoReplyIsHeldForEver(t *testing.T) {
	n, g, write := gatedPrimary(t, "a")
	lost := errors.New("lease lost")
	reply := startWait(t, n, g.Tenure(), write())
	g.FailWaiters(lost)
	reply.ends(lost)

	reply = startWait(t, n, g.Tenure(), write())
	n.Configure(Settings{Timeout: time.Millisecond})
	reply.ends(errHeldTooLong)

	n.Configure(Settings{})
	reply = startWait(t, n, g.Tenure(), write())
	n.Close()
	reply.ends(errClosed)
	if err := g.Wait(g.Tenure(), write()); !errors.Is(err, errClosed) {
		t.Errorf("a reply after the close: %v", err)
	}
}

func TestCommonCaseTakesNoLockAndNoMemory(t *testing.T) {
	_, g, write := gatedPrimary(t, "a")
	offset := write()
	g.acknowledge(g.Tenure(), "a", offset)
	g.SetLease(time.Now().Add(time.Hour))
	g.mu.Lock()
	defer g.mu.Unlock()
	allocations := testing.AllocsPerRun(1000, func() {
		if err := g.Wait(g.Tenure(), offset); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAHoldKeepsBackOnlyTheRepliesToLaterChanges(t *testing.T) {
	n, g, write := gatedPrimary(t)
	tenure, before := g.Tenure(), write()
	first, second := g.Hold(time.Hour), g.Hold(time.Hour)
	if err := g.Wait(tenure, before); err != nil {
		t.Fatal(err)
	}
	reply := startWait(t, n, tenure, write())
	if err := first.Release(); err != nil {
		t.Fatal(err)
	}
	reply.stillHeld()
	if err := second.Release(); err != nil {
		t.Fatal(err)
	}
	reply.ends(nil)
}

func TestAHoldThatRanOutOrOutlivedItsPrimarySaysSo(t *testing.T) {
	_, g, write := gatedPrimary(t)
	brief := g.Hold(time.Millisecond)
	if err := g.Wait(g.Tenure(), write()); err != nil {
		t.Fatal(err)
	}
	if err := brief.Release(); !errors.Is(err, ErrHoldEnded) {
		t.Errorf("after its limit: %v", err)
	}
	unleased := g.Hold(time.Hour)
	g.SetLease(time.Now())
	if err := unleased.Release(); !errors.Is(err, ErrDeposed) {
		t.Errorf("without a lease: %v", err)
	}
}

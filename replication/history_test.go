package replication

import (
	"context"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func (n *testNode) promoteWithPrefix(prefix string) {
	n.SetHistoryPrefix(prefix)
	n.Promote(testToken)
}

func TestAReplicaTakesAnIDOnlyWhenItsDataGetsThere(t *testing.T) {
	primary := newTestNode(t, Settings{BacklogBytes: 1 << 20})
	primary.promoteWithPrefix("a1")
	lagging := newTestNode(t, Settings{}).follow(primary, "r")
	lagging.converge(primary)
	lagging.Fence()
	_, tail := lagging.Tail(atOnce)
	defer tail.Close()

	want := map[string]string{}
	for _, prefix := range []string{"a2", "a3", "a4"} {
		text := "written before " + prefix
		primary.write(0, "k", text)
		want[text] = primary.Log().Position().ID
		primary.Depose()
		primary.promoteWithPrefix(prefix)
	}
	lagging.follow(primary, "r").converge(primary)
	primary.wantSyncs(1, 1)

	for len(want) > 0 {
		changes, err := tail.Next(testkit.Context(t))
		if err != nil {
			t.Fatal(err)
		}
		for text, id := range want {
			if !strings.Contains(string(changes), text) {
				continue
			}
			if delete(want, text); tail.HistoryID() != id {
				t.Errorf("%q arrived in history %s, want %s", text, tail.HistoryID(), id)
			}
		}
	}
}

func TestAPrimaryMovesToANewPrefixWithoutLosingItsReplicas(t *testing.T) {
	primary, replica := syncedPair(t)
	chained := newTestNode(t, Settings{}).follow(replica, "")
	chained.converge(primary)
	stock, _ := dialAsRedis(t, primary, primary.Log().Position())
	before := primary.Log().Position()

	primary.SetHistoryPrefix("b7")
	primary.write(0, "k", "v")
	chained.converge(primary)
	if at := replica.Log().Position(); !strings.HasPrefix(at.ID, "b7") || at.PreviousID != before.ID || at.ForkOffset != before.Offset {
		t.Errorf("from %+v the replica came to %+v", before, at)
	}
	if last := awaitHangUp(t, stock); len(last) > 0 {
		t.Errorf("a replica that reads no markers got %q under the old id", last)
	}
	primary.wantSyncs(1, 1)
	replica.wantSyncs(1, 0)
}

func TestAPrefixTurnsTheLogOnForGood(t *testing.T) {
	n := newPrimary(t, Settings{BacklogTTL: 1})
	n.SetHistoryPrefix("c3")
	n.await("the log to start", func(s Status) bool { return strings.HasPrefix(s.Position.ID, "c3") })
	n.adjustLogging()
	if !n.Log().Enabled() {
		t.Error("the log stopped for want of readers")
	}
}

func TestAWriteThatOutlivesItsRoleStaysInItsOwnHistory(t *testing.T) {
	old, heir := syncedPair(t)
	finish := make(chan struct{})
	old.awaitWriters = func(ctx context.Context) error {
		<-finish
		return nil
	}
	heir.Promote(testToken)
	old.follow(heir, "old")
	heir.write(0, "k", "acknowledged")
	old.write(0, "k", "late")
	if s := heir.Status(); len(s.Replicas) > 0 {
		t.Errorf("a node with a write under way is following: %+v", s.Replicas)
	}
	close(finish)
	old.converge(heir)
	old.wantData(map[string]string{"0/k": "acknowledged"})
}

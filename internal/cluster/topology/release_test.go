package topology

import (
	"errors"
	"testing"
)

func TestAReleaseCommitsOnlyWhileItsProposerHoldsTheSlots(t *testing.T) {
	start := sample(t)
	release := Release{Shard: "A", Epoch: start.Shards["A"].Epoch, Slots: set("0-9")}

	takenBack := apply(t, start, release, AddSlots{"a", set("0-9")})
	if _, err := takenBack.Apply(takenBack.Index+1, release); !errors.Is(err, ErrReleaseOvertaken) {
		t.Errorf("a late duplicate: %v", err)
	}
	for name, s := range map[string]*State{
		"a failover":  apply(t, start, promote("A", 1, "c", 1, InSync)),
		"a new owner": apply(t, start, release, AddSlots{"b", set("0-9")}),
		"a job":       apply(t, start, startMove),
	} {
		if next, err := s.Apply(s.Index+1, release); err == nil || next != s {
			t.Errorf("it was not refused after %s", name)
		}
	}
}

func TestOnlyAWholeCopyOfAnOwnedSlotIsPublished(t *testing.T) {
	// Shard B owns 100-199, and a job is bringing it 0-9.
	s := apply(t, sample(t), startMove, AcceptJob{ID: "j", Attempt: 1})
	publish, drop := s.JudgeCopies("B", set("0,50,100"), set("1,51,101"))
	if publish != set("101") || drop != set("50-51,100") {
		t.Errorf("publish %s, drop %s", publish, drop)
	}
}

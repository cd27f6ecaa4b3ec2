package topology

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

// level2Shard has the primary a and the replicas b, which is in sync, and c.
func level2Shard() *State {
	s := &State{Cluster: "cluster", Level: Level2, Epoch: 4, Nodes: map[NodeID]Node{}, Shards: map[ShardID]Shard{
		"A": {ID: "A", Primary: "a", Epoch: 4, InSync: map[NodeID]Boot{"a": 1, "b": 1}, Lineage: Lineage{"old"}, Floor: Mark{InEpoch, 4, 900}},
	}}
	for _, id := range []NodeID{"a", "b", "c"} {
		s.Nodes[id] = Node{ID: id, Boot: 1, Shard: "A"}
	}
	s.Owners = s.Owners.Assign(goldenSlots, "A")
	return s
}

func idIn(s *State, shard ShardID, epoch uint64) string {
	return s.HistoryPrefix(Shard{ID: shard, Epoch: epoch}) + "0123456789abcdef"
}

func TestDataRanksByEpochThenOffset(t *testing.T) {
	s := level2Shard()
	var last Mark
	for _, data := range []struct {
		history string
		offset  int64
	}{{idIn(s, "other", 99), 999}, {"old", 5}, {"old", 6}, {idIn(s, "A", 0), 1}, {idIn(s, "A", 9), 500}, {idIn(s, "A", 10), 2}, {idIn(s, "A", 10), 3}} {
		mark := s.MarkOf("a", data.history, "", data.offset)
		if mark.Compare(last) <= 0 {
			t.Errorf("%+v has the mark %+v, which is not above %+v", data, mark, last)
		}
		last = mark
	}
}

func TestFilesReachAPositionOnlyInTheSameShard(t *testing.T) {
	s := level2Shard()
	for _, test := range []struct {
		history string
		offset  int64
		reaches bool
	}{
		{idIn(s, "A", 4), 50, true}, {idIn(s, "A", 4), 49, false}, {idIn(s, "A", 16), 0, true},
		{idIn(s, "A", 3), 99, false}, {idIn(s, "other", 5), 99, false}, {"", 99, false},
	} {
		if got := Reaches(test.history, test.offset, idIn(s, "A", 4), 50); got != test.reaches {
			t.Errorf("%+v: got %t", test, got)
		}
	}
}

func TestAPromotionKeepsOnlyRunsThatWereInSync(t *testing.T) {
	s := apply(t, level2Shard(), Promote{Shard: "A", Node: "b", Boot: 1, Grounds: InSync, Keep: []NodeID{"a", "c", "stranger"}})
	if set := s.Shards["A"].InSync; !reflect.DeepEqual(set, map[NodeID]Boot{"a": 1, "b": 1}) || len(s.Losses) > 0 {
		t.Errorf("the set is %v, with the losses %v", set, s.Losses)
	}
}

func TestALossIsRecordedUntilItIsCleared(t *testing.T) {
	first := Promote{Shard: "A", Node: "c", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 4, 500}, NowMs: 1000}
	s := apply(t, level2Shard(), first)
	for data, givenUp := range map[Mark]bool{{InEpoch, 4, 501}: true, {InEpoch, 4, 500}: false, {InEpoch, 5, 600}: false, {Standing: Foreign}: false} {
		if s.Shards["A"].HasGivenUp(data) != givenUp {
			t.Errorf("the shard has given up %+v: want %t", data, givenUp)
		}
	}
	decoded, err := DecodeState(golden.Bytes(t, "level2-state-with-loss.json", s.Encode()))
	if err != nil || !reflect.DeepEqual(decoded.Losses, s.Losses) || !reflect.DeepEqual(decoded.Shards, s.Shards) {
		t.Errorf("the state reads back as %+v (%v)", decoded, err)
	}

	seen := ClearLosses{Epoch: s.Epoch}
	s = apply(t, s, Promote{Shard: "A", Revision: 1, Node: "a", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 5, 700}, NowMs: 2000}, seen)
	if len(s.Losses) != 1 || !strings.Contains(s.Losses[0].Span(), "after offset 500 of epoch 4 and before 1970-01-01T00:00:02Z") {
		t.Fatalf("after a second loss that the operator has not seen: %+v", s.Losses)
	}
	if s = apply(t, s, ClearLosses{Epoch: s.Epoch}); len(s.Losses) > 0 {
		t.Errorf("after clearing: %+v", s.Losses)
	}
}

func TestAnHeirFromOutsideTheSetRaisesTheFloorToItsData(t *testing.T) {
	for grounds, data := range map[Grounds]Mark{LossAccepted: {InEpoch, 4, 500}, Proved: {InEpoch, 4, 950}} {
		s := apply(t, level2Shard(), Promote{Shard: "A", Node: "c", Boot: 1, Grounds: grounds, Data: data, Keep: []NodeID{"b"}})
		if shard := s.Shards["A"]; shard.Floor != data || len(shard.InSync) != 1 {
			t.Errorf("%s: the floor is %+v, and the set %v", grounds, shard.Floor, shard.InSync)
		}
	}
}

func TestDataThatAShardWentBackToOutranksWhatItLeft(t *testing.T) {
	s := apply(t, level2Shard(),
		Promote{Shard: "A", Node: "c", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 4, 500}},
		Promote{Shard: "A", Revision: 1, Node: "a", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 4, 900}},
	)
	mark := func(epoch uint64, offset int64) Mark { return s.MarkOf("b", idIn(s, "A", epoch), "", offset) }
	ranked := []Mark{mark(4, 500), mark(5, 2000), mark(4, 501), mark(4, 900), mark(6, 901)}
	if !slices.IsSortedFunc(ranked, Mark.Compare) {
		t.Errorf("the marks are %+v", ranked)
	}
	if shard := s.Shards["A"]; shard.HasGivenUp(mark(4, 900)) || !shard.HasGivenUp(mark(4, 901)) || !shard.HasGivenUp(mark(5, 2000)) || shard.Floor != mark(4, 900) {
		t.Errorf("the shard has the gaps %+v and the floor %+v", shard.Gaps, shard.Floor)
	}
}

func TestGoingBackToOneBranchRevivesNoOther(t *testing.T) {
	s := apply(t, level2Shard(),
		Promote{Shard: "A", Node: "c", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 4, 500}},
		Promote{Shard: "A", Revision: 1, Node: "b", Boot: 1, Grounds: LossAccepted},
		Promote{Shard: "A", Revision: 2, Node: "c", Boot: 1, Grounds: LossAccepted, Data: Mark{InEpoch, 5, 600}},
	)
	if abandoned, kept := s.MarkOf("a", idIn(s, "A", 4), "", 900), s.MarkOf("c", idIn(s, "A", 5), "", 600); abandoned.Compare(kept) >= 0 {
		t.Errorf("%+v is not below %+v", abandoned, kept)
	}
}

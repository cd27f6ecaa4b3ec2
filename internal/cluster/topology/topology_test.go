package topology

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/slots"
)

func set(text string) slots.Set {
	s, err := slots.ParseSet(text)
	if err != nil {
		panic(err)
	}
	return s
}

// newNode names a node's first shard after it: node "a" starts in shard "A".
func newNode(id NodeID) Node {
	return Node{ID: id, Boot: 1, Shard: ShardID(strings.ToUpper(string(id)))}
}

func apply(t testing.TB, s *State, entries ...Entry) *State {
	t.Helper()
	for _, entry := range entries {
		var err error
		if s, err = s.Apply(s.Index+1, entry); err != nil {
			t.Fatalf("%T%+v: %v", entry, entry, err)
		}
	}
	return s
}

// sample has primaries a and b. Replica c of a is in sync; replica d of a is not.
func sample(t testing.TB) *State {
	return apply(t, Alone(newNode("a")),
		AddSlots{"a", set("0-99")}, Join{Node: newNode("b"), Slots: set("100-199")}, Join{Node: newNode("c")}, Join{Node: newNode("d")},
		Replicate{"c", "a"}, Replicate{"d", "a"}, setInSync("A", 0, map[NodeID]Boot{"a": 1, "c": 1}))
}

var startMove = StartJob{ID: "j", Slots: set("0-9"), Source: "a", Target: "b"}

func TestEntriesAreRefusedWithTheirCause(t *testing.T) {
	failOver := promote("A", 1, "c", 1, InSync)
	for _, test := range []struct {
		cause   string
		entries []Entry
	}{
		{"is not in sync", []Entry{promote("A", 1, "d", 1, InSync)}},
		{"is not in sync", []Entry{Announce{Node: "c", Boot: 2}, promote("A", 1, "c", 2, InSync)}},
		{"has restarted or left", []Entry{Announce{Node: "c", Boot: 2}, failOver}},
		{"has not restarted", []Entry{promote("A", 1, "d", 1, MostData)}},
		{"changed since revision 1", []Entry{Revise{"A", 1}, failOver}},
		{"changed since revision 1", []Entry{failOver, setInSync("A", 1, map[NodeID]Boot{"a": 1})}},
		{"has restarted", []Entry{Announce{Node: "a", Boot: 2}, setInSync("A", 1, map[NodeID]Boot{"a": 1})}},
		{"a later start", []Entry{Announce{Node: "a", Boot: 3}, Announce{Node: "a", Boot: 2}}},
		{"already have an owner: 99", []Entry{AddSlots{"b", set("300")}, Join{Node: newNode("e"), Slots: set("99,200")}}},
		{"CLUSTER FORGET it first", []Entry{Join{Node: Node{ID: "c", Boot: 2, Shard: "X"}}}},
		{"Slot 100 is already busy", []Entry{AddSlots{"a", set("100,300")}}},
		{"without assigned slots", []Entry{Replicate{"b", "a"}}},
		{"only replicate a master", []Entry{Replicate{"d", "c"}}},
		{"run CLUSTER FAILOVER", []Entry{Forget{"a", true}}},
		{"move them first", []Entry{Forget{Node: "b"}}},
		{"does not own slots 100", []Entry{StartJob{ID: "k", Slots: set("99-100"), Source: "a", Target: "b"}}},
		{"not a master", []Entry{StartJob{ID: "k", Slots: set("100"), Source: "b", Target: "c"}}},
		{"being moved by migration j", []Entry{startMove, StartJob{ID: "k", Slots: set("9-20"), Source: "a", Target: "b"}}},
		{"being moved by migration j", []Entry{startMove, SetSlot{"a", 3, SlotNode, "b"}}},
		{"node a has not released slot 3", []Entry{SetSlot{"a", 3, SlotNode, "b"}}},
		{"node a has not released slot 3", []Entry{SetSlot{"b", 3, SlotRelease, "b"}}},
		{"only with masters", []Entry{failOver, SetSlot{"a", 3, SlotRelease, "b"}}},
		{"has failed over", []Entry{startMove, failOver, AcceptJob{ID: "j", Attempt: 1}}},
		{"with CLUSTER SETSLOT", []Entry{SetSlot{"a", 3, SlotMigrating, "b"}, startMove}},
		{"has failed over", []Entry{startMove, failOver, CommitJob{ID: "j", Attempt: 1}}},
		{"at attempt 2, not 1", []Entry{startMove, RestartJob{ID: "j", Attempt: 1}, CommitJob{ID: "j", Attempt: 1}}},
		{"already ended", []Entry{startMove, AbortJob{ID: "j"}, CommitJob{ID: "j", Attempt: 1}}},
		{"already ended", []Entry{startMove, CommitJob{ID: "j", Attempt: 1}, AbortJob{ID: "j"}}},
	} {
		last := len(test.entries) - 1
		before := apply(t, sample(t), test.entries[:last]...)
		after, err := before.Apply(99, test.entries[last])
		if !errors.As(err, new(Refusal)) || !strings.Contains(err.Error(), test.cause) || after != before {
			t.Errorf("%+v: error %v, want a refusal with %q and no change", test.entries, err, test.cause)
		}
	}
}

func TestMovesSurviveAFailover(t *testing.T) {
	s := apply(t, sample(t), startMove, SetSlot{"b", 50, SlotImporting, "a"}, SetSlot{"a", 50, SlotMigrating, "b"},
		promote("A", 1, "c", 1, InSync))
	if s.Migrating[50] != "B" || s.Importing[50] != (Import{"A", "B"}) {
		t.Fatalf("marks after the failover: %v, %v", s.Migrating, s.Importing)
	}
	s = apply(t, s, RestartJob{ID: "j", Attempt: 1}, CommitJob{ID: "j", Attempt: 2}, SetSlot{"c", 50, SlotRelease, "b"})
	if got := s.Owners.Of("B"); got != set("0-9,50,100-199") || len(s.Migrating)+len(s.Importing) != 0 {
		t.Fatalf("the target has %v; marks %v, %v", got, s.Migrating, s.Importing)
	}
}

func TestSeedsShapeTheClusterAndReplaceALostNode(t *testing.T) {
	seeded := func(id NodeID, seed string, boot Boot) Node {
		node := newNode(id)
		node.Seed, node.Boot = seed, boot
		return node
	}
	arrange := Arrange{[]string{"w", "x", "y", "z"}, 2}
	s := apply(t, Alone(seeded("a", "w", 1)), Join{Node: seeded("b", "x", 1)}, Join{Node: seeded("c", "y", 1)})
	if _, err := s.Apply(9, arrange); err == nil {
		t.Fatal("arranged before every seed had joined")
	}
	s = apply(t, s, Join{Node: seeded("d", "z", 1)}, arrange, setInSync("A", 0, map[NodeID]Boot{"a": 1, "c": 1}), Join{Node: seeded("e", "w", 2)})
	if s.Owners.Of("B") != set("8192-16383") || !slices.Equal(s.Replicas("A"), []NodeID{"c", "e"}) || s.IsReplaced("a") {
		t.Fatalf("%s", s.Encode())
	}
	if s = apply(t, s, promote("A", 1, "c", 1, InSync)); !s.IsReplaced("a") || s.IsReplaced("e") {
		t.Fatalf("%s", s.Encode())
	}
}

func drawEntry(t *rapid.T, s *State) Entry {
	node := func() NodeID { return rapid.SampledFrom([]NodeID{"a", "b", "c", "d", "e"}).Draw(t, "node") }
	number := func() int { return rapid.IntRange(0, 2).Draw(t, "number") }
	id, slot, job := node(), slots.Slot(100*number()), JobID(fmt.Sprint(number()))
	some := slots.SetOf(slots.Range{First: slot, Last: slot + 1})
	shard, _ := s.ShardOf(id)
	return rapid.SampledFrom([]Entry{
		Join{Node: newNode(id)}, Announce{Node: id, Boot: Boot(number())}, Replicate{id, node()}, Forget{id, true},
		setInSync(shard.ID, shard.Revision, map[NodeID]Boot{shard.Primary: 1, id: 1}), Revise{shard.ID, shard.Revision},
		promote(shard.ID, shard.Revision, id, 1, rapid.SampledFrom([]Grounds{InSync, MostData, LossAccepted}).Draw(t, "grounds")),
		Release{shard.ID, shard.Epoch, shard.Releases, some, ""}, Release{shard.ID, shard.Epoch, shard.Releases, some, node()},
		AddSlots{id, some}, DeleteSlots{some}, SetEpoch{id, 7}, Barrier{},
		SetSlot{id, slot, rapid.SampledFrom([]SlotAction{SlotMigrating, SlotImporting, SlotStable, SlotNode, SlotRelease}).Draw(t, "action"), node()},
		StartJob{ID: job, Slots: some, Source: id, Target: node()}, CommitJob{ID: job, Attempt: number()},
		AcceptJob{ID: job, Attempt: number()}, RestartJob{ID: job, Attempt: number()}, AbortJob{ID: job, Attempt: number()},
	}).Draw(t, "entry")
}

func TestAnyEntriesKeepTheStateSoundAndCanBeRepeated(t *testing.T) {
	start := sample(t)
	rapid.Check(t, func(t *rapid.T) {
		s := start
		for range 25 {
			entry, err := DecodeEntry(EncodeEntry(drawEntry(t, s)))
			if err != nil {
				t.Fatal(err)
			}
			before, index := s.Encode(), s.Index+1
			once, _ := s.Apply(index, entry)
			twice, _ := once.Apply(index, entry)
			if !bytes.Equal(s.Encode(), before) || !bytes.Equal(once.Encode(), twice.Encode()) {
				t.Fatalf("%T%+v changed the old state, or had an effect twice", entry, entry)
			}
			if s, err = DecodeState(once.Encode()); err != nil || s.Owners.Assigned() != once.Owners.Assigned() {
				t.Fatalf("after %T%+v: %v", entry, entry, err)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	s := apply(f, sample(f), startMove, SetSlot{"a", 50, SlotMigrating, "b"})
	f.Add(s.Encode(), EncodeEntry(CommitJob{ID: "j", Attempt: 1}))
	f.Add(s.Encode(), EncodeEntry(setInSync("A", 1, nil)))
	f.Add(s.Encode(), EncodeEntry(Forget{"b", true}))
	f.Add(s.Encode(), EncodeEntry(Join{Node: newNode("e"), Slots: set("300")}))
	for _, kind := range entryKinds {
		f.Add(s.Encode(), EncodeEntry(kind))
	}
	f.Add([]byte(`{"Version":1,"Body":null}`), []byte(`{"Version":2,"Kind":"Barrier"}`))
	f.Fuzz(func(t *testing.T, stateData, entryData []byte) {
		state, stateErr := DecodeState(stateData)
		entry, entryErr := DecodeEntry(entryData)
		if stateErr != nil || entryErr != nil {
			return
		}
		next, _ := state.Apply(state.Index+1, entry)
		if _, err := DecodeState(next.Encode()); err != nil {
			t.Fatalf("after %T%+v: %v", entry, entry, err)
		}
	})
}

func TestVoterChangesKeepAMajorityAndSettle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := &State{Nodes: map[NodeID]Node{}}
		health := map[NodeID]Health{"leader": Alive}
		voters := []NodeID{"leader"}
		s.Nodes["leader"] = Node{Shard: "0"}
		for i := range rapid.IntRange(0, 9).Draw(t, "others") {
			s.Nodes[NodeID(fmt.Sprint(i))] = Node{Shard: ShardID(fmt.Sprint(rapid.IntRange(0, 3).Draw(t, "shard")))}
		}
		live := func(ids []NodeID) int {
			return len(slices.DeleteFunc(slices.Clone(ids), func(id NodeID) bool { return health[id] != Alive }))
		}
		settle := func() {
			for range 20 {
				change, ok := s.NextVoterChange(voters, func(id NodeID) Health { return health[id] })
				if !ok {
					return
				}
				if voters = slices.DeleteFunc(voters, func(id NodeID) bool { return id == change.Node }); change.Votes {
					voters = append(voters, change.Node)
				}
				if 2*live(voters) <= len(voters) {
					t.Fatalf("%+v leaves %v without a live majority", change, voters)
				}
			}
			t.Fatalf("the voters do not settle: %v", voters)
		}

		settle()
		size, all, voting := len(voters), map[ShardID]bool{}, map[ShardID]bool{}
		for id, node := range s.Nodes {
			all[node.Shard] = true
			if slices.Contains(voters, id) {
				voting[node.Shard] = true
			}
		}
		if size%2 == 0 || size < min(5, len(s.Nodes)-1) || size > 5 || len(voting) != min(size, len(all)) {
			t.Fatalf("voters %v of %v", voters, s.Nodes)
		}
		for _, id := range voters[:rapid.IntRange(0, size/2).Draw(t, "failures")] {
			health[id] = Gone
		}
		settle()
		if len(voters) != size || live(voters) != min(size, live(s.NodeIDs())) {
			t.Fatalf("voters %v with health %v", voters, health)
		}
	})
}

func TestJoinCanBeRepeatedAfterACrash(t *testing.T) {
	restarted, s := newNode("c"), sample(t)
	restarted.Boot++
	if apply(t, s, Join{Node: restarted}) != s {
		t.Fatal("the second join changed the state")
	}
}

func TestSoleVoterPassesItsVoteOn(t *testing.T) {
	for _, reason := range []Entry{Forget{Node: "a"}, Replicate{"a", "b"}} {
		s := apply(t, Alone(newNode("a")), Join{Node: newNode("b")}, reason)
		alive := func(NodeID) Health { return Alive }
		first, _ := s.NextVoterChange([]NodeID{"a"}, alive)
		second, _ := s.NextVoterChange([]NodeID{"a", "b"}, alive)
		if first != (VoterChange{"b", true}) || second != (VoterChange{"a", false}) {
			t.Errorf("after %T: changes %+v, %+v", reason, first, second)
		}
	}
}

func TestAReplacedVoterGivesItsVoteToItsSuccessor(t *testing.T) {
	s := apply(t, Alone(newNode("a")), Join{Node: newNode("b")}, Join{Node: newNode("old")}, Join{Node: newNode("new")})
	health := func(id NodeID) Health { return map[NodeID]Health{"old": Replaced}[id] }
	first, _ := s.NextVoterChange([]NodeID{"a", "b", "old"}, health)
	second, _ := s.NextVoterChange([]NodeID{"a", "b"}, health)
	_, more := s.NextVoterChange([]NodeID{"a", "b", "new"}, health)
	if first != (VoterChange{"old", false}) || second != (VoterChange{"new", true}) || more {
		t.Errorf("changes %+v, %+v; more: %v", first, second, more)
	}
}

func setInSync(shard ShardID, revision uint64, members map[NodeID]Boot) SetInSync {
	return SetInSync{Shard: shard, Revision: revision, InSync: members, History: "h"}
}

func promote(shard ShardID, revision uint64, node NodeID, boot Boot, grounds Grounds) Promote {
	return Promote{Shard: shard, Revision: revision, Node: node, Boot: boot, Grounds: grounds, History: "h"}
}

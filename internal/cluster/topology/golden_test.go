package topology

import (
	"reflect"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/slots"
)

var (
	goldenSlots   = slots.SetOf(slots.Range{First: 0, Last: 99}, slots.Range{First: 200, Last: 200})
	goldenAddress = Address{IP: "127.0.0.1", Port: 7001, BusPort: 17001, TLSPort: 7101, Hostname: "a.test", External: "127.0.0.2:7001", Seed: "a:7001"}
	goldenNode    = Node{ID: "a", Boot: 11, Shard: "one", Origin: "first", Address: goldenAddress}
	goldenStart   = StartJob{ID: "job", Slots: goldenSlots, Source: "a", Target: "x", NowMs: 1000}
)

var version1Entries = []Entry{
	Barrier{},
	Join{Node: goldenNode, Slots: goldenSlots},
	Announce{Node: "a", Boot: 11, Address: goldenAddress},
	Replicate{Node: "b", Primary: "a"},
	Forget{Node: "b", DropSlots: true},
	SetEpoch{Node: "a", Epoch: 3},
	Arrange{Seeds: []string{"a:7001", "b:7001"}, Shards: 1},
	SetInSync{Shard: "one", Revision: 4, InSync: map[NodeID]Boot{"a": 11, "b": 12}, History: "h2"},
	Promote{Shard: "one", Revision: 4, Node: "b", Boot: 12, Grounds: InSync, History: "h2"},
	Revise{Shard: "one", Revision: 4},
	AddSlots{Node: "a", Slots: goldenSlots},
	DeleteSlots{Slots: goldenSlots},
	SetSlot{Node: "a", Slot: 7, Action: SlotMigrating, Peer: "x"},
	goldenStart,
	StartJobs{Jobs: []StartJob{goldenStart}},
	AcceptJob{ID: "job", Attempt: 2},
	CommitJob{ID: "job", Attempt: 2, NowMs: 1000},
	RestartJob{ID: "job", Attempt: 2, Reason: "why", NowMs: 1000},
	AbortJob{ID: "job", Attempt: 2, Cancelled: true, Reason: "why", NowMs: 1000},
}

var level2Entries = []Entry{
	Release{Shard: "one", Epoch: 4, Serial: 2, Slots: goldenSlots, To: "x"},
	RaiseLevel{Level: Level2, Ready: map[NodeID]Boot{"a": 11}},
	Join{Node: goldenNode, Slots: goldenSlots, Level: Level2},
	SetInSync{Shard: "one", Revision: 4, InSync: map[NodeID]Boot{"a": 11}, History: "h2", Floor: Mark{InEpoch, 4, 500}},
	Promote{
		Shard: "one", Revision: 4, Node: "b", Boot: 12, Grounds: Proved, History: "h2",
		Keep: []NodeID{"a"}, Data: Mark{InEpoch, 4, 600}, Floor: Mark{InLineage, 2, 500}, NowMs: 1000,
	},
	ClearLosses{Epoch: 5},
	ChangeGlobals{ID: "change", Base: 2, Drop: []GlobalKey{{GlobalOption, "timeout"}}, Set: []Global{
		{GlobalKey: GlobalKey{GlobalUser, "app"}, Value: []byte("on")}, {GlobalKey: OtherLibraries, Removed: true},
	}},
	SweepLibraries{Shard: "one", Revision: 3},
	StartJob{ID: "job", Slots: goldenSlots, Source: "a", Target: "x", NowMs: 1000, MaxBandwidth: 1 << 20},
	LimitJob{ID: "job", MaxBandwidth: 1 << 20},
}

func TestEveryEntryKeepsItsFormat(t *testing.T) {
	pinned := map[reflect.Type]bool{}
	for prefix, entries := range map[string][]Entry{"entry-": version1Entries, "level2-entry-": level2Entries} {
		for _, entry := range entries {
			kind := reflect.TypeOf(entry)
			pinned[kind] = true
			decoded, err := DecodeEntry(golden.Bytes(t, prefix+kind.Name()+".json", EncodeEntry(entry)))
			if err != nil || !reflect.DeepEqual(decoded, entry) {
				t.Errorf("%+v reads back as %+v (%v)", entry, decoded, err)
			}
		}
	}
	for _, kind := range entryKinds {
		if !pinned[reflect.TypeOf(kind)] {
			t.Errorf("%T has no golden file", kind)
		}
	}
}

func TestTheWordsInEntriesStay(t *testing.T) {
	golden.JSON(t, "grounds.json", []Grounds{InSync, MostData, LossAccepted})
	golden.JSON(t, "slot-actions.json", []SlotAction{SlotMigrating, SlotImporting, SlotStable, SlotNode, SlotRelease})
	golden.JSON(t, "job-states.json", []JobState{JobRunning, JobSucceeded, JobFailed, JobCancelled})
}

func TestTheStateKeepsItsFormat(t *testing.T) {
	state := &State{
		Cluster: "cluster", Generation: 2, Index: 30, Epoch: 5,
		Nodes: map[NodeID]Node{"a": goldenNode, "x": {ID: "x", Boot: 13, Shard: "two"}},
		Shards: map[ShardID]Shard{
			"one": {
				ID: "one", Primary: "a", Epoch: 4, Revision: 6, InSync: map[NodeID]Boot{"a": 11},
				Lineage: Lineage{}.with("a", "h1").with("a", ""), Unrecorded: true,
			},
			"two": {ID: "two", Primary: "x", Epoch: 5, InSync: map[NodeID]Boot{"x": 13}},
		},
		Jobs: []Job{{
			ID: "job", Slots: goldenSlots, Source: Side{"one", "a", 4}, Target: Side{"two", "x", 5},
			Attempt: 2, State: JobRunning, Accepted: true, Reason: "why", CreatedMs: 1000, UpdatedMs: 2000,
		}},
		Migrating: map[slots.Slot]ShardID{7: "two"},
		Importing: map[slots.Slot]Import{7: {Source: "one", Target: "two"}},
		Copies:    map[ShardID]slots.Set{"two": goldenSlots},
		Arranged:  true, Forgotten: []NodeID{"gone"},
	}
	state.Owners = state.Owners.Assign(goldenSlots, "one")
	decoded, err := DecodeState(golden.Bytes(t, "state.json", state.Encode()))
	if err != nil || !reflect.DeepEqual(decoded, state) {
		t.Errorf("the state reads back as %+v (%v)", decoded, err)
	}
}

package status

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func healthy() *Report {
	return &Report{From: "a:1", IsCluster: true, Leader: "a:1", Shards: []Shard{{Slots: "0-16383", SlotCount: 16384, Nodes: []Node{
		{ID: "a", Addr: "a:1", Primary: true, InSync: true, Reading: &Reading{Keys: 7, DatasetBytes: 2048}},
		{ID: "b", Addr: "b:1", InSync: true, LagBytes: new(int64(12)), Reading: &Reading{}},
	}}}}
}

func TestProblemsAndChanges(t *testing.T) {
	for name, c := range map[string]struct {
		edit             func(r *Report, primary, replica *Node)
		problem, changes string
	}{
		"nothing": {func(*Report, *Node, *Node) {}, "", ""},
		"primary down": {
			func(_ *Report, primary, _ *Node) { primary.Down = true },
			"a:1 is down, so its 16384 slots are not served. A replica has all", "a:1 went down",
		},
		"no heir": {
			func(_ *Report, primary, replica *Node) { primary.Down, replica.InSync = true, false },
			"a:1 is down, so its 16384 slots are not served. No live replica", "a:1 went down; b:1 is no longer in sync",
		},
		"failover": {
			func(_ *Report, primary, replica *Node) {
				*primary, *replica = *replica, *primary
				primary.Primary, replica.Primary, replica.InSync = true, false, false
			},
			"a:1 is not in sync", "b:1 became a primary; a:1 became a replica of b:1",
		},
		"silent":    {func(_ *Report, _, replica *Node) { replica.ID, replica.Reading = "c", nil }, "b:1 does not answer a:1.", "b:1 joined; b:1 was removed"},
		"no leader": {func(r *Report, _, _ *Node) { r.Leader = "" }, "Raft has no leader", ""},
		"no owner":  {func(r *Report, _, _ *Node) { r.UnownedSlots = 3 }, "3 slots have no owner", ""},
		"failed move": {
			func(r *Report, _, _ *Node) {
				r.Moves = []Move{{SlotCount: 2, From: "a:1", To: "c:1", State: "failed", Reason: "no room"}}
			},
			"The latest move, from a:1 to c:1, failed: no room.", "The move of 2 slots from a:1 to c:1 failed: no room",
		},
	} {
		r := healthy()
		c.edit(r, &r.Shards[0].Nodes[0], &r.Shards[0].Nodes[1])
		r.Diagnose()
		if got := strings.Join(r.Problems, " "); !strings.HasPrefix(got, c.problem) || (got == "") != (c.problem == "") {
			t.Errorf("%s: problems %q", name, got)
		}
		var changes []string
		for _, change := range Changes(healthy(), r) {
			changes = append(changes, change.Text)
		}
		if got := strings.Join(changes, "; "); got != c.changes {
			t.Errorf("%s: changes %q", name, got)
		}
	}
}

func TestText(t *testing.T) {
	r := healthy()
	r.Moves = []Move{{State: "success"}, {Slots: "5", From: "a:1", To: "c:1", State: "running", Progress: Progress{
		Step: "copying", BytesDone: 1, BytesTotal: 2, BytesPerSecond: 1, SecondsLeft: 61, BigKeys: []BigKey{{Name: `"k"`, Type: "hash", Bytes: 2}},
	}}}
	r.Shards[0].Nodes[1].Reading.Troubles = []string{"says \x1b[2J\n"}
	r.Diagnose()
	want := []string{
		"NODE   ROLE     SLOTS    STATE    LAG   KEYS  MEMORY   OPS/S",
		"a:1    primary  0-16383  up       -     7     2.0 KiB  0",
		"  b:1  replica           in sync  12 B  0     0 B      0",
		"", "Moving 5 from a:1 to c:1: copying, 1 B of 2 B, 1 B/s, 1m1s left", `  Big key "k": hash, 2 B`,
		"", "Problem: b:1 says \ufffd[2J\ufffd.", "",
	}
	if got := r.Text(); !slices.Equal(strings.Split(got, "\n"), want) {
		t.Errorf("got\n%s", got)
	}
}

func TestAnEventGetsTheTimeOfItsFirstWitness(t *testing.T) {
	at := func(second int64, text string) Event {
		return Event{At: time.Unix(second, 0), Topic: "role b", Text: text}
	}
	const up, down = "b became a primary", "b became a replica"
	for name, c := range map[string]struct {
		others []Event
		want   int64
	}{
		"nobody else saw it":      {nil, 50},
		"others saw it sooner":    {[]Event{at(21, up), at(20, up)}, 20},
		"others saw it later":     {[]Event{at(51, up)}, 50},
		"it happened twice":       {[]Event{at(10, up), at(20, down), at(30, up)}, 30},
		"only an earlier one did": {[]Event{at(10, up), at(20, down), at(51, up)}, 50},
	} {
		own := []Event{at(50, up), {At: time.Unix(40, 0), Text: "This node started"}}
		Backdate(own, append(c.others, own[0], own[1], Event{At: time.Unix(1, 0), Text: "This node started"}))
		if own[0].At.Unix() != c.want || own[1].At.Unix() != 40 {
			t.Errorf("%s: %v", name, own)
		}
	}
}

func TestANodeWentDownWhenItWasLastHeard(t *testing.T) {
	down := func(noticed, heard int64) Event {
		return Event{At: time.Unix(noticed, 0), HeardAt: time.Unix(heard, 0), Topic: "life a", Text: "a went down"}
	}
	own := []Event{down(20, 15)}
	Backdate(own, []Event{own[0], down(19, 16), down(21, 17), {At: time.Unix(30, 0), Topic: "life a", Text: "a is back"}, down(50, 45)})
	if own[0].At.Unix() != 17 {
		t.Errorf("at second %d", own[0].At.Unix())
	}
}

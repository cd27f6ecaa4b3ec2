package failover

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// The simulator tests safety and progress. These cases are about the choices
// that it cannot judge: which node is best when some loss is unavoidable.
func TestRestartedPrimaryChoosesTheMostData(t *testing.T) {
	at := func(history string, offset int64) *Position {
		return &Position{History: history, Offset: offset, Complete: true, HasKeys: true}
	}
	after := func(previous, history string, offset int64) *Position {
		p := at(history, offset)
		p.Previous = previous
		return p
	}
	logOff := topology.Lineage{"h", "unlogged on primary"}
	blank := &Position{Complete: true}
	damaged := &Position{Offset: 6, Complete: true, Damaged: true, HasKeys: true}
	for name, test := range map[string]struct {
		// member is in the in-sync set and outsider is not. nil is unreachable.
		own, member, outsider *Position
		memberKeptMemory      bool
		justPromoted          bool
		neverPromote          bool
		lineage               topology.Lineage // old, then h, unless given
		heir                  topology.NodeID
		trouble               string
	}{
		"a tie leaves the primary":             {own: at("h", 5), member: at("h", 5), outsider: at("h", 5), heir: "primary"},
		"a member recovered more":              {own: at("h", 5), member: at("h", 6), outsider: at("h", 2), heir: "member"},
		"a member kept its memory":             {own: at("h", 9), member: at("h", 6), outsider: blank, memberKeptMemory: true, trouble: "gives way to replica member"},
		"a member is unreachable":              {own: at("h", 5), outsider: blank, trouble: "may be on node member"},
		"an outsider is unreachable":           {own: at("h", 5), member: blank, heir: "primary"},
		"only the outsider can have data":      {own: blank, member: blank, trouble: "may be on node outsider"},
		"an outsider is not wiped":             {own: blank, member: blank, outsider: at("h", 3), heir: "outsider"},
		"an outsider is ahead of a snapshot":   {own: at("h", 2), member: blank, outsider: at("h", 3), heir: "outsider"},
		"a deposed primary's tail is no data":  {own: at("h", 2), member: blank, outsider: at("old", 9), heir: "primary"},
		"a half-loaded copy counts for naught": {own: at("h", 2), member: &Position{History: "h", Offset: 9}, outsider: blank, memberKeptMemory: true, heir: "primary"},

		"a member has another shard's files":              {own: at("h", 5), member: at("foreign", 900), outsider: blank, heir: "primary"},
		"the primary has another shard's files":           {own: at("foreign", 900), member: at("h", 5), outsider: blank, heir: "member"},
		"another shard's files are no reason to go on":    {own: at("foreign", 900), member: blank, trouble: "may be on node outsider"},
		"a member has an old history's tail":              {own: at("h", 5), member: at("old", 9), outsider: blank, heir: "primary"},
		"a snapshot from before the log, and a member":    {own: at("", 0), member: at("h", 5), outsider: blank, heir: "member"},
		"a snapshot from before the log, and an outsider": {own: at("", 0), member: blank, outsider: at("h", 5), heir: "outsider"},
		"an outsider was copied in a later history":       {own: at("old", 2), member: blank, outsider: at("h", 5), heir: "outsider"},
		"a history too new to be recorded":                {own: after("h", "new", 6), member: blank, outsider: at("h", 9), heir: "primary"},
		"a snapshot too new to be recorded":               {justPromoted: true, own: at("new", 6), member: blank, outsider: at("h", 9), heir: "primary"},
		"an unrecorded history that was given up":         {own: at("h", 5), member: blank, outsider: after("old", "lost", 9), heir: "primary"},
		"a snapshot from after the log stopped":           {lineage: logOff, own: at("", 0), member: blank, outsider: at("h", 9), heir: "primary"},
		"the log has only just started again":             {lineage: logOff, own: at("new", 1), member: blank, outsider: at("h", 9), heir: "primary"},
		"another node's unlogged data":                    {lineage: logOff, own: at("h", 5), member: blank, outsider: at("", 0), heir: "primary"},
		"a first replica brings foreign data":             {lineage: topology.Lineage{}, own: at("", 0), member: blank, outsider: at("foreign", 9), heir: "primary"},
		"a first replica is unreachable":                  {lineage: topology.Lineage{}, own: at("", 0), member: blank, heir: "primary"},

		"a member failed to apply a write": {own: at("h", 2), member: damaged, outsider: blank, memberKeptMemory: true, trouble: "replica member kept its memory but failed"},
		"it has left the set for that":     {own: at("h", 2), member: blank, outsider: damaged, trouble: "replica outsider kept its memory but failed"},
		"a whole member is named first":    {own: blank, member: at("h", 6), outsider: damaged, memberKeptMemory: true, neverPromote: true, trouble: "CLUSTER FAILOVER FORCE"},
		"a member that will not take over": {own: blank, member: at("h", 6), outsider: blank, memberKeptMemory: true, neverPromote: true, trouble: "CLUSTER FAILOVER FORCE"},
	} {
		t.Run(name, func(t *testing.T) {
			boots := map[topology.NodeID]topology.Boot{"primary": 2, "member": 2, "outsider": 1}
			if test.memberKeptMemory {
				boots["member"] = 1
			}
			if test.lineage == nil {
				test.lineage = topology.Lineage{"old", "h"}
			}
			state := &topology.State{Nodes: map[topology.NodeID]topology.Node{}, Shards: map[topology.ShardID]topology.Shard{
				"s": {ID: "s", Primary: "primary", InSync: map[topology.NodeID]topology.Boot{"primary": 1, "member": 1}, Lineage: test.lineage, Unrecorded: test.justPromoted},
			}}
			for id, boot := range boots {
				state.Nodes[id] = topology.Node{ID: id, Boot: boot, Shard: "s"}
			}
			m := NewMember("primary", 2)
			seen := Observation{Timing: Timing{time.Second}, Settled: true, State: state, CanDecide: true, Position: *test.own}
			var effects Effects
			for ; effects.Propose == nil && seen.Now < 3*time.Second; seen.Now += seen.Timing.Beat() {
				for id, position := range map[topology.NodeID]*Position{"member": test.member, "outsider": test.outsider} {
					if position != nil {
						m.Receive(seen.Now, Heartbeat{From: id, Boot: boots[id], Position: *position, NeverPromote: test.neverPromote})
					}
				}
				if effects = m.Step(seen); effects.Role.Duty != Idle {
					t.Fatalf("a restarted primary took duty %d", effects.Role.Duty)
				}
			}
			promote, _ := effects.Propose.(topology.Promote)
			if promote.Node != test.heir || !strings.Contains(effects.Role.Trouble, test.trouble) {
				t.Errorf("proposed %q with trouble %q", promote.Node, effects.Role.Trouble)
			}
		})
	}
}

func TestLineageFollowsThePrimary(t *testing.T) {
	state := topology.Alone(topology.Node{ID: "n", Boot: 1, Shard: "s"})
	m, now := NewMember("n", 1), Instant(0)
	expect := func(history string, want ...string) {
		t.Helper()
		for range 2 {
			now += time.Second
			position := Position{History: history, Complete: true, HasKeys: true}
			entry := m.Step(Observation{Now: now, Timing: Timing{time.Second}, Settled: true, State: state, CanDecide: true, Position: position}).Propose
			if entry == nil {
				break
			}
			var err error
			if state, err = state.Apply(state.Index+1, entry); err != nil {
				t.Fatal(err)
			}
			m.Proposed(true)
		}
		if got := state.Shards["s"].Lineage; !slices.Equal(got, want) {
			t.Fatalf("in history %q the lineage is %q, want %q", history, got, want)
		}
	}
	expect("")
	expect("a", "a")
	expect("", "a", "unlogged on n")
	expect("b", "a", "unlogged on n", "b")
	m = NewMember("n", 2) // announces itself, then is promoted with an old snapshot
	expect("a", "unlogged on n", "b", "a")
	if !state.Shards["s"].Unrecorded {
		t.Error("the history of the new reign counts as recorded")
	}
	want := []string{"unlogged on n", "b", "a"}
	for _, history := range strings.Split("cdefghij", "") {
		want = append(want, history)
		expect(history, want[max(0, len(want)-8):]...)
	}
	if state.Shards["s"].Unrecorded {
		t.Error("the history of the new reign still counts as unrecorded")
	}
}

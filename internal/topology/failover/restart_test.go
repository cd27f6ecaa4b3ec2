package failover

import (
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/topology"
)

// The simulator tests safety and progress. These cases are about the choices
// that it cannot judge: which node is best when some loss is unavoidable.
func TestRestartedPrimaryChoosesTheMostData(t *testing.T) {
	at := func(history string, offset int64) *Position {
		return &Position{History: history, Offset: offset, Complete: true, HasKeys: true}
	}
	blank := &Position{Complete: true}
	for name, test := range map[string]struct {
		// member is in the in-sync set and outsider is not. nil is unreachable.
		own, member, outsider *Position
		memberKeptMemory      bool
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
	} {
		t.Run(name, func(t *testing.T) {
			boots := map[topology.NodeID]topology.Boot{"primary": 2, "member": 2, "outsider": 1}
			if test.memberKeptMemory {
				boots["member"] = 1
			}
			state := &topology.State{Nodes: map[topology.NodeID]topology.Node{}, Shards: map[topology.ShardID]topology.Shard{
				"s": {ID: "s", Primary: "primary", InSync: map[topology.NodeID]topology.Boot{"primary": 1, "member": 1}},
			}}
			for id, boot := range boots {
				state.Nodes[id] = topology.Node{ID: id, Boot: boot, Shard: "s"}
			}
			m := NewMember("primary", 2)
			seen := Observation{Timing: Timing{time.Second}, State: state, CanDecide: true, Position: *test.own}
			var effects Effects
			for ; effects.Propose == nil && seen.Now < 3*time.Second; seen.Now += seen.Timing.Beat() {
				for id, position := range map[topology.NodeID]*Position{"member": test.member, "outsider": test.outsider} {
					if position != nil {
						m.Receive(seen.Now, Heartbeat{From: id, Boot: boots[id], Position: *position})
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

package lab

import (
	"testing"

	"github.com/sluice/sluice/internal/tool/local"
)

func TestAWipeIsSkippedWhileAWipedNodeIsInSyncButHasNotTakenOverItsVote(t *testing.T) {
	rig := &Rig{cluster: &local.Cluster{Nodes: make([]*local.Server, 3)}}
	e := &experiment{Rig: rig, identities: map[string]int{"old": 0, "new": 0, "b": 1, "c": 2}}
	believeIn := func(voters ...string) {
		e.nodes = nil
		for _, id := range []string{"new", "b", "c"} {
			e.nodes = append(e.nodes, &nodeState{run: runState{latest: &sample{id: id, voters: voters}}})
		}
	}
	believeIn("old", "b", "c")
	if e.checkMinority([]int{2}) == nil {
		t.Error("two of three voters may be wiped")
	}
	believeIn("new", "b", "c")
	if err := e.checkMinority([]int{2}); err != nil {
		t.Errorf("once the vote has passed: %v", err)
	}
}

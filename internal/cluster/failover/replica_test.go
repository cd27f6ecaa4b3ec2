package failover

import (
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// inSyncPair is a shard whose primary is p and whose replica is r.
func inSyncPair() *topology.State {
	return &topology.State{
		Nodes: map[topology.NodeID]topology.Node{"p": {ID: "p", Boot: 1, Shard: "s"}, "r": {ID: "r", Boot: 1, Shard: "s"}},
		Shards: map[topology.ShardID]topology.Shard{
			"s": {ID: "s", Primary: "p", Epoch: 1, InSync: map[topology.NodeID]topology.Boot{"p": 1, "r": 1}, Lineage: topology.Lineage{"h"}},
		},
	}
}

func TestADamagedReplicaTakesOverOnlyIfTheLossIsAccepted(t *testing.T) {
	for _, test := range []struct {
		damaged bool
		request Request
		grounds topology.Grounds
	}{
		{false, None, topology.InSync},
		{true, None, ""},
		{true, Force, ""},
		{true, Takeover, topology.LossAccepted},
	} {
		m := NewMember("r", 1)
		seen := Observation{Timing: Timing{time.Second}, Settled: true, State: inSyncPair(), CanDecide: true, Position: Position{Complete: true, Damaged: test.damaged}}
		proposed := m.Step(seen).Propose
		m.Request(test.request)
		for ; proposed == nil && seen.Now < 3*time.Second; seen.Now += seen.Timing.Beat() {
			proposed = m.Step(seen).Propose
		}
		if promote, _ := proposed.(topology.Promote); promote.Grounds != test.grounds {
			t.Errorf("%+v: beside a silent primary it proposed %+v", test, proposed)
		}
	}
}

func TestADamagedReplicaLeavesTheInSyncSet(t *testing.T) {
	m := NewMember("p", 1)
	whole := Position{History: "h", Complete: true}
	seen := Observation{Timing: Timing{time.Second}, Settled: true, State: inSyncPair(), Position: whole, Acked: map[topology.NodeID]int64{"r": 0}}
	m.Step(seen)
	seen.CanDecide = true
	m.Receive(seen.Now, Heartbeat{From: "r", Boot: 1, Epoch: 1, Position: whole})
	if proposed := m.Step(seen).Propose; proposed != nil {
		t.Fatalf("beside a sound replica it proposed %+v", proposed)
	}
	m.Receive(seen.Now, Heartbeat{From: "r", Boot: 1, Epoch: 1, Position: Position{Complete: true, Damaged: true}})
	if change, _ := m.Step(seen).Propose.(topology.SetInSync); len(change.InSync) != 1 {
		t.Errorf("it proposed the set %v", change.InSync)
	}
}

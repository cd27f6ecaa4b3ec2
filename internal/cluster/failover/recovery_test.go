package failover

import (
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// The simulator tests safety and progress. These are the cases that its faults do not reach.
func TestWhenARestartedReplicaLeads(t *testing.T) {
	for name, test := range map[string]struct {
		offset          int64
		vouched         bool
		primaryAnswers  bool // with no data, after a restart
		primaryDown     bool
		recoveryTimeout time.Duration
		grounds         topology.Grounds
		trouble         string
	}{
		"with a voucher":                    {offset: 50, vouched: true, grounds: topology.Proved},
		"with files that miss the floor":    {offset: 49, vouched: true, primaryDown: true, trouble: "may be on node p"},
		"once the primary has less":         {offset: 49, vouched: true, primaryAnswers: true, grounds: topology.MostData},
		"after the user's timeout":          {offset: 50, primaryDown: true, recoveryTimeout: time.Second, grounds: topology.LossAccepted},
		"never for one cut link of its own": {offset: 50, recoveryTimeout: time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			state := inSyncPair()
			shard := state.Shards["s"]
			shard.Floor = topology.Mark{Standing: topology.InEpoch, Epoch: 1, Offset: 50}
			state.Cluster, state.Level, state.Shards["s"] = "c", topology.Level2, shard
			state.Nodes["r"] = topology.Node{ID: "r", Boot: 2, Shard: "s"}
			if test.primaryAnswers {
				state.Nodes["p"] = topology.Node{ID: "p", Boot: 2, Shard: "s"}
			}
			seen := Observation{
				Timing: Timing{time.Second}, State: state, CanDecide: true, Settled: true, Held: test.offset,
				PrimaryDown: test.primaryDown, RecoveryTimeout: test.recoveryTimeout,
				Position: Position{History: state.HistoryPrefix(shard) + "0123", Offset: test.offset, Complete: true, HasKeys: true},
			}
			if test.vouched {
				seen.Vouched = []topology.Boot{1}
			}
			m := NewMember("r", 2)
			var effects Effects
			for ; effects.Propose == nil && seen.Now < 10*time.Second; seen.Now += seen.Timing.Beat() {
				if test.primaryAnswers {
					m.Receive(seen.Now, Heartbeat{From: "p", Boot: 2, Position: Position{Complete: true}, Settled: true, ShardEpoch: 1})
				}
				effects = m.Step(seen)
			}
			promote, _ := effects.Propose.(topology.Promote)
			if promote.Grounds != test.grounds || !strings.Contains(effects.Role.Trouble, test.trouble) {
				t.Errorf("proposed %+v with the trouble %q", effects.Propose, effects.Role.Trouble)
			}
		})
	}
}

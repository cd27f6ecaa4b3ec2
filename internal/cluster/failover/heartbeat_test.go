package failover

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

func TestAShardBeatsLessWhileIdleAndKeepsItsLease(t *testing.T) {
	primary, replica := NewMember("p", 1), NewMember("r", 1)
	seen := Observation{Timing: Timing{time.Second}, Settled: true, State: inSyncPair(), CanDecide: true, Position: Position{History: "h", Complete: true}}
	runSecond := func(bytesPerStep int64) (beats int, leastLease time.Duration) {
		leastLease = Forever
		for end := seen.Now + time.Second; seen.Now < end; seen.Now += time.Millisecond {
			seen.Position.Offset += bytesPerStep
			seen.Acked = map[topology.NodeID]int64{"r": seen.Position.Offset}
			effects := primary.Step(seen)
			if effects.Propose != nil { // before it has heard from the replica
				primary.Proposed(false)
			}
			leastLease = min(leastLease, effects.Role.LeaseUntil-seen.Now)
			for _, beat := range effects.Send {
				replica.Receive(seen.Now, beat)
				beats++
			}
			for _, beat := range replica.Step(seen).Send {
				primary.Receive(seen.Now, beat)
				beats++
			}
		}
		return beats, leastLease
	}
	runSecond(0)
	if beats, lease := runSecond(0); beats != 20 || lease != 125*time.Millisecond {
		t.Errorf("idle: %d heartbeats a second, and a lease as short as %v", beats, lease)
	}
	runSecond(1)
	if beats, lease := runSecond(1); beats != 40 || lease != 175*time.Millisecond {
		t.Errorf("under writes: %d heartbeats a second, and a lease as short as %v", beats, lease)
	}
}

// Whatever heartbeats say, a node leads only where the state names it, and what it proposes leaves a sound state.
func FuzzHeartbeat(f *testing.F) {
	position := Position{History: "h", Offset: 5, Complete: true, HasKeys: true}
	leads, _ := json.Marshal(Heartbeat{From: "p", Boot: 1, Sent: 1, Epoch: 1, Leading: true, Position: position, Request: Leave})
	follows, _ := json.Marshal(Heartbeat{From: "r", Boot: 1, Sent: 1, Epoch: 1, Position: position, Request: Failover, Grant: Grant{1, time.Second}})
	for situation := range uint8(8) {
		f.Add(leads, follows, situation)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, situation uint8) {
		var beats [2]Heartbeat
		if json.Unmarshal(first, &beats[0]) != nil || json.Unmarshal(second, &beats[1]) != nil {
			return
		}
		self, primaryBoot := []topology.NodeID{"p", "r"}[situation&1], topology.Boot(1+situation>>1&1)
		state := &topology.State{
			Nodes: map[topology.NodeID]topology.Node{
				"p": {ID: "p", Boot: primaryBoot, Shard: "s"}, "r": {ID: "r", Boot: 1, Shard: "s"}, "o": {ID: "o", Boot: 1, Shard: "s"},
			},
			Shards: map[topology.ShardID]topology.Shard{
				"s": {ID: "s", Primary: "p", Epoch: 1, InSync: map[topology.NodeID]topology.Boot{"p": 1, "r": 1}, Lineage: topology.Lineage{"h"}},
			},
		}
		m := NewMember(self, state.Nodes[self].Boot)
		seen := Observation{Timing: Timing{time.Second}, Settled: true, CanDecide: true, Position: position, Drained: situation&4 != 0, Acked: map[topology.NodeID]int64{"r": 5, "o": 5}}
		for step := range 12 {
			seen.Now, seen.State = Instant(step*step)*seen.Timing.Beat(), state
			if step < 8 {
				m.Receive(seen.Now, beats[step%2])
			}
			effects := m.Step(seen)
			if effects.Role.Duty == Lead && state.Shards["s"].Primary != self {
				t.Fatalf("%s leads in %+v", self, state.Shards["s"])
			}
			if effects.Propose != nil {
				state, _ = state.Apply(state.Index+1, effects.Propose)
				m.Proposed(true)
			}
		}
		if _, err := topology.DecodeState(state.Encode()); err != nil {
			t.Fatal(err)
		}
	})
}

package gossip

import (
	"maps"
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

func TestOnlyMissingNodesAreSought(t *testing.T) {
	state, seeds := &topology.State{Nodes: map[topology.NodeID]topology.Node{}}, map[string]string{}
	for _, id := range []string{"a", "b", "c"} {
		state.Nodes[topology.NodeID(id)] = topology.Node{Boot: 2, Address: topology.Address{IP: id, BusPort: 1, Seed: id}}
		seeds[id] = "seed-" + id
	}
	alive, earlierRun, dead := sighting{boot: 2, alive: true}, sighting{boot: 1, alive: true}, sighting{boot: 2}
	for _, test := range []struct {
		b, c sighting
		want []string
	}{
		{alive, alive, nil},
		{alive, dead, []string{"c:1", "seed-c"}},
		{earlierRun, alive, []string{"b:1", "seed-b"}},
		{dead, dead, []string{"b:1", "c:1", "seed-a", "seed-b", "seed-c"}},
	} {
		g := Gossip{
			self: bus.Peer{Node: "a"}, nodes: map[topology.NodeID]*sighting{"b": &test.b, "c": &test.c},
			opts: Options{Seeds: seeds, State: func() *topology.State { return state }},
		}
		if got := slices.Sorted(maps.Keys(g.whereToLook())); !slices.Equal(got, test.want) {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestAttemptsGrowRarerUntilTheNodeIsFound(t *testing.T) {
	schedule := retries{}
	var rounds []int
	for round := range 42 {
		missing := map[string]bool{"a": true}
		if round == 39 {
			missing = nil
		}
		if len(schedule.due(missing)) > 0 {
			rounds = append(rounds, round)
		}
	}
	if want := []int{0, 1, 3, 7, 15, 25, 35, 40, 41}; !slices.Equal(rounds, want) {
		t.Errorf("tried in rounds %v, want %v", rounds, want)
	}
}

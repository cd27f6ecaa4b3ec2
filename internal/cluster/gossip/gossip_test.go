package gossip

import (
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// gossiper is a node that keeps its state, and notes what gossip tells it.
type gossiper struct {
	*Gossip
	heard  atomic.Pointer[topology.State]
	behind atomic.Pointer[topology.NodeID]
}

func startGossiper(t *testing.T, id topology.NodeID, state *topology.State) *gossiper {
	address, log := state.Nodes[id].Bus(), slog.New(slog.DiscardHandler)
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	b, err := bus.New(bus.Peer{Cluster: "c", Node: id, Boot: 1, Address: address}, bus.Options{
		Listeners: []net.Listener{listener}, Log: log, Refused: func(topology.NodeID) {},
		Timeout: func() time.Duration { return time.Minute }, LoopbackOnly: func() bool { return true },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	g := &gossiper{}
	g.Gossip, err = Start(Options{
		Bus: b, NodeTimeout: 5 * time.Second, Log: log, Changed: func() {}, Offset: func() int64 { return int64(100 * state.Index) },
		State: func() *topology.State { return state }, Heard: g.heard.Store,
		Behind: func(id topology.NodeID) { g.behind.Store(&id) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { g.Close() })
	b.Serve()
	return g
}

func TestProbesFindTheNodeWithAnOlderState(t *testing.T) {
	var nodes []topology.Node
	for _, id := range []topology.NodeID{"a", "b"} {
		nodes = append(nodes, topology.Node{
			ID: id, Boot: 1, Shard: topology.ShardID(fmt.Sprint("of-", id)),
			Address: topology.Address{IP: "127.0.0.1", Port: 1, BusPort: testkit.Port(t)},
		})
	}
	older, err := topology.Alone(nodes[0]).Regrouped("c", 1).Apply(5, topology.Join{Node: nodes[1]})
	if err != nil {
		t.Fatal(err)
	}
	newer := *older
	newer.Index++
	a, b := startGossiper(t, "a", &newer), startGossiper(t, "b", older)

	testkit.Eventually(t, "each node to have probed the other", func() bool { return a.Report("b").Offset == 500 && b.Report("a").Offset == 600 })
	if behind := a.behind.Load(); behind == nil || *behind != "b" || b.behind.Load() != nil {
		t.Errorf("a found %v behind, and b found %v", behind, b.behind.Load())
	}
	testkit.Eventually(t, "the joining to bring the state", func() bool { return b.heard.Load() != nil && b.heard.Load().Index == newer.Index })
}

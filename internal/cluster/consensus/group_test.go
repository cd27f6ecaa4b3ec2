package consensus

import (
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/testkit"
)

const nodeTimeout = 400 * time.Millisecond

type member struct {
	*Group
	node  topology.Node
	disk  faultyDisk
	close func()
}

func allAlive(topology.NodeID) topology.Health { return topology.Alive }

// startGroup returns the members of a group once three of them vote.
func startGroup(t *testing.T, ids ...topology.NodeID) []*member {
	var members []*member
	var state *topology.State
	for _, id := range ids {
		node := topology.Node{ID: id, Boot: 1, Shard: topology.ShardID(id), Address: topology.Address{IP: "127.0.0.1", Port: 1, BusPort: testkit.Port(t)}}
		members = append(members, &member{node: node})
		if state == nil {
			state = topology.Alone(node).Regrouped("c", 1)
			continue
		}
		var err error
		state, err = state.Apply(state.Index+1, topology.Join{Node: node, Level: topology.NewestLevel})
		must(t, err)
	}
	for i, m := range members {
		m.start(t, state, i == 0)
	}
	testkit.Eventually(t, "three voters", func() bool {
		reconcile(t, members)
		return !slices.ContainsFunc(members, func(m *member) bool { return len(m.Voters()) != 3 })
	})
	return members
}

func (m *member) start(t *testing.T, state *topology.State, founds bool) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	listener, err := net.Listen("tcp", m.node.Bus())
	must(t, err)
	b, err := bus.New(bus.Peer{Cluster: "c", Node: m.node.ID, Boot: 1}, bus.Options{
		Listeners: []net.Listener{listener}, Log: log, Refused: func(topology.NodeID) {},
		Timeout: func() time.Duration { return time.Minute }, LoopbackOnly: func() bool { return true },
	})
	must(t, err)
	for id, node := range state.Nodes {
		b.Learn(bus.Peer{Cluster: "c", Node: id, Boot: 1, Address: node.Bus()})
	}
	b.Serve()
	if founds {
		must(t, Found(dir, m.node.ID, state, log))
	}
	m.Group, err = Open(Options{
		Dir: dir, Self: m.node.ID, Generation: 1, Bus: b, NodeTimeout: nodeTimeout, Log: log,
		Committed: func(*topology.State) {}, LeaderChanged: func() {}, beforeCommit: m.disk.commit,
	})
	must(t, err)
	m.close = sync.OnceFunc(func() {
		m.disk.hung.Store(false)
		b.Close()
		must(t, m.Close())
	})
	t.Cleanup(m.close)
}

func reconcile(t *testing.T, members []*member) {
	for _, m := range members {
		m.Reconcile(t.Context(), allAlive)
	}
}

func (m *member) awaitCommit(t *testing.T) {
	t.Helper()
	testkit.EventuallyNoError(t, "an entry to commit", func() error {
		_, err := m.Propose(t.Context(), topology.Barrier{})
		return err
	})
}

func splitLeader(t *testing.T, members []*member) (leader *member, others []*member) {
	at := -1
	testkit.Eventually(t, "a leader", func() bool {
		at = slices.IndexFunc(members, func(m *member) bool { return m.Leader() == m.node.ID })
		return at >= 0
	})
	return members[at], slices.Delete(slices.Clone(members), at, at+1)
}

func TestAWriteMayTakeLongerThanTheElectionTimeout(t *testing.T) {
	t.Parallel()
	leader, others := splitLeader(t, startGroup(t, "a", "b", "c"))
	for _, m := range others {
		m.disk.delay.Store(int64(3 * m.opts.electionTimeout()))
	}
	leader.close()
	for _, m := range others {
		m.awaitCommit(t)
	}
}

// The slow node lacks the leader's latest entry, so no election can make it the leader.
func TestAQuickLeaderCommitsThroughOneSlowFollower(t *testing.T) {
	t.Parallel()
	leader, others := splitLeader(t, startGroup(t, "a", "b", "c"))
	others[0].disk.delay.Store(int64(5 * leader.opts.electionTimeout()))
	others[1].close()
	before := leader.raft.CurrentTerm()
	leader.awaitCommit(t)
	// Two or three are usual. A leader that never learns to wait needs dozens, and luck.
	if elections := leader.raft.CurrentTerm() - before; elections > 10 {
		t.Errorf("the commit took %d elections", elections)
	}
}

func TestALeaderWithABadDiskIsReplacedAndReturns(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"full", "hung"} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			sick, others := splitLeader(t, startGroup(t, "a", "b", "c"))
			sick.disk.full.Store(fault == "full")
			sick.disk.hung.Store(fault == "hung")
			others[0].awaitCommit(t)
			testkit.Eventually(t, "the trouble to show", func() bool { return sick.DiskTrouble() != nil && sick.Leader() == "" })
			testkit.EventuallyNoError(t, "the sick node to commit through a peer", func() error {
				_, err := sick.ProposeThrough(t.Context(), others[1].node.ID, topology.Barrier{})
				return err
			})

			sick.disk.full.Store(false)
			sick.disk.hung.Store(false)
			others[0].close()
			sick.awaitCommit(t)
		})
	}
}

func TestAVoterThatCannotWriteLosesItsVoteToASpare(t *testing.T) {
	t.Parallel()
	members := startGroup(t, "a", "b", "c", "d")
	leader, others := splitLeader(t, members)
	sick := others[slices.IndexFunc(others, func(m *member) bool { return slices.Contains(leader.Voters(), m.node.ID) })]
	sick.disk.full.Store(true)
	leader.awaitCommit(t)
	testkit.Eventually(t, "the vote to move", func() bool {
		reconcile(t, members)
		return len(leader.Voters()) == 3 && !slices.Contains(leader.Voters(), sick.node.ID)
	})
}

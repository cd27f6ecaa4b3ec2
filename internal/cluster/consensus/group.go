// Package consensus runs the topology state machine on hashicorp/raft, with its
// log in bolt and its traffic on the bus.
//
// Every node is in the group, so that each knows the leader and can be given a
// vote without catching up first. Only a few vote. A group always starts from a
// snapshot, whether the cluster is being founded or recovered.
package consensus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	snapshotsKept = 2
	// The state is small, so snapshots are cheap and the log stays short.
	entriesPerSnapshot = 1024
)

// Options configure a node's part in a group.
type Options struct {
	// Dir holds this group's log and snapshots, and nothing else.
	Dir        string
	Self       topology.NodeID
	Generation uint64
	Bus        *bus.Bus
	// NodeTimeout is cluster-node-timeout, from which Raft's timeouts follow.
	NodeTimeout time.Duration
	// Committed is given states as they are learned, not always in order.
	Committed func(*topology.State)
	// LeaderChanged must not block.
	LeaderChanged func()
	Log           *slog.Logger

	// beforeCommit lets tests delay or fail each write to the disk.
	beforeCommit func() error
}

// Group is one node's part in a Raft group.
type Group struct {
	opts      Options
	raft      *raft.Raft
	machine   *machine
	transport *transport
	store     *store
	timing    *timing
	ctx       context.Context
	stop      context.CancelFunc
	work      sync.WaitGroup

	mu      sync.Mutex
	term    context.Context // ends when the leader changes
	endTerm context.CancelFunc
}

// Found prepares dir for a new group that starts from state, with self as its
// only voter.
func Found(dir string, self topology.NodeID, state *topology.State, log *slog.Logger) error {
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, snapshotsKept, raftLogger(log))
	if err != nil {
		return err
	}
	alone := raft.Configuration{Servers: []raft.Server{{Suffrage: raft.Voter, ID: raft.ServerID(self), Address: raft.ServerAddress(self)}}}
	_, peerEncoder := raft.NewInmemTransport(raft.ServerAddress(self))
	sink, err := snapshots.Create(raft.SnapshotVersionMax, state.Index, 1, alone, 1, peerEncoder)
	if err != nil {
		return err
	}
	return snapshot{state}.Persist(sink)
}

// Open takes part in a group. With an empty directory, the node waits for the
// leader to send it the state.
func Open(opts Options) (*Group, error) {
	logger := raftLogger(opts.Log)
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(opts.Dir, snapshotsKept, logger)
	if err != nil {
		return nil, err
	}
	g := &Group{opts: opts, timing: &timing{opts: opts}, machine: &machine{committed: opts.Committed}}
	g.ctx, g.stop = context.WithCancel(context.Background())
	if g.store, err = openStore(g.ctx, opts, g.timing.wrote); err != nil {
		g.stop()
		return nil, err
	}
	g.term, g.endTerm = context.WithCancel(g.ctx)
	g.transport = newTransport(g.ctx, opts, g.store, g.timing, logger)

	config := raft.DefaultConfig()
	config.LocalID, config.Logger, config.NoLegacyTelemetry = raft.ServerID(opts.Self), logger, true
	timeout := opts.electionTimeout()
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
	// Followers seldom need to hear of commits from Raft: the leader sends them each new state.
	config.CommitTimeout = time.Second
	config.SnapshotThreshold, config.TrailingLogs = entriesPerSnapshot, entriesPerSnapshot
	config.ShutdownOnRemove = false
	if g.raft, err = raft.NewRaft(config, g.machine, g.store, g.store, snapshots, g.transport); err != nil {
		g.stop()
		return nil, errors.Join(fmt.Errorf("reading %s: %w", opts.Dir, err), g.transport.Close(), g.store.close())
	}
	g.transport.raft.Store(g.raft)
	g.timing.attach(g.raft)
	g.raft.RegisterObserver(raft.NewObserver(nil, false, g.observe))
	opts.Bus.Handle(proposalKind(opts.Generation), func(conn *bus.Conn) { g.serveProposal(conn, g.commit) })
	opts.Bus.Handle(relayKind(opts.Generation), func(conn *bus.Conn) { g.serveProposal(conn, g.Propose) })
	if slices.Equal(g.Voters(), []topology.NodeID{opts.Self}) {
		g.Campaign()
	}
	return g, nil
}

// Close leaves the group's files as they are.
func (g *Group) Close() error {
	g.opts.Bus.Handle(proposalKind(g.opts.Generation), nil)
	g.opts.Bus.Handle(relayKind(g.opts.Generation), nil)
	g.mu.Lock()
	g.stop()
	g.mu.Unlock()
	err := g.raft.Shutdown().Error()
	g.work.Wait()
	g.transport.work.Wait()
	return errors.Join(err, g.store.close())
}

// observe runs on Raft's goroutines. As a filter it sees every event, where a
// channel could drop one.
func (g *Group) observe(event *raft.Observation) bool {
	if news, ok := event.Data.(raft.LeaderObservation); ok {
		g.transport.followers.forget()
		if news.LeaderID != "" {
			g.timing.leaderFound()
		}
		g.mu.Lock()
		g.endTerm()
		g.term, g.endTerm = context.WithCancel(g.ctx)
		if term := g.term; term.Err() == nil && news.LeaderID == raft.ServerID(g.opts.Self) {
			g.work.Go(func() { g.promptHeartbeats(term) })
		}
		g.mu.Unlock()
		g.opts.LeaderChanged()
	}
	return false
}

// DiskTrouble says why this node cannot write its log, if it cannot.
func (g *Group) DiskTrouble() error { return g.store.trouble() }

// Leader returns the leader, or "" while this node hears from none.
func (g *Group) Leader() topology.NodeID {
	if g.DiskTrouble() != nil {
		return "" // Raft stands still, and does not learn of a new one
	}
	_, id := g.raft.LeaderWithID()
	return topology.NodeID(id)
}

// Voters returns the nodes that vote, as far as this node knows, in order.
func (g *Group) Voters() []topology.NodeID {
	var voters []topology.NodeID
	for _, server := range g.raft.GetConfiguration().Configuration().Servers {
		if server.Suffrage == raft.Voter {
			voters = append(voters, topology.NodeID(server.ID))
		}
	}
	slices.Sort(voters)
	return voters
}

// Campaign starts an election now, for a voter that knows there is no leader
// and need not wait out the silence. Should it lose, the usual timers run.
func (g *Group) Campaign() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() == nil {
		g.work.Go(g.transport.timeOutNow)
	}
}

package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/consensus"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/gossip"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/replication"
)

// Options are fixed for the life of an Agent.
type Options struct {
	Config *config.Live
	// Dir holds the node's identity, its copy of the state and its Raft log.
	Dir string
	// Listeners are those of the bus. The agent closes them.
	Listeners []net.Listener
	// TLSClient and TLSServer are set under tls-cluster.
	TLSClient, TLSServer *tls.Config
	Replication          *replication.Node
	// HasKeys reports whether the node holds any key. It must not block.
	HasKeys func() bool
	// DiskFault returns why the node's disk makes it refuse writes, or "". It must not block.
	DiskFault func() string
	// SetAside saves the node's data in a file of that name, and returns its path.
	SetAside func(ctx context.Context, name string) (path string, err error)
	Log      *slog.Logger
}

// Agent is one node's part in a cluster.
type Agent struct {
	opts    Options
	store   store
	bus     *bus.Bus
	driver  *driver
	voucher Voucher
	ctx     context.Context
	stop    context.CancelFunc
	work    sync.WaitGroup

	view    atomic.Pointer[View]
	ip      atomic.Pointer[string] // this node's address as others see it
	seed    atomic.Pointer[string] // the seed that leads to this node
	started atomic.Bool
	joining atomic.Bool
	crashes crashes
	relay   relay

	savedGlobals atomic.Uint64

	// membership is held, across disk and network, to join, found or leave a
	// cluster, to write the state file, and for changes while the node is alone.
	membership sync.Mutex
	generation uint64                          // of group
	group      atomic.Pointer[consensus.Group] // nil while alone
	gossip     atomic.Pointer[gossip.Gossip]   // nil while alone

	// publishing orders changes to view. Nothing slow is done under it.
	publishing sync.Mutex
}

// New reads the node's identity and state from its directory, or makes them.
// The agent can then be asked for its View and given bus handlers, but writes
// and does nothing until Start. It must be closed.
func New(opts Options) (*Agent, error) {
	a := &Agent{opts: opts, store: store{opts.Dir}}
	a.ctx, a.stop = context.WithCancel(context.Background())
	a.driver, a.voucher.agent = newDriver(a), a
	self, state, err := a.restore()
	if err == nil {
		a.bus, err = bus.New(bus.Peer{}, bus.Options{
			Listeners: opts.Listeners, Secret: opts.Config.Get().ClusterSecret,
			TLSClient: opts.TLSClient, TLSServer: opts.TLSServer,
			Timeout: a.nodeTimeout, LoopbackOnly: a.loopbackOnly, Refused: a.refused, Log: opts.Log,
		})
	}
	if err != nil {
		for _, listener := range opts.Listeners {
			listener.Close()
		}
		return nil, err
	}
	a.become(self, state)
	a.joining.Store(state.Cluster == "" && len(opts.Config.Get().ClusterSeeds) > 0)
	opts.Config.OnChange(func(old, next *config.Config) error {
		if old.ClusterLevelLimit != next.ClusterLevelLimit {
			a.republish()
		}
		return nil
	})
	return a, nil
}

// Start takes part in the cluster. The node must hold the lock on its directory,
// and have loaded its data.
func (a *Agent) Start() error {
	if err := a.store.prepare(); err != nil {
		return err
	}
	saved := a.View().State // a newer one can arrive as soon as the bus is served
	if err := a.Save(); err != nil {
		return err
	}
	a.voucher.open()
	a.bus.Handle(bus.Meet, a.serveMeet)
	a.bus.Receive(stateKind, a.receiveState)
	a.bus.Receive(whoLeadsKind, a.answerWhoLeads)
	a.bus.Receive(leaderKind, a.receiveLeader)
	a.bus.Receive(heartbeatKind, a.driver.receive)
	a.membership.Lock()
	a.bus.Serve()
	err := a.attachLocked()
	a.membership.Unlock()
	if err != nil {
		return err
	}
	view := a.View()
	a.opts.Log.Info("started in cluster mode", "node", view.Self, "cluster", view.Cluster, "bus", a.opts.Listeners[0].Addr().String())
	for _, loop := range []func(){a.driver.run, a.spreadState, func() { a.keepState(saved) }, a.tendMembers, a.raiseLevel, a.formFromSeeds, a.seekRelay} {
		a.work.Go(loop)
	}
	a.driver.settle()
	a.started.Store(true)
	return nil
}

// Close stops the agent. Call HandOver first for a planned stop.
func (a *Agent) Close() error {
	a.publishing.Lock()
	a.stop()
	a.publishing.Unlock()
	a.bus.Close()
	a.work.Wait()
	a.membership.Lock()
	defer a.membership.Unlock()
	if !a.Started() {
		return a.detachLocked()
	}
	return errors.Join(a.detachLocked(), a.saveLocked())
}

// Started reports whether the node has taken its first role.
func (a *Agent) Started() bool { return a.started.Load() }

// Save writes the state that the node knows to its directory now.
func (a *Agent) Save() error {
	a.membership.Lock()
	defer a.membership.Unlock()
	return a.saveLocked()
}

// Bus returns the bus, on which other parts of the node may add kinds of their own.
func (a *Agent) Bus() *bus.Bus { return a.bus }

// Broadcast queues a message for every other node, as by bus.Send.
func (a *Agent) Broadcast(kind bus.Kind, payload []byte) {
	view := a.View()
	for id := range view.Nodes {
		if id != view.Self {
			a.bus.Send(id, kind, payload)
		}
	}
}

// Leader returns the Raft leader, or "" while this node hears from none, directly or
// through one peer. A node on its own is its own leader.
func (a *Agent) Leader() topology.NodeID {
	if group := a.group.Load(); group != nil {
		if leader := group.Leader(); leader != "" {
			return leader
		}
		return a.relay.current().leader
	}
	if view := a.View(); view.Cluster == "" {
		return view.Self
	}
	return ""
}

// RaftDiskTrouble says why this node cannot write its Raft log, if it cannot.
func (a *Agent) RaftDiskTrouble() error {
	if group := a.group.Load(); group != nil {
		return group.DiskTrouble()
	}
	return nil
}

// Voters returns the nodes that vote in Raft.
func (a *Agent) Voters() []topology.NodeID {
	if group := a.group.Load(); group != nil {
		return group.Voters()
	}
	return []topology.NodeID{a.View().Self}
}

// Report returns what gossip knows about a node.
func (a *Agent) Report(id topology.NodeID) gossip.Report {
	if g := a.gossip.Load(); g != nil && id != a.View().Self {
		return g.Report(id)
	}
	return gossip.Report{Offset: a.offset()}
}

// IsDown reports whether a node has stopped answering.
func (a *Agent) IsDown(id topology.NodeID) bool {
	g := a.gossip.Load()
	return g != nil && !g.Report(id).DownSince.IsZero()
}

func (a *Agent) offset() int64 { return a.opts.Replication.Log().Position().Offset }

func (a *Agent) nodeTimeout() time.Duration { return a.opts.Config.Get().ClusterNodeTimeout }

func (a *Agent) timing() failover.Timing { return failover.Timing{NodeTimeout: a.nodeTimeout()} }

// loopbackOnly is protected mode. A client password does not lift it, since
// nothing on the bus asks for one.
func (a *Agent) loopbackOnly() bool {
	c := a.opts.Config.Get()
	return c.ProtectedMode && !c.HasBusSecret()
}

// IsBusExposed reports whether a node on another machine could join without any proof.
func (a *Agent) IsBusExposed() bool {
	c := a.opts.Config.Get()
	return !c.HasBusSecret() && !c.ProtectedMode && slices.ContainsFunc(a.opts.Listeners, func(l net.Listener) bool { return !listenerAddress(l).IP.IsLoopback() })
}

// spawn runs a job that Close waits for, unless Close has begun.
func (a *Agent) spawn(job func()) {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	if a.ctx.Err() == nil {
		a.work.Go(job)
	}
}

// bounded returns a context that also ends after limit, or with the agent.
func (a *Agent) bounded(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	detach := context.AfterFunc(a.ctx, cancel)
	return ctx, func() { detach(); cancel() }
}

// pause waits for a duration or a signal, and reports false if ctx ended first.
func pause(ctx context.Context, duration time.Duration, signal <-chan struct{}) bool {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-signal:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

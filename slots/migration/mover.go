package migration

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

// Options are the parts of the node that a Mover works with.
type Options struct {
	// Agent is nil outside cluster mode. The Mover then only replays logs and keeps drafts.
	Agent       *cluster.Agent
	Keys        *keyspace.Keyspace
	Commands    *command.Dispatcher
	Replication *replication.Node
	Config      *config.Live
	// FlushAOF returns once the changes so far are on disk, if there is an AOF.
	FlushAOF func(context.Context) error
	// Save writes a snapshot that is no older than the call.
	Save   func(context.Context) error
	Logger *slog.Logger
}

// Mover is one node's part in the cluster's migrations.
type Mover struct {
	opts Options
	// ctx ends the work. Slots whose fate is unknown stay held until closed is closed.
	ctx    context.Context
	stop   context.CancelFunc
	closed chan struct{}
	work   sync.WaitGroup

	throttles throttles
	bandwidth bandwidth
	pause     breakpoint
	drafts    openDrafts
	doubts    doubts
	barred    barredClients
	saves     sharedSaves
	// inquiryFailure is why the latest questions left keys in doubt, or nil.
	inquiryFailure atomic.Pointer[error]

	// mu guards the rest, and is held briefly. It comes before slot locks.
	mu       sync.Mutex
	attempts []*attempt
	// changed is closed and replaced when an attempt starts or ends.
	changed chan struct{}
	records map[topology.JobID]*record
	hidden  slots.Set
}

// New returns a Mover that works until ctx ends, and adds the commands that moves
// put into the change log to the dispatcher. The Mover must be closed.
func New(ctx context.Context, opts Options) *Mover {
	m := &Mover{opts: opts, closed: make(chan struct{}), changed: make(chan struct{}), records: map[topology.JobID]*record{}}
	m.drafts.usedAt = map[string]time.Time{}
	m.doubts.bySlot, m.doubts.changed = map[slots.Slot]*doubt{}, make(chan struct{})
	m.barred.upTo = map[slots.Slot]uint64{}
	m.saves.turn = make(chan struct{}, 1)
	m.ctx, m.stop = context.WithCancel(ctx)
	opts.Commands.Register(m.loggedCommands()...)
	opts.Commands.Guards = append(opts.Commands.Guards, m.awaitSlot)
	if opts.Agent == nil {
		opts.Commands.Refusals = append(opts.Commands.Refusals, m.refuseWhileStaged)
		return m
	}
	opts.Commands.Guards = append(opts.Commands.Guards, m.throttles.guard)
	opts.Commands.Router = router{m, opts.Commands.Router}
	m.hideCopies()
	return m
}

// Start takes up the node's part in every job, now and later.
func (m *Mover) Start() {
	m.work.Go(m.sweepDrafts)
	if m.opts.Agent == nil {
		return
	}
	m.opts.Agent.Bus().Handle(streamKind, m.acceptStream)
	m.opts.Agent.Bus().Handle(releaseKind, m.acceptRelease)
	m.opts.Agent.Bus().Handle(errandKind, m.acceptErrand)
	m.work.Go(func() { m.follow(m.reconcile) })
	m.work.Go(func() { m.follow(func(*cluster.View) { m.sweep() }) })
	m.work.Go(m.resolveDoubts)
}

// Close waits for the work to end. It lets go of held slots whatever has become
// of them, so the node must have stopped serving clients.
func (m *Mover) Close() {
	m.stop()
	close(m.closed)
	m.work.Wait()
}

// follow calls act at every change of the view or of the attempts.
func (m *Mover) follow(act func(*cluster.View)) {
	for m.ctx.Err() == nil {
		view, changed := m.opts.Agent.View(), m.nextChange()
		act(view)
		select {
		case <-view.Changed:
		case <-changed:
		case <-m.ctx.Done():
		}
	}
}

func (m *Mover) nextChange() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.changed
}

func (m *Mover) announceLocked() {
	close(m.changed)
	m.changed = make(chan struct{})
}

// reconcile starts the attempts that are this node's to run. One waits for its
// predecessor on the same slots, which may still be writing to them.
func (m *Mover) reconcile(view *cluster.View) {
	m.hideCopies()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.forgetOldJobsLocked(view)
	for _, job := range view.Jobs {
		involved := job.Source.Shard == view.Shard.ID || job.Target.Shard == view.Shard.ID
		if job.State != topology.JobRunning || !view.Leading || !involved || m.busyLocked(job.Slots) {
			continue
		}
		a := m.newAttemptLocked(job, view)
		m.attempts = append(m.attempts, a)
		m.announceLocked()
		m.work.Go(func() {
			a.run()
			m.mu.Lock()
			defer m.mu.Unlock()
			m.attempts = slices.DeleteFunc(m.attempts, func(other *attempt) bool { return other == a })
			m.announceLocked()
		})
	}
}

func (m *Mover) busyLocked(set slots.Set) bool {
	return slices.ContainsFunc(m.attempts, func(a *attempt) bool { return !a.job.Slots.Intersect(set).IsEmpty() })
}

// beingImported returns the slots of the attempts in which this node is the target.
func (m *Mover) beingImported() (set slots.Set) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, a := range m.attempts {
		if !a.exports {
			set = set.Union(a.job.Slots)
		}
	}
	return set
}

// awaitAttempts waits until accept, which runs under mu, is content.
func (m *Mover) awaitAttempts(ctx context.Context, accept func() bool) error {
	for {
		m.mu.Lock()
		accepted, changed := accept(), m.changed
		m.mu.Unlock()
		if accepted {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// acceptStream hands a source's stream to the attempt that expects it.
func (m *Mover) acceptStream(conn *bus.Conn) {
	ctx, cancel := context.WithTimeout(conn.Context(), m.silenceLimit())
	defer cancel()
	hello, err := bus.ReadJSON[hello](patientReader{ctx, conn, m.silenceLimit})
	if err != nil {
		return
	}
	if hello.Version != firstStreamVersion && hello.Version != streamVersion {
		_ = bus.WriteJSON(conn, welcome{Refusal: versionMismatch(hello.Version)}) // a source that misses this tries again
		return
	}
	var expecting *attempt
	err = m.awaitAttempts(ctx, func() bool {
		for _, a := range m.attempts {
			if !a.exports && a.job.ID == hello.Job && a.job.Attempt == hello.Attempt && a.job.Source.Primary == conn.Peer.Node {
				expecting = a
			}
		}
		return expecting != nil
	})
	if err != nil {
		return
	}
	select {
	case expecting.streams <- arrival{conn, hello}:
		<-conn.Context().Done()
	case <-ctx.Done():
	}
}

func (m *Mover) nodeTimeout() time.Duration { return m.opts.Config.Get().ClusterNodeTimeout }

// silenceLimit is how long a stream may carry nothing, heartbeats included. It
// leaves a failover the time to end the attempt with a better reason.
func (m *Mover) silenceLimit() time.Duration { return max(3*m.nodeTimeout(), 3*time.Second) }

// patience is how long the two primaries may take to find each other.
func (m *Mover) patience() time.Duration { return max(10*m.nodeTimeout(), 10*time.Second) }

package replication

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

var errClosed = errors.New("replication has shut down")

// Node is one server's part in replication. It starts idle: it neither leads nor
// follows, and refuses writes and replicas, until Promote or Follow.
type Node struct {
	store            Store
	logger           *slog.Logger
	dial             func(ctx context.Context, addr string) (net.Conn, error)
	onRole           func(primaryAddr string)
	awaitWriters     func(ctx context.Context) error
	interruptReaders func()
	checkRoom        func() error
	log              *Log
	gate             *Gate
	settings         atomic.Pointer[Settings]
	refusals         atomic.Pointer[refusals] // nil while nothing is refused
	pauses           atomic.Int32
	counters         counters
	// progress is notified when a replica acknowledges, comes or goes.
	progress signal
	// ackWanted passes a primary's request for an acknowledgement from the replay to the link.
	ackWanted chan struct{}
	// replay changes only on the upstream's goroutine, or while there is none.
	replay   atomic.Pointer[replay]
	appliers sync.WaitGroup

	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	// roleMu orders role changes, which may take a while. It comes before the others.
	roleMu sync.Mutex
	// applyMu is held by a replica from changing its data until its log says so,
	// and read-held for a cut. It comes before the store's locks.
	applyMu sync.RWMutex

	// mu guards the rest, and is held briefly. It comes before Log.mu.
	mu       sync.Mutex
	primary  bool
	token    string
	upstream *upstream // the latest, which may have been stopped
	links    []*link
	emptied  bool // flushed to make room for a full sync that has not finished
	damaged  bool // a change from the primary has failed, and no full sync has mended that
	inSync   InSync
	// unresumable lists the required replicas that have asked for a full sync.
	unresumable []string
	failover    *failover
	lastPing    time.Time // in the future while pings are put off
}

// New returns an idle Node. It must be closed.
func New(options Options, settings Settings) *Node {
	n := &Node{
		store: options.Store, logger: cmp.Or(options.Logger, slog.Default()), dial: options.Dial,
		log: newLog(), ackWanted: make(chan struct{}, 1), lastPing: time.Now(),
	}
	if n.dial == nil {
		n.dial = func(ctx context.Context, addr string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", addr)
		}
	}
	if n.onRole = options.OnRole; n.onRole == nil {
		n.onRole = func(string) {}
	}
	if n.awaitWriters = options.AwaitWriters; n.awaitWriters == nil {
		n.awaitWriters = func(context.Context) error { return nil }
	}
	if n.interruptReaders = options.InterruptReaders; n.interruptReaders == nil {
		n.interruptReaders = func() {}
	}
	if n.checkRoom = options.CheckRoom; n.checkRoom == nil {
		n.checkRoom = func() error { return nil }
	}
	n.gate = n.log.gate
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.Configure(settings)
	spiller := &spiller{log: n.log, dir: func() string { return n.settings.Load().Dir }}
	n.workers.Go(func() { spiller.run(n.ctx, n.logger) })
	n.workers.Go(n.keepHouse)
	return n
}

// Log returns the change log.
func (n *Node) Log() *Log { return n.log }

// Gate returns the gate that replies pass through.
func (n *Node) Gate() *Gate { return n.gate }

// Configure replaces the settings.
func (n *Node) Configure(s Settings) {
	s.BacklogBytes = max(s.BacklogBytes, 16<<10)
	s.BufferBytes = cmp.Or(s.BufferBytes, DefaultBufferBytes)
	s.Timeout = cmp.Or(s.Timeout, time.Minute)
	s.PingPeriod = cmp.Or(s.PingPeriod, 10*time.Second)
	n.settings.Store(&s)
	n.log.setLimits(logLimits{backlogBytes: s.BacklogBytes, bufferBytes: s.BufferBytes, spillBytes: s.SpillBytes})
	n.update(n.demandCopiesLocked)
}

// update makes a change under mu, and brings what is derived from it up to date.
func (n *Node) update(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	n.refusals.Store(n.refusalsLocked())
	n.progress.notify()
}

// Restore says which position the data loaded at the start has. Call it before
// any cut or role change. A position that lags what replicas received is safe.
func (n *Node) Restore(p Position) { n.log.restart(p) }

// Cut returns the exact position of a snapshot, on a primary or a replica. The
// function freeze takes the snapshot, and calls atCut as Store.Freeze does.
// If it fails without doing so, the results are zero.
func (n *Node) Cut(freeze func(atCut func())) Position {
	p, _ := n.cut(freeze, noReader)
	return p
}

// Tail is Cut with a Reader of every change after it. It enables the log.
func (n *Node) Tail(freeze func(atCut func())) (Position, *Reader) {
	return n.cut(freeze, forFile)
}

func (n *Node) cut(freeze func(atCut func()), purpose readerPurpose) (p Position, r *Reader) {
	n.applyMu.RLock()
	defer n.applyMu.RUnlock()
	freeze(func() { p, r = n.log.cut(purpose) })
	return p, r
}

// PauseWrites holds back writes, expiry and pings, so that replicas can catch up
// exactly. It returns the replication offset at which the stream rests.
func (n *Node) PauseWrites() (offset int64, resume func()) {
	n.update(func() { n.pauses.Add(1) })
	resumeStore := n.store.PauseWrites()
	n.log.announce()
	return n.log.Position().Offset, sync.OnceFunc(func() {
		n.pauses.Add(-1)
		resumeStore()
	})
}

// PauseForHandover is PauseWrites that also has every replica report once it has
// applied everything, which shows that it lives.
func (n *Node) PauseForHandover() (resume func()) {
	_, resume = n.PauseWrites()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.primary {
		n.log.appendControl("REPLCONF", "GETACK", "*")
	}
	return resume
}

// ResyncStockReplicas makes every replica that is not a Sluice node start again
// from a snapshot. Call it while running, and before logging, a change that
// Redis could not replay; on replicas too.
func (n *Node) ResyncStockReplicas() {
	n.update(func() {
		n.dropLinksLocked(errPrivateChange, func(l *link) bool { return !l.peer.sluice })
		n.log.markPrivate() // second, so that no such replica has got past the mark
	})
}

// Close applies what has been received, ends all links and fails held replies.
// Readers stay usable, so that the AOF can be finished afterwards.
func (n *Node) Close() {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.update(func() { n.stop(errClosed) })
	n.roleMu.Unlock() // a failover that is ending may still change the role
	n.workers.Wait()
	n.roleMu.Lock()
	n.finishApplying()
	n.appliers.Wait()
	n.gate.close()
}

package replication

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
)

// ErrDeposed says that the node stopped being the primary before a reply was safe.
var ErrDeposed = errors.New("this node is no longer the primary")

var errHeldTooLong = errors.New("a reply was held for longer than repl-timeout")

const (
	nothing   = holdings.Nothing
	unlimited = holdings.Unlimited
)

// Gate holds a reply until what it depends on cannot be lost: every required
// replica has it, the local AOF has it as durably as is asked for, and the
// lease shows that no other node can have become the primary.
type Gate struct {
	log   *Log
	birth time.Time

	// These copy the ledger, and are all that the common case reads. They change under mu.
	tenure    atomic.Uint64
	settled   atomic.Int64
	leastHeld atomic.Int64
	lease     atomic.Int64 // nanoseconds after birth, or unlimited

	fsyncMoved signal
	// safeMoved is notified when the files hold more, or are asked to hold less.
	safeMoved    signal
	settledMoved signal

	mu      sync.Mutex
	ledger  holdings.Ledger
	waiters []*waiter
	holds   []*Hold
	closed  bool
}

type waiter struct {
	holdings.Reply
	since  time.Duration // set by the first sweep that sees it
	result chan error
}

var waiterPool = sync.Pool{New: func() any { return &waiter{result: make(chan error, 1)} }}

func newGate(log *Log) *Gate {
	g := &Gate{log: log, birth: time.Now(), ledger: holdings.NewLedger()}
	g.lease.Store(unlimited)
	g.update(func() {})
	return g
}

// Tenure names the node's present role, and is never zero. Read it before
// deciding that this node may run a command, and pass it to Wait.
func (g *Gate) Tenure() uint64 { return g.tenure.Load() }

func (g *Gate) leads() bool { return holdings.Leads(g.Tenure()) }

// Wait returns once replies may be sent that were computed since tenure was read
// and depend on changes up to a log offset. After an error their outcome is
// unknown: close the connection and send nothing. A tenure of zero stands for
// replies that touched no data. The caller must hold no lock.
func (g *Gate) Wait(tenure uint64, offset int64) error {
	return g.wait(holdings.Reply{Tenure: tenure, Offset: offset})
}

// WaitToRead is Wait for replies that changed nothing. They go on while writes
// cannot, for want of a working disk or of replicas.
func (g *Gate) WaitToRead(tenure uint64, offset int64) error {
	return g.wait(holdings.Reply{Tenure: tenure, Offset: offset, ReadOnly: true})
}

// WaitToSurvey is WaitToRead for replies of which some name no keys, and may show any change up to surveyed.
func (g *Gate) WaitToSurvey(tenure uint64, offset, surveyed int64) error {
	return g.wait(holdings.Reply{Tenure: tenure, Offset: offset, Surveyed: surveyed, ReadOnly: true})
}

func (g *Gate) wait(r holdings.Reply) error {
	g.log.announce()
	// The tenure is read on both sides, so that settled is known to belong to it.
	if r.Tenure == 0 || (r.Tenure == g.Tenure() && r.End() <= g.settled.Load() && g.leased() && r.Tenure == g.Tenure()) {
		return nil
	}
	g.mu.Lock()
	if done, err := g.judgeLocked(r, g.leased()); done {
		g.mu.Unlock()
		return err
	}
	if g.closed {
		g.mu.Unlock()
		return errClosed
	}
	w := waiterPool.Get().(*waiter)
	w.Reply, w.since = r, 0
	g.waiters = append(g.waiters, w)
	g.mu.Unlock()
	err := <-w.result
	waiterPool.Put(w)
	return err
}

func (g *Gate) leased() bool {
	lease := g.lease.Load()
	return lease == unlimited || int64(time.Since(g.birth)) < lease
}

func (g *Gate) judgeLocked(r holdings.Reply, leased bool) (done bool, err error) {
	switch g.ledger.Judge(r, leased) {
	case holdings.Release:
		return r.End() <= g.unheldLocked(), nil
	case holdings.Deposed:
		return true, ErrDeposed
	case holdings.DiskFailed:
		return true, fmt.Errorf("the append-only file cannot be written: %w", g.ledger.Files.Failure)
	case holdings.Hold:
	}
	return false, nil
}

// update makes a change under the lock, and releases the replies that it decides.
func (g *Gate) update(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	safe := g.ledger.Files.Safe()
	change()
	if tenure := g.ledger.Tenure(); tenure != g.Tenure() {
		g.settled.Store(nothing) // no reply may pair one tenure with another's offset
		g.tenure.Store(tenure)
	}
	g.settled.Store(min(g.ledger.Settle(), g.unheldLocked()))
	g.settledMoved.notify()
	g.leastHeld.Store(g.ledger.LeastHeld())
	if len(g.waiters) > 0 {
		leased := g.leased()
		g.releaseLocked(func(w *waiter) (bool, error) { return g.judgeLocked(w.Reply, leased) })
	}
	if g.ledger.Files.Safe() > safe {
		g.safeMoved.notify()
	}
}

func (g *Gate) releaseLocked(verdict func(*waiter) (bool, error)) {
	kept := g.waiters[:0]
	for _, w := range g.waiters {
		if done, err := verdict(w); done {
			w.result <- err
		} else {
			kept = append(kept, w)
		}
	}
	g.waiters = kept
}

// Require names the replicas, by node id, that replies wait for. It lasts across
// role changes, so set it before Promote. A replica that is added has every
// acknowledged write once it holds the offset that Status reports after this call.
//
// The log keeps what these replicas lack, and none of them is given a full sync.
func (g *Gate) Require(nodeIDs []string) { g.require(holdings.Replicas{Required: nodeIDs}) }

func (g *Gate) require(replicas holdings.Replicas) {
	g.update(func() { g.ledger.Require(replicas, g.log.End()) })
}

// SetLease holds all replies from the deadline on, until a later one is set.
func (g *Gate) SetLease(deadline time.Time) {
	g.update(func() { g.lease.Store(min(int64(deadline.Sub(g.birth)), unlimited-1)) })
}

// WaiveLease lets replies leave without a lease, as they do at the start.
func (g *Gate) WaiveLease() {
	g.update(func() { g.lease.Store(unlimited) })
}

// FailWaiters makes every Wait now in progress return err.
func (g *Gate) FailWaiters(err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.releaseLocked(func(*waiter) (bool, error) { return true, err })
}

// RequireFsync says whether a change counts only once SetFsynced covers it: for
// replies on a primary, and for acknowledgements on a replica.
func (g *Gate) RequireFsync(required bool) {
	g.update(func() { g.ledger.Files.MustSync = required })
}

// SetFsynced records that the data up to a log offset is on disk. That includes
// the offset of a cut, once the snapshot taken there is. It undoes FailFsync.
func (g *Gate) SetFsynced(offset int64) {
	g.update(func() {
		files := &g.ledger.Files
		files.Synced, files.Failure = max(offset, files.Synced), nil
	})
	g.fsyncMoved.notify()
}

// SetWritten says that a change counts only once the AOF has handed it to the OS, as
// it has up to a log offset, so that a crash of the process cannot lose it.
func (g *Gate) SetWritten(offset int64) {
	g.update(func() { g.ledger.Files.Written = offset })
}

// WaiveWritten undoes SetWritten, for when there is no AOF.
func (g *Gate) WaiveWritten() { g.SetWritten(unlimited) }

// FailFsync fails the writes that wait for the disk, and lets reads go on without it.
// That lasts until the next SetFsynced, or a call with nil.
func (g *Gate) FailFsync(err error) {
	g.update(func() { g.ledger.Files.Failure = err })
}

func (g *Gate) files() holdings.Files {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.ledger.Files
}

func (g *Gate) setOrigin(offset int64) {
	g.update(func() { g.ledger.Files.Origin = offset })
}

func (g *Gate) setRoom(offset int64) {
	g.update(func() { g.ledger.Room = offset })
}

func (g *Gate) acknowledge(tenure uint64, nodeID string, offset int64) {
	g.update(func() { g.ledger.Acknowledge(tenure, nodeID, offset) })
}

func (g *Gate) promote() {
	g.update(func() { g.ledger.Promote(g.log.End()) })
}

func (g *Gate) depose() {
	g.update(func() { g.ledger.Depose(g.log.End(), g.leased()) })
}

func (g *Gate) close() {
	g.update(func() { g.closed = true })
	g.FailWaiters(errClosed)
}

// expire fails the replies that have waited for longer than limit.
func (g *Gate) expire(limit time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Since(g.birth)
	g.releaseLocked(func(w *waiter) (bool, error) {
		if w.since == 0 {
			w.since = now
		}
		return now-w.since > limit, errHeldTooLong
	})
}

func (g *Gate) waiting() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.waiters)
}

func (g *Gate) requires(nodeID string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.ledger.Requires(nodeID)
}

func (g *Gate) requiresReplicas() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.ledger.RequiresAny()
}

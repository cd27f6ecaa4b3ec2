package replication

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// ErrDeposed says that the node stopped being the primary before a reply was safe.
var ErrDeposed = errors.New("this node is no longer the primary")

var errHeldTooLong = errors.New("a reply was held for longer than repl-timeout")

// nothing is a log offset below every reply's, even one that saw no change.
const nothing = -1

// Gate holds a reply until what it depends on cannot be lost: every required
// replica has it, the local AOF has it on disk if that is asked for, and the
// lease shows that no other node can have become the primary.
type Gate struct {
	log   *Log
	birth time.Time

	// These change under mu, and are all that the common case reads.
	tenure  atomic.Uint64 // even while leading
	settled atomic.Int64
	lease   atomic.Int64 // nanoseconds after birth, or unlimited
	fsynced atomic.Int64
	always  atomic.Bool

	fsyncMoved signal

	mu         sync.Mutex
	required   []string
	held       map[string]int64 // log offsets by node id, in this tenure
	replicated int64            // frozen when the tenure ends
	// inherited is the end of the log at promotion. Any reply may have seen
	// changes up to there, so none leaves until they are settled.
	inherited int64
	room      int64
	written   int64 // how far the AOF has been handed to the OS
	diskErr   error
	waiters   []*waiter
	closed    bool
}

type reply struct {
	tenure   uint64
	offset   int64
	readOnly bool
}

type waiter struct {
	reply
	since  time.Duration // set by the first sweep that sees it
	result chan error
}

var waiterPool = sync.Pool{New: func() any { return &waiter{result: make(chan error, 1)} }}

func newGate(log *Log) *Gate {
	g := &Gate{log: log, birth: time.Now(), held: map[string]int64{}, room: unlimited, written: unlimited, replicated: nothing}
	g.tenure.Store(1)
	g.lease.Store(unlimited)
	g.settled.Store(unlimited)
	return g
}

func leads(tenure uint64) bool { return tenure%2 == 0 }

// Tenure names the node's present role, and is never zero. Read it before
// deciding that this node may run a command, and pass it to Wait.
func (g *Gate) Tenure() uint64 { return g.tenure.Load() }

// Wait returns once replies may be sent that were computed since tenure was read
// and depend on changes up to a log offset. After an error their outcome is
// unknown: close the connection and send nothing. A tenure of zero stands for
// replies that touched no data. The caller must hold no lock.
func (g *Gate) Wait(tenure uint64, offset int64) error { return g.wait(tenure, offset, false) }

// WaitToRead is Wait for replies that changed nothing. While the disk is failing
// they do not wait for it, so that a full disk does not stop reads.
func (g *Gate) WaitToRead(tenure uint64, offset int64) error { return g.wait(tenure, offset, true) }

func (g *Gate) wait(tenure uint64, offset int64, readOnly bool) error {
	g.log.announce()
	if tenure == 0 || (offset <= g.settled.Load() && g.leased() && tenure == g.tenure.Load()) {
		return nil
	}
	r := reply{tenure: tenure, offset: offset, readOnly: readOnly}
	g.mu.Lock()
	if done, err := g.verdictLocked(r, g.leased()); done {
		g.mu.Unlock()
		return err
	}
	if g.closed {
		g.mu.Unlock()
		return errClosed
	}
	w := waiterPool.Get().(*waiter)
	w.reply, w.since = r, 0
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

func (g *Gate) verdictLocked(r reply, leased bool) (done bool, err error) {
	current := g.tenure.Load()
	needed := max(r.offset, g.inherited)
	unsynced := g.always.Load() && needed > g.fsynced.Load() && (g.diskErr == nil || !r.readOnly)
	switch {
	case r.tenure == current && !leads(current):
		return true, nil
	case r.tenure+1 < current, !leads(current) && needed > g.replicated:
		return true, ErrDeposed
	case unsynced && g.diskErr != nil:
		return true, fmt.Errorf("the append-only file cannot be synced: %w", g.diskErr)
	case !leads(current):
		return !unsynced, nil
	}
	return leased && !unsynced && needed <= g.replicated && r.offset <= min(g.room, g.written), nil
}

// update makes a change under the lock, and releases the replies that it decides.
func (g *Gate) update(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
	if leads(g.tenure.Load()) {
		g.settleLocked()
	}
	if len(g.waiters) > 0 {
		leased := g.leased()
		g.releaseLocked(func(w *waiter) (bool, error) { return g.verdictLocked(w.reply, leased) })
	}
}

func (g *Gate) settleLocked() {
	least := int64(unlimited)
	for _, id := range g.required {
		least = min(least, g.held[id])
	}
	g.replicated = max(g.replicated, least)
	settled := min(g.replicated, g.room, g.written)
	if g.always.Load() {
		settled = min(settled, g.fsynced.Load())
	}
	if settled < g.inherited {
		settled = nothing
	} else {
		g.inherited = 0
	}
	g.settled.Store(settled)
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
func (g *Gate) Require(nodeIDs []string) {
	g.update(func() {
		g.required = append(g.required[:0], nodeIDs...)
		if g.replicated == unlimited {
			g.replicated = g.log.End()
		}
	})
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
	g.update(func() { g.always.Store(required) })
	g.fsyncMoved.notify()
}

// SetFsynced records that the data up to a log offset is on disk. That includes
// the offset of a cut, once the snapshot taken there is. It undoes FailFsync.
func (g *Gate) SetFsynced(offset int64) {
	g.update(func() {
		g.fsynced.Store(max(offset, g.fsynced.Load()))
		g.diskErr = nil
	})
	g.fsyncMoved.notify()
}

// SetWritten holds replies until the AOF has handed their changes to the OS, as it
// has up to a log offset, so that a crash of the process cannot lose them.
func (g *Gate) SetWritten(offset int64) {
	g.update(func() { g.written = offset })
}

// WaiveWritten undoes SetWritten, for when there is no AOF or it cannot be written.
func (g *Gate) WaiveWritten() { g.SetWritten(unlimited) }

// FailFsync fails the replies that wait for the disk, until the next SetFsynced.
func (g *Gate) FailFsync(err error) {
	g.update(func() { g.diskErr = err })
}

func (g *Gate) setRoom(offset int64) {
	g.update(func() { g.room = offset })
}

func (g *Gate) acknowledge(tenure uint64, nodeID string, offset int64) {
	g.update(func() {
		if tenure == g.tenure.Load() {
			g.held[nodeID] = offset
		}
	})
}

func (g *Gate) promote() {
	g.update(func() {
		clear(g.held)
		g.replicated, g.inherited = nothing, g.log.End()
		g.settled.Store(nothing) // before anybody can see the new tenure
		g.tenure.Add(1)
	})
}

// depose lets through only what was safe at this moment, so that a planned
// handover costs no client its connection.
func (g *Gate) depose() {
	g.update(func() {
		g.tenure.Add(1)
		if !g.leased() {
			g.replicated = nothing
		}
		g.replicated = min(g.replicated, g.log.End())
		g.settled.Store(unlimited)
	})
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

func (g *Gate) requiresReplicas() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.required) > 0
}

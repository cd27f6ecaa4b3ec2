package keyspace

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// ErrStopped is returned by waits that the keyspace's Stop has ended.
var ErrStopped = errors.New("the keyspace has stopped")

// coordination is what lets one party stop all the others for an instant.
//
// Each side announces itself before it looks at the other: a long transaction
// raises a counter and then reads everything or paused, while Freeze, a
// transaction on all keys and PauseWrites do the reverse. Short transactions look
// under their slot locks, and are flushed out by a pass over the locks in use.
type coordination struct {
	// everything is the claim on all keys, if there is one.
	everything atomic.Pointer[claim]
	// paused holds back writers.
	paused latch
	// longGate holds back new long transactions while a transaction on whole
	// slots or databases needs a gap between them.
	longGate latch
	// claimers counts the long transactions, longWriters those that may write, and
	// cutBlockers those with changes that are neither in the log nor in an undo record.
	claimers, longWriters, cutBlockers atomic.Int64
	// waitingCuts counts the calls of Freeze that wait for cutBlockers to end.
	waitingCuts atomic.Int64
	// cuts counts the views that have been taken.
	cuts  atomic.Int64
	undos openUndos
	// slowClaimsEnded counts the long transactions that outlasted firstPatience.
	slowClaimsEnded atomic.Int64
	// serialToken is full while a Serial transaction runs.
	serialToken chan struct{}
	waits       waitGraph
	// busy counts the callers of DeclareBusy.
	busy atomic.Int64
	// abandoned says that some changes will never be in the log.
	abandoned atomic.Bool
}

// latch is shut while anybody wants it so.
type latch struct {
	// opened is nil while the latch is open, and is closed when it opens.
	opened atomic.Pointer[chan struct{}]

	// mu guards holders and changes to opened.
	mu      sync.Mutex
	holders int
}

// shut returns the function that withdraws the caller's hold.
func (l *latch) shut() (withdraw func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holders++; l.holders == 1 {
		opened := make(chan struct{})
		l.opened.Store(&opened)
	}
	return sync.OnceFunc(func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.holders--; l.holders == 0 {
			close(*l.opened.Swap(nil))
		}
	})
}

// wait returns a channel to wait on, or nil if the latch is open.
func (l *latch) wait() <-chan struct{} {
	if opened := l.opened.Load(); opened != nil {
		return *opened
	}
	return nil
}

// claimEverything stops all other transactions from starting, provided that
// quiet holds once the short ones have ended.
func (ks *Keyspace) claimEverything(c *claim, quiet func() bool) bool {
	if !quiet() {
		return false
	}
	// A failed attempt must wake those who queued behind it, so it needs a claim
	// of its own to end.
	attempt := new(claim)
	if !ks.everything.CompareAndSwap(nil, attempt) {
		return false
	}
	ks.flushLocks()
	won := quiet()
	if won {
		ks.everything.Store(c)
	} else {
		ks.everything.Store(nil)
	}
	attempt.end()
	return won
}

const (
	pollInterval = 200 * time.Microsecond
	// firstPatience is how long new long transactions are held back at a time.
	firstPatience = 2 * time.Millisecond
	// Patience grows only after starvationLimit without a gap.
	starvationLimit = 5 * time.Second
	maxPatience     = 10 * time.Second
)

// inGap repeats try until it succeeds. try fails while certain long transactions
// run, so inGap looks for a gap between them: it holds new ones back for a
// moment, and lets them go if the running ones take longer. Short transactions
// never queue behind this wait.
func (ks *Keyspace) inGap(ctx context.Context, try func() bool) error {
	if try() {
		return nil
	}
	start, ended := time.Now(), ks.slowClaimsEnded.Load()
	for patience := firstPatience; ; {
		withdraw := ks.longGate.shut()
		won, err := ks.poll(ctx, patience, try)
		withdraw()
		if won || err != nil {
			return err
		}
		if won, err = ks.poll(ctx, 2*patience, try); won || err != nil {
			return err
		}
		// Holding others back for longer helps only against long transactions that
		// overlap, not against a single one that goes on and on.
		if now := ks.slowClaimsEnded.Load(); now != ended && time.Since(start) > starvationLimit {
			patience, ended = min(2*patience, maxPatience), now
		}
	}
}

func (ks *Keyspace) poll(ctx context.Context, limit time.Duration, try func() bool) (bool, error) {
	timer := time.NewTimer(pollInterval)
	defer timer.Stop()
	for start := time.Now(); time.Since(start) < limit; timer.Reset(pollInterval) {
		select {
		case <-timer.C:
		case <-ctx.Done():
			return false, context.Cause(ctx)
		case <-ks.stop:
			return false, ErrStopped
		}
		if try() {
			return true, nil
		}
	}
	return false, nil
}

// await waits for a channel to close.
func (ks *Keyspace) await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-ks.stop:
		return ErrStopped
	}
}

// PauseWrites holds back writers, expiry and eviction until resume is called. It
// returns once every write that was running is in the change log. Pauses nest.
func (ks *Keyspace) PauseWrites(ctx context.Context) (resume func(), err error) {
	resume = ks.paused.shut()
	if err := ks.AwaitWriters(ctx); err != nil {
		resume()
		return nil, err
	}
	return resume, nil
}

// AwaitWriters returns once every write that was running is in the change log. New
// writes must be paused or refused, or it may never find its moment.
func (ks *Keyspace) AwaitWriters(ctx context.Context) error {
	ks.flushLocks()
	return ks.pollUntil(ctx, func() bool { return ks.longWriters.Load() == 0 && ks.cutBlockers.Load() == 0 })
}

func (ks *Keyspace) pollUntil(ctx context.Context, try func() bool) (err error) {
	for done := try(); !done && err == nil; {
		done, err = ks.poll(ctx, time.Minute, try)
	}
	return err
}

// WritesPaused reports whether PauseWrites is in effect.
func (ks *Keyspace) WritesPaused() bool { return ks.paused.wait() != nil }

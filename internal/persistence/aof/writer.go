package aof

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
)

const (
	// The wait after a failed rewrite doubles from the first of these to the second.
	minRetryDelay = 100 * time.Millisecond
	maxRetryDelay = 30 * time.Second
)

// ErrRewriting means that a rewrite is already running.
var ErrRewriting = errors.New("a rewrite of the append-only file is in progress")

// Base is the data at one position.
type Base interface {
	// Write writes it as an RDB file, once.
	Write(ctx context.Context, out io.Writer, at replication.Position) error
	Release()
}

// Options connect a Writer to a node.
type Options struct {
	Layout      Layout
	Replication *replication.Node
	Workers     *lazyfree.Workers
	// Freeze takes a snapshot, and calls atCut at its point in time.
	Freeze func(ctx context.Context, atCut func()) (Base, error)
	Config func() *config.Persistence
	Logger *slog.Logger
	// Witness, if set, hears of the syncs under appendfsync always.
	Witness Witness
	// IsCrowded, if set, puts off the rewrites that can wait while memory is short.
	IsCrowded func() bool
}

// Writer keeps the files up to date with the change log, and tells the gate how
// far they are durable. Whenever the current increment cannot go on, as after a
// failed sync or a full resynchronization, it rewrites the files from memory.
type Writer struct {
	options Options
	tally   tally
	// incoming is the increment whose manifest is being written, if any.
	incoming atomic.Pointer[increment]
	// unmarked names an increment whose sync failed, until it is marked as suspect.
	unmarked atomic.Pointer[string]
	failure  atomic.Pointer[error] // nil while the disk works
	// rewriteFailure is the error of the latest rewrite, or nil.
	rewriteFailure atomic.Pointer[error]
	wake           chan struct{}
	cancel         context.CancelFunc
	done           chan struct{}

	// policyMu orders changes of the policy. It comes before the other locks.
	policyMu sync.Mutex

	// lastSeq numbers the files. It belongs to the goroutine that rewrites.
	lastSeq int64

	mu sync.Mutex // guards the rest; comes before an increment's
	// current is nil until the first rewrite, and stays set when it fails.
	current *increment
	// inherited says that there were files at the start, so that writes need files at once.
	inherited    bool
	earlierBytes int64 // in the manifest's files before current began
	status       Status
	attempt      *attempt // the rewrite that is requested or running
}

// attempt is one rewrite.
type attempt struct {
	done chan struct{}
	err  error
}

// Status is what INFO reports.
type Status struct {
	Bytes, BaseBytes int64
	// PendingBytes are in the change log and not yet in the file.
	PendingBytes int64
	// AwaitsFirstBase is set while writes are acknowledged that no file has yet.
	AwaitsFirstBase bool
	// RewriteStarted is zero unless a rewrite is requested or running.
	RewriteStarted      time.Time
	Rewrites            int64
	ConsecutiveFailures int64
	LastRewrite         time.Duration // negative if there was none
}

// Start begins logging. If replayed is set, the data is exactly what those files
// hold, nothing is writing yet, and the files are continued where possible.
// Otherwise a rewrite starts: Flush waits for it.
func Start(options Options, replayed *Replayed) (*Writer, error) {
	w := &Writer{options: options, wake: make(chan struct{}, 1), done: make(chan struct{})}
	w.status.LastRewrite = -1
	w.tally = tally{gate: options.Replication.Gate(), counted: map[*increment]reach{}, testimony: testimony{witness: options.Witness, from: holdings.Unlimited}}
	if w.inherited = replayed != nil; w.inherited {
		options.Replication.Gate().SetWritten(nothing)
		if err := w.resume(replayed); err != nil {
			return nil, err
		}
	}
	if w.current == nil {
		w.requestRewrite()
	}
	var ctx context.Context
	ctx, w.cancel = context.WithCancel(context.Background())
	go w.supervise(ctx)
	return w, nil
}

func (w *Writer) resume(replayed *Replayed) error {
	layout := w.options.Layout
	m, err := layout.readManifest()
	if err != nil || len(m.increments) == 0 {
		return nil // the single file of an old Redis, or only a base
	}
	name := m.increments[len(m.increments)-1].name
	if layout.isSuspect(name) {
		w.options.Logger.Warn("a sync of the append-only file failed in an earlier run: writing the file anew", "file", name)
		return nil
	}
	// The last run may have died before its latest manifest was durable.
	if err := layout.FS.SyncDir(layout.Dir); err != nil {
		return err
	}
	file, err := layout.FS.Append(layout.path(name))
	if err != nil {
		return err
	}
	at, reader := w.options.Replication.Tail(func(atCut func()) { atCut() })
	bytes := replayed.Bytes
	if replayed.Torn != nil {
		bytes -= replayed.Torn.Bytes
	}
	w.adopt(w.startIncrement(name, file, at, reader), bytes, replayed.BaseBytes)
	w.removeSuperseded(m, manifest{})
	return nil
}

// adopt makes inc the current increment, and returns the one before.
func (w *Writer) adopt(inc *increment, earlierBytes, baseBytes int64) (previous *increment) {
	w.mu.Lock()
	previous, w.current = w.current, inc
	w.earlierBytes, w.status.BaseBytes = earlierBytes, baseBytes
	w.mu.Unlock()
	w.rewriteFailure.Store(nil)
	if previous != nil {
		previous.setStanding(unlisted)
		w.tally.release()
	}
	inc.setStanding(current)
	_ = w.PolicyChanged() // it fails only if the policy has changed, and whoever did that hears of it
	return previous
}

// PolicyChanged puts a new appendfsync into effect. As in Redis, replies do not
// wait for the first files while they are being created. After an error they still wait
// for syncs.
func (w *Writer) PolicyChanged() error {
	w.policyMu.Lock()
	defer w.policyMu.Unlock()
	c, node := w.options.Config(), w.options.Replication
	always := c.AppendFsync == config.FsyncAlways
	vouches := always && c.AppendOnly
	if !vouches {
		if err := w.tally.testimony.end(); err != nil {
			return err
		}
	}
	w.mu.Lock()
	inc := w.current
	w.mu.Unlock()
	if inc == nil {
		return nil
	}
	if node.Gate().RequireFsync(always); vouches {
		w.tally.testimony.begin(node.Log().End())
		w.tally.reportSynced()
	}
	inc.update(func() {})
	return nil
}

// noteFailedSync marks an increment as suspect. On a failing disk that may fail too, so
// it is tried again until it works.
func (w *Writer) noteFailedSync(name string) {
	if w.options.Layout.markSuspect(name) != nil {
		w.unmarked.CompareAndSwap(nil, &name)
	}
}

// noteHealth takes no lock, since an increment calls it under its own.
func (w *Writer) noteHealth(err error) {
	switch {
	case needsNewBase(err):
		w.options.Logger.Info("the append-only file needs a new base", "reason", err)
		// After a failure the next rewrite may be a long way off.
		if failure := w.rewriteFailure.Load(); failure != nil {
			w.refuseWrites(*failure)
		}
	case err != nil:
		w.refuseWrites(err)
	case w.failure.Swap(nil) != nil:
		w.tally.setFailure(nil)
		w.options.Logger.Info("the append-only file works again: accepting writes")
	}
}

// needsNewBase tells an increment that the log has left behind from a fault of the disk.
func needsNewBase(err error) bool {
	return errors.Is(err, replication.ErrLogRestarted)
}

func (w *Writer) refuseWrites(err error) {
	if w.failure.Swap(&err) == nil {
		w.options.Logger.Error("the append-only file cannot be written: refusing writes until it can", "error", err)
	}
	if errors.Is(err, errNoReserve) {
		w.tally.setFailure(nil) // the writes under way still fit
	} else {
		w.tally.setFailure(err)
	}
}

// noteFailedRewriteLocked refuses writes if the old files cannot take them either.
func (w *Writer) noteFailedRewriteLocked(err error) {
	if needsNewBase(err) {
		return
	}
	w.rewriteFailure.Store(&err)
	if w.current == nil && w.inherited || w.current != nil && w.current.hasEnded() {
		w.refuseWrites(err)
	}
}

// Err returns why writes must be refused, or nil. It costs one atomic load.
func (w *Writer) Err() error {
	if err := w.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Rewrite starts a rewrite in the background, or returns ErrRewriting.
func (w *Writer) Rewrite() error {
	if _, isNew := w.requestRewrite(); !isNew {
		return ErrRewriting
	}
	return nil
}

func (w *Writer) requestRewrite() (a *attempt, isNew bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if isNew = w.attempt == nil; isNew {
		w.attempt, w.status.RewriteStarted = &attempt{done: make(chan struct{})}, time.Now()
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
	return w.attempt, isNew
}

// working returns the current increment, unless there is none or it has ended.
func (w *Writer) working() *increment {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current == nil || w.current.hasEnded() {
		return nil
	}
	return w.current
}

// Flush returns once all changes so far are on disk, after a rewrite if that is
// what it takes.
func (w *Writer) Flush(ctx context.Context) error {
	for {
		if inc := w.working(); inc != nil {
			if err := inc.flush(ctx); err != nil && !inc.hasEnded() {
				return err
			} else if err == nil && w.flushIncoming(ctx) == nil && inc.isCurrent() {
				return nil
			} else if w.working() != inc {
				continue
			}
		}
		a, _ := w.requestRewrite()
		select {
		case <-a.done:
			if a.err != nil {
				return a.err
			}
		case <-w.done:
			return errStopped
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// flushIncoming covers a crash that leaves the manifest which is being written.
func (w *Writer) flushIncoming(ctx context.Context) error {
	if inc := w.incoming.Load(); inc != nil {
		return inc.flush(ctx)
	}
	return nil
}

// Status reports the sizes and the rewrites.
func (w *Writer) Status() Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	status := w.status
	status.AwaitsFirstBase = w.current == nil && !w.inherited
	if w.current != nil {
		status.Bytes, status.PendingBytes = w.current.progress()
		status.Bytes += w.earlierBytes
	}
	return status
}

func (w *Writer) supervise(ctx context.Context) {
	defer close(w.done)
	var notBefore time.Time
	for delay := minRetryDelay; ; {
		select {
		case <-ctx.Done():
			return
		case now := <-time.After(tick.Until(tick.Chores)):
			if name := w.unmarked.Swap(nil); name != nil {
				w.noteFailedSync(*name)
			}
			if now.After(notBefore) && (w.working() == nil || w.hasOutgrown() && (w.options.IsCrowded == nil || !w.options.IsCrowded())) {
				w.requestRewrite()
			}
		case <-w.wake:
			if w.runAttempt(ctx) == nil {
				delay = minRetryDelay
			} else {
				notBefore, delay = time.Now().Add(delay), min(2*delay, maxRetryDelay)
			}
		}
	}
}

func (w *Writer) hasOutgrown() bool {
	c, status := w.options.Config(), w.Status()
	growth := float64(status.Bytes-status.BaseBytes) / float64(max(status.BaseBytes, 1))
	return c.AutoAOFRewritePercentage > 0 && status.Bytes > c.AutoAOFRewriteMinSize &&
		100*growth >= float64(c.AutoAOFRewritePercentage)
}

func (w *Writer) runAttempt(ctx context.Context) error {
	err := w.rewrite(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.status.LastRewrite, w.status.RewriteStarted = time.Since(w.status.RewriteStarted), time.Time{}
	w.status.Rewrites++
	if err == nil {
		w.status.ConsecutiveFailures = 0
		w.options.Logger.Info("append-only file rewritten", "base_bytes", w.status.BaseBytes, "took", w.status.LastRewrite)
	} else if w.status.ConsecutiveFailures++; ctx.Err() == nil {
		w.options.Logger.Error("the rewrite of the append-only file failed", "error", err)
		w.noteFailedRewriteLocked(err)
	}
	w.attempt.err = err
	close(w.attempt.done)
	w.attempt = nil
	return err
}

// Close gives up a rewrite, syncs what the log holds, and stops logging. Call
// Flush first if a rewrite has to finish.
func (w *Writer) Close(ctx context.Context) (err error) {
	w.cancel()
	<-w.done
	if inc := w.working(); inc != nil {
		err = inc.finish(ctx)
	} else if w.current != nil {
		w.current.abandon()
	}
	gate := w.options.Replication.Gate()
	gate.RequireFsync(false)
	gate.WaiveWritten()
	w.tally.setFailure(nil)
	// A later Writer must not find files vanishing under it.
	return errors.Join(err, w.options.Workers.Close.Drain(ctx))
}

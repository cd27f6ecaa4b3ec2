package aof

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/replication"
)

const (
	// writeRetryInterval is how often a write is tried again on a full disk.
	writeRetryInterval = 100 * time.Millisecond
	// nothing is below every log offset.
	nothing = -1
)

var errStopped = errors.New("the append-only file is closed")

// standing says how much depends on an increment.
type standing int

const (
	// unlisted is one that no manifest lists: it is being built, or has been replaced.
	unlisted standing = iota
	// incoming is one whose manifest is being written. Replies wait for it too.
	incoming
	// current is the one in effect. If it fails, writes are refused.
	current
)

// increment copies the change log to one file, from a position on. Writes happen
// on its own goroutine and syncs on the fsync worker, so the writes that arrive
// during one sync share the next.
type increment struct {
	writer  *Writer
	options *Options
	name    string
	file    disk.File
	reader  *replication.Reader
	id      string // of the history, as last annotated
	shift   int64  // replication offset minus log offset
	// reserved is the room on the disk that is known to be the file's.
	reserved int64

	cancel context.CancelCauseFunc
	done   chan struct{} // closed when the goroutine has ended

	mu      sync.Mutex // guards the rest; comes before the tally's
	changed *sync.Cond
	bytes   int64 // written to the file
	written int64 // log offsets
	synced  int64
	wanted  int64 // sync until synced reaches this
	syncing bool
	// submittedBytes is how much of the file the syncs so far were asked for.
	submittedBytes int64
	// The file's last whole change is at writtenPoint, and the disk's at syncedPoint.
	writtenPoint, syncedPoint point
	standing                  standing
	writeErr                  error // of the latest write, which is being retried
	reserveErr                error // only the file's goroutine changes it
	ended                     error // why the file takes no more
}

func (w *Writer) startIncrement(name string, file disk.File, at replication.Position, reader *replication.Reader) *increment {
	inc := &increment{
		writer: w, options: &w.options, name: name, file: file, reader: reader, id: at.ID, shift: at.Offset - at.LogOffset,
		done: make(chan struct{}), written: nothing, synced: nothing, wanted: at.LogOffset,
	}
	inc.changed = sync.NewCond(&inc.mu)
	ctx, cancel := context.WithCancelCause(context.Background())
	inc.cancel = cancel
	go func() {
		defer close(inc.done)
		defer reader.Close()
		err := inc.copyLog(ctx, opening(at))
		inc.update(func() { inc.endLocked(err) })
	}()
	return inc
}

func (inc *increment) copyLog(ctx context.Context, opening []byte) error {
	second := time.NewTicker(time.Second)
	defer second.Stop()
	err := inc.write(ctx, opening)
	for err == nil {
		var changes []byte
		if changes, err = inc.reader.Poll(); err != nil {
			break
		}
		if err = inc.writeChanges(ctx, changes); err != nil {
			break
		}
		more := inc.reader.Ready()
		if len(changes) > 0 {
			more = alwaysReady
		}
		var retry <-chan time.Time
		if inc.reserveErr != nil {
			retry = time.After(writeRetryInterval)
		}
		select {
		case <-more:
		case <-retry:
			inc.keepReserve(0)
		case <-second.C:
			if inc.options.Config().AppendFsync != config.FsyncNo {
				inc.update(func() { inc.wanted = max(inc.wanted, inc.written) })
			}
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

var alwaysReady = func() <-chan struct{} {
	ready := make(chan struct{})
	close(ready)
	return ready
}()

// writeChanges writes what the reader has just returned. Bytes after a promotion
// must not pass for the old history's, so a new id goes exactly at the fork.
func (inc *increment) writeChanges(ctx context.Context, changes []byte) error {
	if len(changes) == 0 {
		return nil
	}
	if id := inc.reader.HistoryID(); inc.id != "" && id != inc.id {
		inc.id, changes = id, slices.Concat([]byte(annotationID+id+"\r\n"), changes)
	}
	return inc.write(ctx, changes)
}

// write retries until all of p is in the file, which then is as far as the reader.
func (inc *increment) write(ctx context.Context, p []byte) error {
	whole := inc.reader.WholeOffset()
	reaches := point{history: inc.id, offset: whole + inc.shift, logOffset: whole}
	inc.keepReserve(len(p))
	for len(p) > 0 {
		n, err := inc.file.Write(p)
		p = p[n:]
		inc.update(func() {
			inc.bytes += int64(n)
			if len(p) == 0 {
				inc.written, inc.writtenPoint, err = inc.reader.Offset(), reaches, nil
			}
			if err != nil || inc.writeErr != nil {
				inc.writeErr = err
				inc.reportHealthLocked()
			}
		})
		if err != nil {
			select {
			case <-time.After(writeRetryInterval):
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	}
	return nil
}

// update makes a change under mu, and starts a sync if one is due.
func (inc *increment) update(change func()) {
	inc.mu.Lock()
	change()
	counts := inc.standing != unlisted
	if counts {
		inc.writer.tally.count(inc, reach{written: inc.written, synced: inc.synced, syncedPoint: inc.syncedPoint})
	}
	due := inc.synced < inc.wanted || counts && inc.options.Config().AppendFsync == config.FsyncAlways
	start := due && inc.synced < inc.written && !inc.syncing && inc.ended == nil
	inc.syncing = inc.syncing || start
	unsynced := inc.bytes - inc.submittedBytes
	if start {
		inc.submittedBytes = inc.bytes
	}
	inc.changed.Broadcast()
	inc.mu.Unlock()
	if start {
		inc.options.Workers.Fsync.SubmitSized(unsynced, inc.sync)
	}
}

// sync never tries again after a failure. The kernel may have dropped the pages
// that it could not write, and a second sync would succeed without them.
func (inc *increment) sync() {
	inc.mu.Lock()
	covers, reaches := inc.written, inc.writtenPoint
	inc.mu.Unlock()
	err := inc.file.Sync()
	if err != nil {
		inc.writer.noteFailedSync(inc.name)
	}
	inc.update(func() {
		if inc.syncing = false; err != nil {
			inc.endLocked(err)
		} else {
			inc.synced, inc.syncedPoint = covers, reaches
		}
	})
	inc.writer.tally.reportSynced()
}

func (inc *increment) endLocked(cause error) {
	if inc.ended == nil {
		inc.ended = cause
		inc.cancel(cause)
		inc.reportHealthLocked()
	}
}

func (inc *increment) healthLocked() error {
	if inc.ended != nil {
		return inc.ended
	}
	return inc.writeErr
}

func (inc *increment) reportHealthLocked() {
	if inc.standing == current {
		inc.writer.noteHealth(cmp.Or(inc.healthLocked(), inc.reserveErr))
	}
}

func (inc *increment) setStanding(s standing) {
	inc.update(func() {
		if inc.standing = s; s == unlisted {
			inc.writer.tally.forget(inc)
		}
		inc.reportHealthLocked()
	})
	inc.writer.tally.reportSynced()
}

// flush waits until all that the log holds now is on disk, or the disk fails.
func (inc *increment) flush(ctx context.Context) error {
	end := inc.options.Replication.Log().End()
	inc.update(func() { inc.wanted = max(inc.wanted, end) })
	defer context.AfterFunc(ctx, func() { inc.update(func() {}) })()
	inc.mu.Lock()
	defer inc.mu.Unlock()
	for inc.synced < end {
		if err := errors.Join(inc.healthLocked(), context.Cause(ctx)); err != nil {
			return err
		}
		inc.changed.Wait()
	}
	return nil
}

// progress returns the bytes written, and the log's bytes that are yet to be.
func (inc *increment) progress() (written, behind int64) {
	inc.mu.Lock()
	defer inc.mu.Unlock()
	if inc.written != nothing && inc.ended == nil {
		behind = inc.options.Replication.Log().End() - inc.written
	}
	return inc.bytes, behind
}

// stop ends the copying at once.
func (inc *increment) stop() {
	inc.setStanding(unlisted)
	inc.cancel(errStopped)
	<-inc.done
}

// abandon stops, and leaves the closing to the close worker.
func (inc *increment) abandon() {
	inc.stop()
	size, _ := inc.progress()
	inc.options.Workers.Close.SubmitSized(size, func() { inc.file.Close() })
}

// finish writes what the log holds, marks the end, and closes the file.
func (inc *increment) finish(ctx context.Context) error {
	err := inc.flush(ctx)
	inc.stop()
	// Writes may still be arriving. Then the file may end inside one of them, which
	// is a torn tail like any other.
	if err == nil && inc.writeErr == nil && inc.written == inc.options.Replication.Log().End() {
		if _, err = inc.file.Write([]byte(annotationEnd + "\r\n")); err == nil {
			err = inc.file.Sync()
		}
	}
	return errors.Join(err, inc.file.Close())
}

func (inc *increment) hasEnded() bool {
	inc.mu.Lock()
	defer inc.mu.Unlock()
	return inc.ended != nil
}

func (inc *increment) isCurrent() bool {
	inc.mu.Lock()
	defer inc.mu.Unlock()
	return inc.standing == current
}

package migration

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

const (
	// changeFrameBytes keeps throttled writers moving in small steps.
	changeFrameBytes = 64 << 10
	// maxRounds ends a catch-up that even throttled writers outrun, as they can
	// when each has its turn after maxWriterDelay.
	maxRounds = 64
)

// changeFeed reads the change log as commands.
type changeFeed struct {
	ctx      context.Context
	log      *replication.Reader
	unread   []byte
	commands *resp.Reader
	origin   int64
	// read is about how far the log has been read. Any goroutine may load it.
	read atomic.Int64

	keys          [][]byte
	inTransaction bool
	// unsent counts the changes in the open frame. A transaction is one change.
	unsent  int
	counted bool
}

func newChangeFeed(ctx context.Context, log *replication.Reader) *changeFeed {
	f := &changeFeed{ctx: ctx, log: log, origin: log.Offset()}
	f.commands = resp.NewReader(f)
	f.read.Store(f.origin)
	return f
}

func (f *changeFeed) Read(p []byte) (n int, err error) {
	if len(f.unread) == 0 {
		if f.unread, err = f.log.Next(f.ctx); err != nil {
			return 0, err
		}
		f.read.Store(f.log.Offset())
	}
	n = copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

func (f *changeFeed) offset() int64 { return f.origin + f.commands.Offset() }

func (f *changeFeed) close() { f.log.Close() }

// concerns reports whether a logged command changes keys of the given slots. A
// transaction's end does so if any of its commands has.
func (f *changeFeed) concerns(table *command.Table, args [][]byte, set *slots.Set) (bool, error) {
	spec := table.LookupLogged(args)
	if spec == nil {
		return false, nil
	}
	if !spec.Flags.Has(command.Write) {
		endsChange := spec.Name == "exec" && f.counted
		if spec.Name == "multi" || spec.Name == "exec" {
			f.inTransaction, f.counted = spec.Name == "multi", false
		}
		return endsChange, nil
	}
	f.keys = spec.AppendKeys(f.keys[:0], args)
	inside := 0
	for _, key := range f.keys {
		if set.Has(slots.ForKey(key)) {
			inside++
		}
	}
	if inside > 0 && inside < len(f.keys) {
		return false, fmt.Errorf("%s changed keys of several slots", spec.Name)
	}
	if inside > 0 && !f.counted {
		f.unsent, f.counted = f.unsent+1, f.inTransaction
	}
	return inside > 0, nil
}

// forward passes on the changes to copied slots up to a log offset. The last of
// them stay in the open frame.
func (e *exporter) forward(end int64) error {
	var pacer pace.Pacer
	for e.changes.offset() < end {
		args, raw, err := e.changes.commands.ReadCommand()
		if err != nil {
			return fmt.Errorf("the source cannot read its change log: %w", err)
		}
		pacer.Step()
		if len(args) == 0 {
			continue
		}
		wasCounted := e.changes.counted
		if concerned, err := e.changes.concerns(&e.opts.Commands.Table, args, &e.copied); err != nil {
			return err
		} else if !concerned {
			continue
		}
		if e.changes.counted && !wasCounted {
			// The target may save a snapshot at any point, which must not hold half a transaction.
			e.frame = resp.AppendCommand(e.frame, []byte("MULTI"))
		}
		if e.frame = pace.Append(e.frame, raw); e.round != nil {
			e.round.forwardedBytes += int64(len(raw))
		}
		if len(e.frame) >= changeFrameBytes {
			if err := e.flushChanges(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *exporter) flushChanges() (err error) {
	if err = e.checkData(); err != nil {
		return err
	}
	e.frame, err = e.send(e.frame, wantSafe)
	if e.throttleIfOutrun(); e.throttle != nil {
		e.throttle.earn(e.changes.unsent)
	}
	e.changes.unsent = 0
	return err
}

// round is a stretch of the log.
type round struct {
	start, end int64
	// smallBytes is the size up to which a round is no cause for throttling.
	smallBytes, forwardedBytes int64
}

// catchUp forwards changes in rounds, each of what came during the one before,
// until a round is small. It may throttle the writers, and leaves it to the caller
// to end that.
func (e *exporter) catchUp(smallBytes int64) error {
	defer func() { e.round = nil }()
	log := e.opts.Replication.Log()
	for count, wasSmall := 0, false; count < maxRounds; count++ {
		e.round = &round{start: e.changes.offset(), end: log.End(), smallBytes: smallBytes}
		err := e.forward(e.round.end)
		if err == nil {
			err = e.flushChanges()
		}
		if err == nil {
			err = e.awaitWindow(0)
		}
		if err != nil {
			return err
		}
		// The next round is at most the backlog, which has other slots' changes too.
		isSmall := e.round.forwardedBytes <= smallBytes
		if log.End()-e.round.end <= smallBytes || wasSmall && isSmall {
			return nil
		}
		e.throttleIfOutrun()
		wasSmall = isSmall
	}
	return nil
}

// throttleIfOutrun acts in the middle of a round, since by its end the backlog
// could have grown many times over.
func (e *exporter) throttleIfOutrun() {
	r := e.round
	if r == nil || e.throttle != nil || r.forwardedBytes <= r.smallBytes {
		return
	}
	if written, read := e.opts.Replication.Log().End()-r.end, e.changes.offset()-r.start; written > read/4*3 {
		e.throttle = e.throttles.impose(e.copied)
		e.record.update(func(p *Progress) { p.Throttled = true })
	}
}

func (e *exporter) unthrottle() {
	if e.throttle != nil {
		e.throttles.lift(e.throttle)
		e.throttle = nil
	}
}

package replication

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/resp"
)

// interruptInterval is how long a change of role waits for a reader before it stops it.
const interruptInterval = 50 * time.Millisecond

// replay reads a replica's log and applies it to the data. It outlives connections and
// primaries, and ends when the node is promoted or its log restarts.
type replay struct {
	node   *Node
	origin int64
	// upstream is the latest that has fed the log.
	upstream atomic.Pointer[upstream]
	ctx      context.Context
	stop     context.CancelFunc
	done     chan struct{}

	// The rest belongs to its goroutine.
	reader  *Reader
	unread  []byte
	applier Applier
	db      int
	inMulti bool
	// ackWanted is set from a request for an acknowledgement until that can be answered.
	ackWanted bool
	steps     int // arguments since the pacer last heard
}

// previewer is an Applier that gains from seeing the next commands before it gets them.
type previewer interface{ Preview([]resp.Request) }

// ensureApplier sees to it that what u adds to the log is applied.
func (n *Node) ensureApplier(origin int64, u *upstream) error {
	if r := n.replay.Load(); r != nil && r.origin == origin {
		r.upstream.Store(u)
		return nil
	}
	reader, db, err := n.log.openUnapplied(origin)
	if err != nil {
		return err
	}
	r := &replay{node: n, origin: origin, reader: reader, db: db, done: make(chan struct{})}
	r.upstream.Store(u)
	r.ctx, r.stop = context.WithCancel(context.Background())
	n.replay.Store(r)
	n.appliers.Go(r.run)
	return nil
}

// awaitApplied waits until the data has all that the log has, which must not be growing.
func (n *Node) awaitApplied(ctx context.Context) error {
	return n.withoutReaders(func() error {
		for {
			moved := n.log.appliedMoved.next()
			if at := n.log.progress(); at.applied == at.logged {
				return nil
			}
			select {
			case <-moved:
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	})
}

// withoutReaders runs a wait for running commands, and stops the readers that draw it out.
func (n *Node) withoutReaders(wait func() error) error {
	var ended atomic.Bool
	defer ended.Store(true)
	var interrupt func()
	interrupt = func() {
		if !ended.Load() {
			n.interruptReaders()
			time.AfterFunc(interruptInterval, interrupt)
		}
	}
	defer time.AfterFunc(interruptInterval, interrupt).Stop()
	return wait()
}

// finishApplying applies all that is logged, and ends the replay. Nothing may be receiving.
func (n *Node) finishApplying() {
	_ = n.awaitApplied(context.Background()) // what has been acknowledged must be applied
	if r := n.replay.Swap(nil); r != nil {
		r.stop()
		<-r.done
	}
}

func (r *replay) run() {
	defer close(r.done)
	defer r.stop()
	defer r.reader.Close()
	r.applier = r.node.store.NewApplier(r.db)
	defer r.applier.Close()
	start, in := r.reader.Offset(), resp.NewReader(r)
	if applier, ok := r.applier.(previewer); ok {
		in.LookAhead(applier.Preview)
	}
	var pacer pace.Pacer
	for {
		args, _, err := in.ReadCommand()
		if !r.batch(in, start, args, err) {
			return
		}
		if r.ackWanted && !r.inMulti {
			r.ackWanted = false
			tick.Nudge(r.node.ackWanted)
		}
		pacer.Steps(r.steps)
		r.steps = 0
	}
}

func (r *replay) Read(p []byte) (count int, err error) {
	if len(r.unread) == 0 {
		if r.unread, err = r.reader.Next(r.ctx); err != nil {
			return 0, err
		}
	}
	count = copy(p, r.unread)
	r.unread = r.unread[count:]
	return count, nil
}

// batch takes the outcome of a read. It applies that command and all that were read
// with it, and reports whether the replay goes on. No cut falls between their effect and
// the record of it.
func (r *replay) batch(in *resp.Reader, start int64, args [][]byte, err error) bool {
	n := r.node
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	if r.ctx.Err() != nil || n.log.progress().origin != r.origin {
		return false
	}
	applied, db := int64(nothing), 0
	for more := true; more && err == nil; {
		if err = r.apply(args); err == nil && !r.inMulti {
			applied, db = start+in.Offset(), r.db
		}
		if err == nil {
			var raw []byte
			args, raw, err = in.BufferedCommand()
			more = raw != nil
		}
	}
	if applied != nothing {
		n.log.setApplied(applied, db)
	}
	if err != nil {
		r.diverge(err)
	}
	return err == nil
}

func (r *replay) apply(args [][]byte) error {
	if len(args) == 0 {
		return nil
	}
	r.steps += len(args)
	switch name := args[0]; {
	case is(name, "PING"):
		return nil
	case is(name, "REPLCONF"):
		r.ackWanted = true
		return nil
	case is(name, "MULTI"):
		r.inMulti = true
	case is(name, "EXEC"), is(name, "DISCARD"):
		r.inMulti = false
	case is(name, "SELECT") && len(args) == 2:
		if db, ok := resp.ParseInt(args[1]); ok && db >= 0 {
			r.db = int(db)
		}
	}
	if err := r.applier.Apply(args); err != nil {
		return fmt.Errorf("the primary's command %.40q failed here: %w", args[0], err)
	}
	return nil
}

// errCannotApply ends a link to Redis for good.
var errCannotApply = errors.New("this replica keeps its data, and follows no further until the next REPLICAOF")

// diverge handles a command that worked on the primary and failed here. The data stays,
// but it is no longer a point of any history, and the AOF starts afresh from it.
//
// A Sluice primary sends only what can be replayed, so the data must differ, and a full
// sync mends that. From Redis it may be a command that Sluice lacks, which none would.
func (r *replay) diverge(cause error) {
	n, u := r.node, r.upstream.Load()
	n.counters.applyErrors.Add(1)
	n.update(func() {
		n.damaged = true
		if !u.sluice.Load() {
			cause = fmt.Errorf("%w; %w", cause, errCannotApply)
			u.gaveUp = cause
		}
		u.hangUp(cause)
		n.log.restart(Position{Offset: n.log.Position().Offset})
		n.dropLinksLocked(errReplaced, anyLink)
	})
	n.logger.Error("this replica has stopped applying its primary's changes", "cause", cause)
}

package replication

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/rawio"
	"github.com/sluice/sluice/internal/base/tick"
)

const (
	firstRetryDelay = 5 * time.Millisecond
	maxRetryDelay   = time.Second
	// maxClusterRetryDelay is short, since the primary's writes may be waiting.
	maxClusterRetryDelay = 100 * time.Millisecond
	// noRoomRetryDelay follows a sync that did not fit, as the next one hardly will.
	noRoomRetryDelay = 5 * time.Second
)

var errStrayed = errors.New("this replica's data differs from its primary's stream, so it needs a full sync")

// upstream is a replica's standing order to follow one primary.
type upstream struct {
	node   *Node
	source Source
	ctx    context.Context
	stop   context.CancelFunc
	done   chan struct{} // closed once it adds nothing more to the log
	// takeover, if set, makes the first attempt ask the source to become the
	// primary, and takes the answer.
	takeover chan<- error

	// cannotResume makes the next attempt ask for a full sync.
	cannotResume bool
	// sluice says that the primary is a Sluice node.
	sluice atomic.Bool

	heard               atomic.Int64 // by node.clock
	syncRead, syncTotal atomic.Int64

	// Guarded by node.mu.
	state   LinkState
	changed time.Time
	err     error
	hangUp  context.CancelCauseFunc
	// gaveUp is set once following further would do no good.
	gaveUp error
}

func (u *upstream) stateLocked() LinkState {
	switch {
	case u.ctx.Err() != nil:
		return LinkNone
	case u.state == "":
		return LinkDown
	}
	return u.state
}

func (u *upstream) run() {
	maxDelay, delay, reported := maxRetryDelay, firstRetryDelay, ""
	if u.source.NodeID != "" {
		maxDelay = maxClusterRetryDelay
	}
	for u.ctx.Err() == nil {
		err := u.attempt()
		u.answerTakeover(err)
		u.node.update(func() {
			switch u.state {
			case LinkUp:
				u.changed, delay, reported = time.Now(), firstRetryDelay, ""
			case LinkSyncing:
				delay = maxRetryDelay // each try costs the primary a snapshot
				if errors.Is(err, budget.ErrNoRoom) {
					delay = noRoomRetryDelay
				}
			}
			if u.state, u.err = LinkDown, cmp.Or(u.gaveUp, err); u.gaveUp != nil {
				u.stop()
			}
		})
		if u.ctx.Err() == nil && err.Error() != reported {
			reported = err.Error()
			u.node.logger.Warn("no link to the primary; trying again", "primary", u.source.Addr, "cause", err)
		}
		tick.Sleep(u.ctx, delay)
		delay = min(2*delay, maxDelay)
	}
}

func (u *upstream) answerTakeover(err error) {
	if u.takeover != nil {
		u.takeover <- err
		u.takeover = nil
	}
}

// attempt runs one connection to its end, and always returns why it ended.
func (u *upstream) attempt() error {
	n := u.node
	ctx, hangUp := context.WithCancelCause(u.ctx)
	defer hangUp(nil)
	n.update(func() {
		if u.state, u.hangUp = LinkConnecting, hangUp; u.gaveUp != nil {
			hangUp(u.gaveUp)
		}
	})
	dialCtx, cancel := context.WithTimeout(ctx, n.settings.Load().Timeout)
	conn, err := n.dial(dialCtx, u.source.Addr)
	cancel()
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer conn.Close()
	context.AfterFunc(ctx, func() { conn.Close() })

	s := &session{upstream: u, ctx: ctx, hangUp: hangUp, conn: rawio.Wrap(conn)}
	s.in = bufio.NewReaderSize(s, chunkBytes)
	hangUp(s.run())
	return context.Cause(ctx)
}

// session is one connection to the primary.
type session struct {
	*upstream
	ctx    context.Context
	hangUp context.CancelCauseFunc
	conn   net.Conn
	in     *bufio.Reader
	// origin is that of the log which this connection continues.
	origin                      int64
	readDeadline, writeDeadline lazyDeadline
}

func (s *session) run() error {
	if err := s.introduce(); err != nil {
		return fmt.Errorf("handshake: %w", err)
	}
	if err := s.synchronize(); err != nil {
		return err
	}
	s.node.update(func() { s.state, s.changed, s.err = LinkUp, time.Now(), nil })
	return s.stream()
}

func (s *session) Read(p []byte) (int, error) {
	s.readDeadline.extend(s.node, s.conn.SetReadDeadline)
	n, err := s.conn.Read(p)
	if n > 0 {
		s.heard.Store(s.node.clock())
		s.node.counters.bytesIn.Add(int64(n))
	}
	return n, err
}

func (s *session) Write(p []byte) (int, error) {
	s.writeDeadline.extend(s.node, s.conn.SetWriteDeadline)
	return s.conn.Write(p)
}

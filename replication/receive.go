package replication

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// acker sends a replica's acknowledgements, for any goroutine.
type acker struct {
	session *session
	shift   int64
	// received is the log offset of the last byte that has arrived, whole or not.
	received atomic.Int64

	mu   sync.Mutex // held across the write
	last ack
	buf  []byte
}

// stream logs the primary's changes until the connection ends. It waits for no
// command, so a long one delays no acknowledgement.
func (s *session) stream() error {
	n := s.node
	// Only a cluster's primary waits for the AOF of its replicas. Any other may send
	// a command that fails here, and that must not reach the file.
	n.log.setWriteAhead(s.origin, s.source.NodeID != "")
	if err := n.ensureApplier(s.origin, s.upstream); err != nil {
		return err
	}
	state := n.log.state()
	acks := &acker{session: s, shift: state.shift}
	acks.received.Store(state.logged.LogOffset)

	var acking sync.WaitGroup
	acking.Go(acks.run)
	err := s.receive(acks)
	if _, garbled := errors.AsType[resp.ProtocolError](err); garbled {
		s.cannotResume = true // that would meet the same bytes
	}
	s.hangUp(err)
	acking.Wait()
	return err
}

func (s *session) receive(acks *acker) error {
	log := s.node.log
	frames, pace := newFramer(log, s.origin), throttle{node: s.node}
	frames.trusted = s.source.NodeID != ""
	for count := 0; ; {
		if err := s.node.checkRoom(); err != nil {
			s.cannotResume = true // only a snapshot tells whether the data fits again
			return err
		}
		space := frames.space()
		var err error
		if count, err = s.in.Read(space[:min(len(space), pace.admit(s.ctx, count))]); err != nil {
			return err
		}
		if err = frames.take(count); err == nil {
			acks.received.Store(log.End() + int64(frames.pending()))
			if s.source.NodeID != "" {
				acks.sendIfMoreIsHeld()
			}
		}
		if log.wakeReaders(); err != nil {
			return err
		}
		log.awaitRoom(s.ctx)
	}
}

// run acknowledges at intervals, on request, and whenever more has reached the disk.
func (a *acker) run() {
	n := a.session.node
	ticker := time.NewTicker(heartbeatPeriod)
	defer ticker.Stop()
	for send := a.send; ; {
		fsynced := n.gate.fsyncMoved.next()
		var safe <-chan struct{}
		if a.session.source.NodeID != "" {
			safe = n.gate.safeMoved.next()
		}
		send()
		send = a.send
		select {
		case <-a.session.ctx.Done():
			return
		case <-ticker.C:
		case <-n.ackWanted:
		case <-fsynced:
		case <-safe:
			send = a.sendIfNew
		}
	}
}

func (a *acker) send() { a.sendIf(func(ack) bool { return true }) }

func (a *acker) sendIfNew() { a.sendIf(func(next ack) bool { return next != a.last }) }

func (a *acker) sendIfMoreIsHeld() { a.sendIf(func(next ack) bool { return next.held > a.last.held }) }

func (a *acker) sendIf(isDue func(next ack) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.session
	// In this order, the log includes all of received that is whole.
	received := a.received.Load()
	at, files := s.node.log.progress(), s.node.gate.files()
	next := ack{applied: at.applied + a.shift, fsynced: nothing, held: nothing}
	if files.Synced >= s.origin {
		next.fsynced = files.Synced + a.shift
	}
	if held := files.Held(at.logged, received); held != nothing && s.source.NodeID != "" {
		next.held = held + a.shift
	}
	// Checked after the offsets are read: they are then from before any fence.
	if s.upstream.ctx.Err() != nil || at.origin != s.origin || files.Origin != s.origin || !isDue(next) {
		return
	}
	a.last, a.buf = next, next.appendTo(a.buf[:0])
	if _, err := s.Write(a.buf); err != nil {
		s.hangUp(err)
	}
}

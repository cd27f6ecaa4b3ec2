package replication

import (
	"sync"
	"time"
)

// acker sends a replica's acknowledgements, for any goroutine.
type acker struct {
	session       *session
	shift, origin int64

	mu  sync.Mutex // held across the write
	buf []byte
}

// stream receives and applies changes until the connection ends, and returns
// when all that arrived whole has been applied. Receiving parses nothing and
// waits for no command, so that a long one delays no acknowledgement.
func (s *session) stream() error {
	state := s.node.log.state()
	s.received.Store(state.end + state.shift)
	defer s.received.Store(0)
	acks := &acker{session: s, shift: state.shift, origin: state.origin}
	queue := newInbox()

	var helpers sync.WaitGroup
	helpers.Go(acks.run)
	helpers.Go(func() {
		err := s.apply(queue, max(state.db, 0), acks)
		s.hangUp(err)
		queue.close(err)
	})
	err := s.receive(queue, acks)
	s.hangUp(err)
	queue.close(err)
	helpers.Wait()
	return err
}

func (s *session) receive(queue *inbox, acks *acker) error {
	buf := make([]byte, 4*chunkBytes)
	for {
		n, err := s.in.Read(buf)
		if err != nil {
			return err
		}
		// An acknowledgement is a promise to apply, so the bytes are queued first.
		if err := queue.put(buf[:n]); err != nil {
			return err
		}
		s.received.Add(int64(n))
		if s.source.NodeID != "" && !s.node.gate.always.Load() {
			acks.send()
		}
		queue.announce()
	}
}

// run acknowledges at intervals, and whenever more has reached the disk.
func (a *acker) run() {
	ticker := time.NewTicker(heartbeatPeriod)
	defer ticker.Stop()
	for {
		fsynced := a.session.node.gate.fsyncMoved.next()
		a.send()
		select {
		case <-a.session.ctx.Done():
			return
		case <-ticker.C:
		case <-fsynced:
		}
	}
}

func (a *acker) send() {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, gate := a.session, a.session.node.gate
	next := ack{applied: s.node.log.End() + a.shift, fsynced: nothing, held: nothing}
	if fsynced := gate.fsynced.Load(); fsynced >= a.origin {
		next.fsynced = fsynced + a.shift
	}
	if s.source.NodeID != "" {
		if next.held = s.received.Load(); gate.always.Load() {
			next.held = next.fsynced
		}
	}
	// Checked after the offsets are read: they are then from before any fence.
	if s.upstream.ctx.Err() != nil {
		return
	}
	a.buf = next.appendTo(a.buf[:0])
	if _, err := s.Write(a.buf); err != nil {
		s.hangUp(err)
	}
}

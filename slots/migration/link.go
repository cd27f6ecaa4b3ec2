package migration

import (
	"bufio"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// windowFrames is how many frames may be unacknowledged. It keeps the target
// busy, and what it has yet to apply small.
const windowFrames = 4

// link is the source's end of a stream.
type link struct {
	*attempt
	conn *bus.Conn
	sent uint64
	// unmetered lifts the bandwidth limit.
	unmetered bool
	// ownBandwidth keeps to the job's limit, as the mover's does to the node's.
	ownBandwidth bandwidth

	acked   atomic.Uint64
	newAck  chan struct{}
	hungUp  chan struct{}
	writing sync.Mutex
}

// connect keeps dialling a target that may not have heard of the job yet, or may
// be about to fail over.
func (a *attempt) connect(keys, bytes int64) (*link, error) {
	ctx, cancel := context.WithTimeout(a.working, a.patience())
	defer cancel()
	greeting := hello{Version: firstStreamVersion, Job: a.job.ID, Attempt: a.job.Attempt, Keys: keys, Bytes: bytes}
	if atLevel2(a.opts.Agent.View()) {
		greeting.Version, greeting.Safety = streamVersion, safetyOf(a.opts.Config.Get())
	}
	for {
		conn, answer, err := exchange[welcome](ctx, a.opts.Agent.Bus(), a.job.Target.Primary, streamKind, greeting)
		switch {
		case err == nil && answer.Refusal != "":
			conn.Close()
			return nil, refusal(answer.Refusal)
		case err == nil:
			l := &link{attempt: a, conn: conn, newAck: make(chan struct{}, 1), hungUp: make(chan struct{})}
			a.helpers.Go(l.readAcks)
			a.everyBeat(l.beat)
			return l, nil
		case !tick.Sleep(ctx, retryInterval):
			return nil, refusal(fmt.Sprintf("the target could not be reached for %v: %v", a.patience(), err))
		}
	}
}

// exchange opens a stream, sends its first message and reads the answer.
func exchange[Answer, Message any](ctx context.Context, b *bus.Bus, to topology.NodeID, kind bus.Kind, message Message) (conn *bus.Conn, answer Answer, err error) {
	if conn, err = b.Dial(ctx, to, kind); err != nil {
		return nil, answer, err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err = bus.WriteJSON(conn, message); err == nil {
		answer, err = bus.ReadJSON[Answer](conn)
	}
	if err != nil {
		conn.Close()
	}
	return conn, answer, err
}

func (l *link) readAcks() {
	defer close(l.hungUp)
	acks := bufio.NewReader(patientReader{l.ctx, l.conn, l.silenceLimit})
	for {
		latest, err := bus.ReadJSON[ack](acks)
		if err != nil {
			l.fail(fmt.Errorf("the source lost its stream to the target: %w", err))
			l.conn.Close()
			return
		}
		l.record.update(func(p *Progress) { p.HeardMs, p.Lack = time.Now().UnixMilli(), latest.Lack })
		l.acked.Store(latest.Frame)
		select {
		case l.newAck <- struct{}{}:
		default:
		}
	}
}

// beat says nothing while a frame is on its way, which is as good a sign of life.
func (l *link) beat() error {
	if !l.writing.TryLock() {
		return nil
	}
	defer l.writing.Unlock()
	progress := l.record.read()
	_, err := l.conn.Write(appendMark(nil, mark{Progress: &progress}))
	return err
}

// send writes commands and their mark, once the window has room. It returns the
// buffer, emptied.
func (l *link) send(commands []byte, want demand) ([]byte, error) {
	if err := l.awaitWindow(windowFrames - 1); err != nil {
		return commands[:0], err
	}
	l.sent++
	end := mark{Frame: l.sent, Demand: want}
	if want == wantDurable {
		progress := l.record.read()
		end.Progress = &progress
	}
	frame := appendMark(commands, end)
	l.writing.Lock()
	defer l.writing.Unlock()
	for rest := frame; len(rest) > 0; {
		n := len(rest)
		if !l.unmetered {
			// The job's own limit matters only if it is below the node's.
			own, shared := l.maxBandwidth(), l.opts.Config.Get().MigrationMaxBandwidth
			if own > 0 && (shared == 0 || own < shared) {
				n = l.ownBandwidth.take(l.working, n, own)
			}
			n = l.bandwidth.take(l.working, n, shared)
		}
		if _, err := l.conn.Write(rest[:n]); err != nil {
			return frame[:0], fmt.Errorf("the source lost its stream to the target: %w", err)
		}
		rest = rest[n:]
	}
	return frame[:0], context.Cause(l.working)
}

// ask returns once the target has all that was sent, and has met a demand.
func (l *link) ask(commands []byte, want demand) ([]byte, error) {
	commands, err := l.send(commands, want)
	if err == nil {
		err = l.awaitWindow(0)
	}
	return commands, err
}

// targetIsReady goes by the answer to the latest frame, so none may be on its way.
func (l *link) targetIsReady() bool { return l.record.read().Lack == "" }

func (l *link) awaitWindow(unacknowledged uint64) error {
	for l.acked.Load()+unacknowledged < l.sent {
		select {
		case <-l.newAck:
		case <-l.working.Done():
			return context.Cause(l.working)
		}
	}
	return nil
}

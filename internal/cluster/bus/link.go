package bus

import (
	"bufio"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	// MaxMessageBytes has room for the largest value that a client can send.
	MaxMessageBytes = 1 << 30
	// crowdedBytes in one queue make senders that can wait do so.
	crowdedBytes = 8 << 20
	// maxQueuedBytes bounds what waits for one slow peer, beyond one message. Only a
	// burst that cannot stop in the middle, such as a transaction's, gets this far.
	maxQueuedBytes = 256 << 20
	// maxHopefulBytes bounds what waits for a peer that could not be reached last time.
	maxHopefulBytes = 8 << 20
	// queueEntryBytes is what a message costs in the queue besides its payload.
	queueEntryBytes = 32
	// linkIdleLimit is when an unused link is given up, as after CLUSTER FORGET.
	linkIdleLimit = time.Minute
	redialPause   = 10 * time.Millisecond
)

type linkKey struct {
	node topology.NodeID
	kind Kind
}

// link carries the messages of one kind to one node. Each kind has its own, so
// that a flood of one cannot delay another.
type link struct {
	linkKey
	wake chan struct{}

	mu          sync.Mutex
	queue       [][]byte
	queuedBytes int
	// broken is set from a failure to reach the node until the next connection.
	broken bool
	// room is closed when the queue is next emptied, or the link breaks. It may be nil.
	room    chan struct{}
	dropped *atomic.Int64
}

// Send queues a message for a node, and reports whether there was room. It
// never blocks. Messages of one kind arrive in order, but are lost while the
// node cannot be reached. The caller must not change the payload afterwards.
func (b *Bus) Send(to topology.NodeID, kind Kind, payload []byte) bool {
	queued, _ := b.push(to, kind, payload)
	return queued
}

// SendPaced is Send for messages that a healthy node must not miss. If the queue is
// crowded, it returns a channel that is closed when the caller may send more.
func (b *Bus) SendPaced(to topology.NodeID, kind Kind, payload []byte) (room <-chan struct{}) {
	_, room = b.push(to, kind, payload)
	return room
}

// Dropped counts the messages of a kind that were given up, or whose connection broke
// while they were being written.
func (b *Bus) Dropped(kind Kind) int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.droppedLocked(kind).Load()
}

func (b *Bus) droppedLocked(kind Kind) *atomic.Int64 {
	if b.dropped[kind] == nil {
		b.dropped[kind] = new(atomic.Int64)
	}
	return b.dropped[kind]
}

func (b *Bus) push(to topology.NodeID, kind Kind, payload []byte) (queued bool, room <-chan struct{}) {
	key := linkKey{to, kind}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil || len(payload) > MaxMessageBytes {
		b.droppedLocked(kind).Add(1)
		return false, nil
	}
	l := b.links[key]
	if l == nil {
		l = &link{linkKey: key, wake: make(chan struct{}, 1), dropped: b.droppedLocked(kind)}
		b.links[key] = l
		era := b.era
		b.work.Go(func() { b.runLink(era, l) })
	}
	return l.push(payload)
}

// Receive serves the messages of a kind. The handler owns each payload, and is
// called for one message of a sender at a time.
func (b *Bus) Receive(kind Kind, handler func(from Peer, payload []byte)) {
	b.Handle(kind, func(conn *Conn) {
		in := bufio.NewReader(&acknowledging{conn: conn})
		for {
			payload, err := readFrame(in, MaxMessageBytes)
			if err != nil {
				return
			}
			handler(conn.Peer, payload)
		}
	})
}

func (l *link) push(payload []byte) (queued bool, room <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if queued = l.queuedBytes <= maxHopefulBytes || !l.broken && l.queuedBytes <= maxQueuedBytes; queued {
		l.queue, l.queuedBytes = append(l.queue, payload), l.queuedBytes+len(payload)+queueEntryBytes
	} else {
		l.dropped.Add(1)
	}
	select {
	case l.wake <- struct{}{}:
	default:
	}
	if l.broken || l.queuedBytes <= crowdedBytes {
		return queued, nil
	}
	if l.room == nil {
		l.room = make(chan struct{})
	}
	return queued, l.room
}

// take empties the queue, and says whether the node can be reached.
func (l *link) take(broken bool) [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queue
	l.queue, l.queuedBytes, l.broken = nil, 0, broken
	if l.room != nil {
		close(l.room)
		l.room = nil
	}
	return queue
}

func (l *link) giveUp() { l.dropped.Add(int64(len(l.take(true)))) }

func (b *Bus) runLink(era context.Context, l *link) {
	idle := time.NewTimer(linkIdleLimit)
	defer idle.Stop()
	defer l.giveUp()
	for {
		select {
		case <-era.Done():
			return
		case <-idle.C:
			if b.retire(l) {
				return
			}
		case <-l.wake:
			b.connect(era, l)
			idle.Reset(linkIdleLimit)
		}
	}
}

func (b *Bus) retire(l *link) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(l.wake) > 0 {
		return false
	}
	if b.links[l.linkKey] == l {
		delete(b.links, l.linkKey)
	}
	return true
}

// connect keeps the link up until the node cannot be reached. It redials as soon
// as a connection breaks, which is how a crashed process is noticed at once.
func (b *Bus) connect(era context.Context, l *link) {
	// A dying process can still accept a connection, and then reset it.
	const attempts = 3
	for failures := 0; failures < attempts && era.Err() == nil; {
		conn, err := b.Dial(era, l.node, l.kind)
		if err == nil {
			b.pump(conn, l)
			failures = 0
		} else {
			l.giveUp()
			failures++
		}
		time.Sleep(redialPause)
		if isGone(err) {
			return
		}
	}
}

// pump writes queued messages until the connection breaks.
func (b *Bus) pump(conn *Conn, l *link) {
	defer conn.Close()
	watch := ackWatch{conn: conn, patience: b.patience}
	b.work.Go(func() {
		defer conn.Close()
		for acks := make([]byte, 256); ; {
			if _, err := conn.Read(acks); err != nil {
				return
			}
			watch.acknowledged()
		}
	})
	out := bufio.NewWriter(conn)
	for {
		if queue := l.take(false); len(queue) > 0 {
			watch.beginWrite()
			for _, payload := range queue {
				// Flush reports the first error.
				_, _ = out.Write(frameHeader(len(payload)))
				_, _ = out.Write(payload)
			}
			if out.Flush() != nil {
				l.dropped.Add(int64(len(queue)))
				return
			}
			watch.endWrite()
		}
		select {
		case <-l.wake:
		case <-conn.ctx.Done():
			return
		}
	}
}

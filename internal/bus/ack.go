package bus

import (
	"io"
	"slices"
	"sync"
	"time"
)

// ackInterval spares a busy link an answer to every message.
const ackInterval = 250 * time.Millisecond

// acknowledging answers a read with a byte, unless it has just done so. The sender
// redials when these stop, since TCP's own retries back off for far longer than a
// partition lasted.
type acknowledging struct {
	conn    io.ReadWriter
	ackedAt time.Time
}

func (a *acknowledging) Read(p []byte) (int, error) {
	n, err := a.conn.Read(p)
	if err == nil && time.Since(a.ackedAt) >= ackInterval {
		a.ackedAt = time.Now()
		_, err = a.conn.Write([]byte{0})
	}
	return n, err
}

// ackWatch ends a sender's reads if an acknowledgement that is due does not come.
type ackWatch struct {
	conn *Conn

	// mu guards the fields below and the connection's read deadline.
	mu       sync.Mutex
	ackedAt  time.Time
	awaiting bool
}

func (w *ackWatch) sending(patience time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// The quarter allows for the receiver's clock being slower than ours.
	if !w.awaiting && time.Since(w.ackedAt) > ackInterval+ackInterval/4 {
		w.awaiting = true
		_ = w.conn.SetReadDeadline(time.Now().Add(patience))
	}
}

func (w *ackWatch) acknowledged() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ackedAt = time.Now(); w.awaiting {
		w.awaiting = false
		_ = w.conn.SetReadDeadline(time.Time{})
	}
}

// patientBytes is the least that a receiver must take in one patience.
const patientBytes = 64 << 10

// impatientWriter gives up on a socket that stays full. That can come about before
// any acknowledgement is due.
type impatientWriter struct {
	conn     *Conn
	patience func() time.Duration
}

func (w impatientWriter) Write(p []byte) (written int, err error) {
	defer func() { _ = w.conn.SetWriteDeadline(time.Time{}) }()
	for piece := range slices.Chunk(p, patientBytes) {
		_ = w.conn.SetWriteDeadline(time.Now().Add(w.patience()))
		n, err := w.conn.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

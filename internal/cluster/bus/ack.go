package bus

import (
	"io"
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

// ackWatch ends a sender's reads if an acknowledgement that is due does not come. One
// is always due during a write, which blocks only while the receiver has more to read.
type ackWatch struct {
	conn     *Conn
	patience func() time.Duration

	// mu guards the fields below and the connection's read deadline.
	mu      sync.Mutex
	ackedAt time.Time
	// awaiting is set if something was sent that the receiver must answer.
	awaiting, writing bool
}

func (w *ackWatch) beginWrite() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing = true; !w.awaiting {
		w.renewLocked()
		// The quarter allows for the receiver's clock being slower than ours.
		w.awaiting = time.Since(w.ackedAt) > ackInterval+ackInterval/4
	}
}

func (w *ackWatch) endWrite() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing = false; !w.awaiting {
		w.renewLocked()
	}
}

func (w *ackWatch) acknowledged() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ackedAt, w.awaiting = time.Now(), false
	w.renewLocked()
}

// renewLocked starts the wait anew during a write, and otherwise ends it.
func (w *ackWatch) renewLocked() {
	var deadline time.Time
	if w.writing {
		deadline = time.Now().Add(w.patience())
	}
	_ = w.conn.SetReadDeadline(deadline)
}

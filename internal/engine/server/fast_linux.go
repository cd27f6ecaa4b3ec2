package server

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/base/rawio"
)

// fastTransport runs the request loop inside one RawConn.Read callback. Go
// forgets a socket's readiness whenever a read starts, so net.Conn must read
// until EAGAIN before it may park. Inside the callback nothing is forgotten, and
// a short read is proof enough that the socket is empty.
type fastTransport struct {
	conn   *Conn
	poller *poller
	raw    syscall.RawConn
}

// transport returns nil if c cannot take the fast path.
func (p *poller) transport(c *Conn) transport {
	raw := rawConn(c.stream)
	if raw == nil {
		return nil
	}
	var err error
	if raw.Control(func(uintptr) { err = p.watch(unix.EPOLL_CTL_ADD, c, false) }) != nil || err != nil {
		return nil
	}
	return &fastTransport{conn: c, poller: p, raw: raw}
}

func (t *fastTransport) run() {
	c := t.conn
	t.setParksInRead(true)
	defer t.setParksInRead(false)
	step := func(uintptr) bool { return c.step() }
	for errors.Is(t.raw.Read(step), os.ErrDeadlineExceeded) {
		_ = c.socket.SetReadDeadline(time.Time{})
	}
}

func (t *fastTransport) setParksInRead(parks bool) {
	t.conn.parkMu.Lock()
	defer t.conn.parkMu.Unlock()
	t.conn.parksInRead = parks
}

// read, write and signalInput run inside the callback, which keeps the descriptor open.

func (t *fastTransport) read(p []byte) (n int, drained bool, err error) {
	n, errno := rawio.Read(t.conn.descriptor, p)
	switch {
	case errno == syscall.EAGAIN || errno == syscall.EINTR:
		return 0, errno == syscall.EAGAIN, nil
	case errno != 0:
		return 0, true, errno
	case n == 0:
		return 0, true, io.EOF
	}
	return n, n < min(len(p), rawio.MaxCallBytes) && !t.conn.hungUp.Load(), nil
}

func (t *fastTransport) write(p []byte) (int, error) {
	switch n, errno := rawio.Write(t.conn.descriptor, p); errno {
	case 0:
		return n, nil
	case syscall.EAGAIN, syscall.EINTR:
		return 0, nil
	default:
		return 0, errno
	}
}

func (t *fastTransport) signalInput(on bool) {
	if t.poller.watch(unix.EPOLL_CTL_MOD, t.conn, on) != nil {
		t.conn.Kill()
	}
}

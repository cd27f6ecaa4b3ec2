package rawio

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// MaxCallBytes bounds one call, which the runtime cannot interrupt.
const MaxCallBytes = 256 << 10

// Read makes one call on a non-blocking socket. p is not empty.
func Read(fd int, p []byte) (int, syscall.Errno) { return read(fd, p[:min(len(p), MaxCallBytes)]) }

// Write is like Read.
func Write(fd int, p []byte) (int, syscall.Errno) { return write(fd, p[:min(len(p), MaxCallBytes)]) }

// maxSmallWriteBytes is where a write gets long enough for others to want the processor.
const maxSmallWriteBytes = 16 << 10

// Wrap returns a connection that behaves like conn. Anything but plain TCP comes back as it is.
func Wrap(conn net.Conn) net.Conn {
	socket, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return conn
	}
	c := &wrapped{Conn: conn, raw: raw}
	c.in.onReady, c.out.onReady = c.in.read, c.out.write
	return c
}

type wrapped struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the state of one Read or Write, kept here so that these allocate nothing.
type transfer struct {
	// mu is held for a whole Read or Write.
	mu    sync.Mutex
	p     []byte
	done  int
	errno syscall.Errno
	// onReady reports false if it must wait for the socket.
	onReady func(fd uintptr) bool
}

func (t *transfer) read(fd uintptr) bool {
	for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
		var n int
		if n, t.errno = Read(int(fd), t.p); t.errno == 0 {
			t.done = n
		}
	}
	return t.errno != syscall.EAGAIN
}

func (t *transfer) write(fd uintptr) bool {
	for t.errno = 0; t.done < len(t.p) && (t.errno == 0 || t.errno == syscall.EINTR); {
		var n int
		if n, t.errno = countedWrite(int(fd), t.p[t.done:]); t.errno == 0 {
			t.done += n
		}
	}
	return t.errno != syscall.EAGAIN
}

func (c *wrapped) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return c.Conn.Read(p)
	}
	n, err := c.run("read", &c.in, p, syscall.RawConn.Read)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *wrapped) Write(p []byte) (int, error) {
	if len(p) > maxSmallWriteBytes {
		return c.Conn.Write(p)
	}
	return c.run("write", &c.out, p, syscall.RawConn.Write)
}

// run gives its errors the form that those of package net have.
func (c *wrapped) run(op string, t *transfer, p []byte, await func(syscall.RawConn, func(uintptr) bool) error) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.p, t.done = p, 0
	err := await(c.raw, t.onReady)
	t.p = nil
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		failure.Op = op
	} else if err == nil && t.errno != 0 {
		err = &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, t.errno)}
	}
	return t.done, err
}

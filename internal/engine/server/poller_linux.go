package server

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// poller is a second epoll set over the sockets on the fast path. It reports
// what Go's own cannot: a FIN that arrived together with the last data, which a
// short read hides, and input for a connection that waits inside a request.
type poller struct {
	file *os.File
	raw  syscall.RawConn
}

func (s *Server) startPoller() error {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	// Non-blocking, so that Go's poller watches it and no thread is tied up.
	err = unix.SetNonblock(fd, true)
	p := &poller{file: os.NewFile(uintptr(fd), "epoll")}
	if err == nil {
		p.raw, err = p.file.SyscallConn()
	}
	if err != nil {
		p.close()
		return err
	}
	s.poller = p
	s.workers.Go(func() {
		events := make([]unix.EpollEvent, 128)
		_ = p.raw.Read(func(fd uintptr) bool { // until the file is closed
			s.dispatchEvents(int(fd), events)
			return false
		})
	})
	return nil
}

func (s *Server) dispatchEvents(epoll int, events []unix.EpollEvent) {
	for {
		n, err := unix.EpollWait(epoll, events, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if n <= 0 {
			return
		}
		for _, event := range events[:n] {
			switch c := s.Conn(uint64(uint32(event.Pad))<<32 | uint64(uint32(event.Fd))); {
			case c == nil:
			case event.Events == unix.EPOLLIN:
				c.signal()
			default:
				c.hungUp.Store(true)
				c.interrupt()
			}
		}
	}
}

// watch names the connection by id, since its descriptor may be reused before
// an event is read. Closing the socket ends the watch.
func (p *poller) watch(operation int, c *Conn, input bool) (err error) {
	event := unix.EpollEvent{Events: unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(c.id), Pad: int32(c.id >> 32)}
	if input {
		event.Events |= unix.EPOLLIN
	}
	closed := p.raw.Control(func(epoll uintptr) { err = unix.EpollCtl(int(epoll), operation, c.descriptor, &event) })
	return errors.Join(closed, err)
}

func (p *poller) close() { p.file.Close() }

package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// acceptRetryDelay keeps a failing listener from spinning.
const acceptRetryDelay = 50 * time.Millisecond

// ListenTCP listens on one port of each address of a bind list, written as in
// redis.conf: * and ::* are the wildcards, and an address that starts with a
// dash is skipped if the machine lacks it. With port 0 the system picks one.
func ListenTCP(bind []string, port int) ([]net.Listener, error) {
	var listeners []net.Listener
	for _, entry := range bind {
		host, optional := strings.CutPrefix(entry, "-")
		listener, err := listenOn(host, port)
		switch {
		case err == nil:
			listeners = append(listeners, listener)
			port = listener.Addr().(*net.TCPAddr).Port
		case !optional || !isMissingAddress(err):
			for _, opened := range listeners {
				opened.Close()
			}
			return nil, err
		}
	}
	if len(listeners) == 0 {
		return nil, fmt.Errorf("cannot listen on port %d: this machine has none of the bind addresses %q", port, bind)
	}
	return listeners, nil
}

func listenOn(host string, port int) (net.Listener, error) {
	network := "tcp4"
	if strings.Contains(host, ":") {
		network = "tcp6"
	}
	switch host {
	case "*":
		host = "0.0.0.0"
	case "::*":
		host = "::"
	}
	address := net.JoinHostPort(host, strconv.Itoa(port))
	listener, err := net.Listen(network, address)
	return listener, explainListenError(address, err)
}

func explainListenError(address string, err error) error {
	var errno syscall.Errno
	switch {
	case err == nil:
		return nil
	case errors.As(err, &errno):
		return fmt.Errorf("cannot listen on %s: %w", address, errno)
	}
	return fmt.Errorf("cannot listen on %s: %w", address, err)
}

func isMissingAddress(err error) bool {
	return errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT) ||
		errors.Is(err, syscall.EPROTONOSUPPORT)
}

// ListenUnix listens on a Unix socket, replacing one that a dead process left
// behind. With permissions 0 the umask decides them.
func ListenUnix(path string, permissions fs.FileMode) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if probe, err := net.DialTimeout("unix", path, time.Second); err == nil {
			probe.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			os.Remove(path)
		}
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, explainListenError(path, err)
	}
	if permissions != 0 {
		if err := os.Chmod(path, permissions); err != nil {
			listener.Close()
			return nil, explainListenError(path, err)
		}
	}
	return listener, nil
}

// Serve starts to accept clients from listener, which the server now owns. With
// a secure configuration they must speak TLS.
func (s *Server) Serve(listener net.Listener, secure *tls.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		listener.Close()
		return
	}
	s.listeners = append(s.listeners, listener)
	s.workers.Go(func() { s.acceptUntilClosed(listener, secure) })
}

func (s *Server) acceptUntilClosed(listener net.Listener, secure *tls.Config) {
	var spare spareDescriptor
	defer spare.release()
	spare.hold()
	for warned := false; ; {
		socket, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			if !warned {
				s.options.Logger.Warn("cannot accept a client", "err", err)
			}
			warned = true
			if !isOutOfDescriptors(err) || !spare.release() {
				time.Sleep(acceptRetryDelay)
			}
		case !spare.hold():
			s.turnAway(socket, "-ERR max number of clients reached: the server is out of file descriptors\r\n")
			spare.hold()
		default:
			warned = false
			if !s.admit(newConn(s, socket, secure)) {
				s.turnAway(socket, "-ERR max number of clients reached\r\n")
			}
		}
	}
}

func (s *Server) turnAway(socket net.Conn, reply string) {
	s.events.rejected.Add(1)
	_, _ = socket.Write([]byte(reply)) // a new socket has room for it, so this cannot block
	socket.Close()
}

// spareDescriptor is given up when the process has no others, so that a client
// can be accepted and told why it is refused instead of hanging in the backlog.
type spareDescriptor struct{ file *os.File }

// hold reports false if the process is out of descriptors.
func (d *spareDescriptor) hold() bool {
	var err error
	if d.file == nil {
		d.file, err = os.Open(os.DevNull)
	}
	return !isOutOfDescriptors(err)
}

func (d *spareDescriptor) release() bool {
	file := d.file
	d.file = nil
	return file != nil && file.Close() == nil
}

func isOutOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// IsLocal reports whether a peer with this address is on the same machine, as
// protected mode sees it: a loopback address or a Unix socket.
func IsLocal(peer net.Addr) bool {
	switch peer := peer.(type) {
	case *net.TCPAddr:
		return peer.IP.IsLoopback()
	case *net.UDPAddr:
		return peer.IP.IsLoopback()
	case *net.UnixAddr:
		return true
	}
	return false
}

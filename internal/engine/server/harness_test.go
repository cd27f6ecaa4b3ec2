package server

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a server with a few commands that exercise Conn.
type rig struct {
	*Server
	t    testing.TB
	dial func() (net.Conn, error)

	unblock     chan struct{}
	handled     atomic.Int64
	openViews   atomic.Int64
	sessions    atomic.Int64
	isProtected atomic.Bool
}

type rigSession struct {
	*rig
	conn    *Conn
	deposed bool
}

func (r *rig) Open(c *Conn) Session {
	r.sessions.Add(1)
	return &rigSession{rig: r, conn: c}
}

func (s *rigSession) Close() { s.sessions.Add(-1) }

func (s *rigSession) BeforeSend() error {
	if s.deposed {
		return errors.New("deposed")
	}
	return nil
}

var kilobyte = bytes.Repeat([]byte("x"), 1<<10)

func (*rigSession) Preview([]resp.Request) {}
func (*rigSession) EndPreview()            {}

func (s *rigSession) Handle(args [][]byte) {
	s.handled.Add(1)
	c, w := s.conn, s.conn.Writer()
	switch string(args[0]) {
	case "ECHO":
		w.Bulk(args[1])
		return
	case "COUNT":
		w.Int(int64(len(args)))
		return
	case "KB":
		w.Bulk(kilobyte)
		return
	case "VIEW":
		kilobytes, _ := strconv.Atoi(string(args[1]))
		s.deferKilobytes(kilobytes)
		return
	case "BLOCK":
		timeout, _ := time.ParseDuration(string(args[1]))
		if err := c.Wait(s.unblock, timeout); err != nil {
			w.Error(err.Error())
		} else {
			w.Bulk(args[1])
		}
		return
	case "SLOW":
		select {
		case <-s.unblock:
		case <-c.Done():
		}
	case "PUSH":
		c.Push([]byte("+pushed\r\n"))
	case "SUBSCRIBE":
		c.SetClass(ClassPubSub)
	case "LOGOUT":
		c.SetAuthenticated(false)
	case "DEPOSE":
		s.deposed = true
	case "HIJACK":
		c.Hijack(func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
	case "QUIT":
		c.CloseAfterReply()
	}
	w.OK()
}

func (s *rigSession) deferKilobytes(count int) {
	s.openViews.Add(1)
	s.conn.Writer().Defer(func(w *resp.Writer) error {
		w.Array(count)
		for range count {
			w.Bulk(kilobyte)
			if err := w.Spill(); err != nil {
				return err
			}
		}
		return nil
	}, func() { s.openViews.Add(-1) })
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// remoteListener hides the socket from the fast path, and makes its clients look remote.
type remoteListener struct{ net.Listener }

type remoteConn struct{ net.Conn }

func (l remoteListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return remoteConn{conn}, err
}

func (remoteConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func newRig(t testing.TB, kind string) *rig {
	r := &rig{t: t, unblock: make(chan struct{})}
	var err error
	r.Server, err = New(Options{Handler: r, Logger: slog.New(slog.DiscardHandler), Protected: r.isProtected.Load})
	check(t, err)
	t.Cleanup(func() {
		if r.Close(); r.sessions.Load() != 0 || r.openViews.Load() != 0 {
			t.Errorf("%d sessions and %d views outlived the server", r.sessions.Load(), r.openViews.Load())
		}
	})
	var listener net.Listener
	if kind == "unix" {
		listener, err = ListenUnix(socketPath(t), 0o600)
	} else {
		listener, err = listenOn("127.0.0.1", 0)
	}
	check(t, err)
	addr := listener.Addr()
	r.dial = func() (net.Conn, error) { return net.Dial(addr.Network(), addr.String()) }
	switch kind {
	case "tls":
		secure := testkit.NewCertificates(t).Config
		r.dial = func() (net.Conn, error) { return tls.Dial("tcp", addr.String(), secure) }
		r.Serve(listener, secure)
	case "remote":
		r.Serve(remoteListener{listener}, nil)
	default:
		r.Serve(listener, nil)
	}
	return r
}

// socketPath avoids t.TempDir, whose names can be too long for a socket.
func socketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "sluice")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

func onEveryTransport(t *testing.T, test func(*testing.T, *rig)) {
	t.Parallel()
	for _, kind := range []string{"tcp", "unix", "tls"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			test(t, newRig(t, kind))
		})
	}
}

func (r *rig) limit(edit func(*Limits)) {
	limits := DefaultLimits()
	edit(&limits)
	r.SetLimits(limits)
}

func (r *rig) await(what string, condition func() bool) {
	r.t.Helper()
	testkit.Eventually(r.t, what, condition)
}

type client struct {
	net.Conn
	t       testing.TB
	replies *resp.Reader
}

func (r *rig) connect() *client {
	r.t.Helper()
	conn, err := r.dial()
	check(r.t, err)
	check(r.t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	r.t.Cleanup(func() { conn.Close() })
	return &client{conn, r.t, resp.NewReader(conn)}
}

// connectBoth also returns the server's end.
func (r *rig) connectBoth() (*client, *Conn) {
	c := r.connect().send("PING\n").expect("+OK")
	conns := r.Conns()
	return c, conns[len(conns)-1]
}

func (c *client) send(text string) *client {
	c.t.Helper()
	_, err := io.WriteString(c, text)
	check(c.t, err)
	return c
}

func (c *client) hangUp() *client {
	check(c.t, c.Conn.(interface{ CloseWrite() error }).CloseWrite())
	return c
}

func (c *client) read() resp.Reply {
	reply, err := c.replies.ReadReply()
	if err != nil {
		c.t.Fatalf("after %d bytes of replies: %v", c.replies.Offset(), err)
	}
	return reply
}

func (c *client) expect(replies ...string) *client {
	c.t.Helper()
	for _, want := range replies {
		if got := c.read().String(); got != want {
			c.t.Fatalf("got %.200s, want %.200s", got, want)
		}
	}
	return c
}

func (c *client) expectClosed() {
	c.t.Helper()
	if reply, err := c.replies.ReadReply(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("got %.200s, %v; want a closed connection", reply, err)
	}
}

// scaled returns n, or less in a short run.
func scaled(n int) int {
	if testing.Short() {
		return n / 20
	}
	return n
}

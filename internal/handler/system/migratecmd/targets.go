package migratecmd

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// Redis keeps as many connections, for as long.
	maxIdleTargets = 64
	idleTargetTime = 10 * time.Second
	// writeSliceBytes is the most that must leave within one timeout.
	writeSliceBytes = 64 << 10
)

// destination is what a connection must have been set up for to be used again.
type destination struct {
	addr, user, password string
	hasAuth              bool
	db                   int64
	// round is the mover's ConnectionRound from before the connection was made.
	round uint64
}

// target is a connection to the server that MIGRATE sends keys to.
type target struct {
	destination
	conn    net.Conn
	out     *bufio.Writer
	replies *resp.Reader
	// timeout bounds each read and write, not the whole transfer.
	timeout time.Duration
	// answered says that a reply has arrived since the connection was taken.
	answered bool
	idle     *time.Timer
}

// ioError is a failure of the connection, after which it is of no use.
type ioError struct {
	during string
	cause  error
}

func (e *ioError) Error() string { return "IOERR error or timeout " + e.during }

func (e *ioError) Unwrap() error { return e.cause }

func (t *target) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		if err = t.conn.SetWriteDeadline(time.Now().Add(t.timeout)); err == nil {
			n, err = t.conn.Write(p[written:min(len(p), written+writeSliceBytes)])
		}
		written += n
	}
	if err != nil {
		return written, &ioError{"writing to target instance", err}
	}
	return written, nil
}

// begin queues a command whose last pending arguments the caller adds. Errors
// stick to the buffer, and come out of reply.
func (t *target) begin(pending int, args ...[]byte) {
	_, _ = t.out.Write(resp.AppendArray(t.out.AvailableBuffer(), len(args)+pending))
	for _, arg := range args {
		t.add(arg)
	}
}

func (t *target) add(arg []byte) {
	_, _ = t.out.Write(resp.AppendBulkHeader(t.out.AvailableBuffer(), len(arg)))
	_, _ = t.out.Write(arg)
	_, _ = t.out.WriteString("\r\n")
}

// reply sends what is queued and reads one reply. The error is a resp.ReplyError
// or an *ioError.
func (t *target) reply() error {
	if err := t.out.Flush(); err != nil {
		return err
	}
	var reply resp.Reply
	err := t.conn.SetReadDeadline(time.Now().Add(t.timeout))
	if err == nil {
		reply, err = t.replies.ReadReply()
	}
	if err != nil {
		return &ioError{"reading to target instance", err}
	}
	t.answered = true
	return reply.Err()
}

// prepare waits for each answer, so that no key can land in the wrong database.
func (t *target) prepare() error {
	if t.hasAuth {
		if t.user == "" {
			t.begin(0, []byte("AUTH"), []byte(t.password))
		} else {
			t.begin(0, []byte("AUTH"), []byte(t.user), []byte(t.password))
		}
		if err := t.reply(); err != nil {
			return err
		}
	}
	return t.selectDB()
}

func (t *target) selectDB() error {
	t.begin(0, []byte("SELECT"), strconv.AppendInt(nil, t.db, 10))
	return t.reply()
}

// targets keeps connections between calls, since tools call MIGRATE for every few keys.
type targets struct {
	tls func() *tls.Config

	// mu guards the rest.
	mu     sync.Mutex
	idle   map[destination]*target
	closed bool
}

// take returns an idle connection, or nil.
func (ts *targets) take(to destination, timeout time.Duration) *target {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.idle[to]
	if t != nil {
		delete(ts.idle, to)
		t.idle.Stop()
		t.timeout, t.answered = timeout, false
	}
	return t
}

func (ts *targets) dial(ctx context.Context, to destination, timeout time.Duration) (*target, error) {
	dialer := &net.Dialer{Timeout: timeout}
	dial := dialer.DialContext
	if config := ts.tls(); config != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext
	}
	conn, err := dial(ctx, "tcp", to.addr)
	if err != nil {
		return nil, &ioError{"connecting to the client", err}
	}
	t := &target{destination: to, conn: conn, replies: resp.NewReader(conn), timeout: timeout}
	t.out = bufio.NewWriterSize(t, writeSliceBytes)
	t.replies.SetMaxBulkBytes(resp.MaxLineBytes)
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := t.prepare(); err != nil {
		conn.Close()
		return nil, err
	}
	return t, nil
}

// keep takes over a connection on which nothing is outstanding.
func (ts *targets) keep(t *target) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.closed || len(ts.idle) >= maxIdleTargets || ts.idle[t.destination] != nil {
		go t.conn.Close() // a TLS farewell can block
		return
	}
	if ts.idle == nil {
		ts.idle = map[destination]*target{}
	}
	ts.idle[t.destination] = t
	t.idle = time.AfterFunc(idleTargetTime, func() {
		if stale := ts.take(t.destination, 0); stale != nil {
			stale.conn.Close()
		}
	})
}

func (ts *targets) close() {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, t := range ts.idle {
		t.idle.Stop()
		t.conn.Close()
	}
	ts.idle, ts.closed = nil, true
}

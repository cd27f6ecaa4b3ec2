package command

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// ReplyMode is what CLIENT REPLY sets.
type ReplyMode uint8

// The reply modes. Each applies to the command that sets it.
const (
	ReplyOn ReplyMode = iota
	ReplyOff
	// ReplySkip drops the reply to the next command too.
	ReplySkip
	replySkipLast
)

// Client is the state of one connection, or of a Replayer. It belongs to that
// goroutine, except for the methods that say otherwise.
type Client struct {
	// Conn is nil for a Replayer.
	Conn *server.Conn
	// Asking is set by ASKING, and lasts for one command or transaction.
	Asking bool
	// ReadsFromReplica is set by READONLY. Other goroutines may read it.
	ReadsFromReplica atomic.Bool
	ReplyMode        ReplyMode
	// AfterCall, if set, sees each of this client's calls once it has run, while its
	// keys are still held.
	AfterCall func(*Call)

	dispatcher *Dispatcher
	ctx        context.Context
	out        *resp.Writer
	tx         *keyspace.Tx
	call       Call
	plan       Plan
	multi      transaction
	room       *queueRoom // nil before the first MULTI
	watch      keyspace.Watch
	// pauses must be closed before the next request runs.
	pauses []<-chan struct{}
	// tenure is the gate's tenure in which unsent replies touched data, or 0.
	tenure uint64
	// gatedWrite is the offset of the latest write that no unsent reply acknowledges.
	gatedWrite int64
	// promises is set if an unsent reply must hold after any fault even though it logged nothing.
	promises bool
	// needsSync is set if an unsent reply must wait for the disk, whatever appendfsync says.
	needsSync bool
	// lastEnd is when the previous command of this batch ended, or 0.
	lastEnd time.Duration
	batch   batchStats
	locals  [maxLocals]atomic.Value

	// These are what other goroutines may know of the client.
	lastSpec  atomic.Pointer[Spec]
	shownDB   atomic.Int32
	shownRESP atomic.Int32
	queued    atomic.Int32
	wait      atomic.Pointer[wait]
}

func (d *Dispatcher) newClient(conn *server.Conn, out *resp.Writer) *Client {
	client := &Client{Conn: conn, dispatcher: d, ctx: context.Background(), out: out, tx: d.keys.NewTx()}
	client.queued.Store(notInTransaction)
	client.shownRESP.Store(2)
	if conn != nil {
		client.ctx = connContext{context.Background(), conn}
		client.tx.Origin = int64(conn.ID())
	}
	return client
}

// connContext ends with a connection.
type connContext struct {
	context.Context
	conn *server.Conn
}

func (c connContext) Done() <-chan struct{} { return c.conn.Done() }

func (c connContext) Err() error {
	select {
	case <-c.conn.Done():
		return context.Canceled
	default:
		return nil
	}
}

// Replays reports whether the client applies effects rather than serves somebody.
func (cl *Client) Replays() bool { return cl.Conn == nil }

// InTransaction reports whether MULTI is collecting commands.
func (cl *Client) InTransaction() bool { return cl.multi.open }

// Status is a client as others see it.
type Status struct {
	// LastCommand is nil before the first.
	LastCommand *Spec
	DB, Proto   int
	// Queued is the number of commands after MULTI, or -1 outside it.
	Queued  int
	Blocked bool
}

// Status may be called from any goroutine.
func (cl *Client) Status() Status {
	return Status{
		LastCommand: cl.lastSpec.Load(), DB: int(cl.shownDB.Load()), Proto: int(cl.shownRESP.Load()),
		Queued: int(cl.queued.Load()), Blocked: cl.wait.Load() != nil,
	}
}

func (cl *Client) showStatus() {
	if db := int32(cl.tx.DB()); db != cl.shownDB.Load() {
		cl.shownDB.Store(db)
	}
	if proto := int32(cl.out.Proto()); proto != cl.shownRESP.Load() {
		cl.shownRESP.Store(proto)
	}
}

// BeforeSend implements server.Session: it holds the replies so far until what
// they depend on is safe.
func (cl *Client) BeforeSend() error {
	cl.FlushStats()
	cl.lastEnd = 0
	if cl.needsSync {
		cl.needsSync = false
		if err := cl.dispatcher.SyncFiles(); err != nil {
			return err
		}
	}
	tenure := cl.tenure
	if tenure == 0 {
		return nil
	}
	cl.tenure = 0
	seen, surveyed := cl.tx.TakeSeenOffsets()
	if written := cl.tx.LastWriteOffset(); written != cl.gatedWrite || cl.promises {
		cl.gatedWrite, cl.promises = written, false
		return cl.dispatcher.Gate.Wait(tenure, max(seen, surveyed))
	}
	return cl.dispatcher.Gate.WaitToSurvey(tenure, seen, surveyed)
}

// SyncBeforeReply is for a key that MIGRATE has brought. Its source deletes it at the reply,
// and may have had it on disk for long.
func (cl *Client) SyncBeforeReply() { cl.needsSync = true }

// PauseAfterRequest slows a client that makes work faster than it can be done. Once its
// request has ended and holds no keys, the client waits for the channels to be closed.
func (cl *Client) PauseAfterRequest(until ...<-chan struct{}) {
	for _, done := range until {
		if !cl.Replays() && !slices.Contains(cl.pauses, done) {
			cl.pauses = append(cl.pauses, done)
		}
	}
}

func (cl *Client) pause() {
	for _, done := range cl.pauses {
		select {
		case <-done:
		case <-cl.ctx.Done():
		}
	}
	cl.pauses, cl.lastEnd = nil, 0
}

// Reset returns the client to the state of a new connection, for RESET.
func (cl *Client) Reset() {
	cl.endTransaction()
	cl.tx.Select(0)
	cl.tx.NoTouch, cl.Asking, cl.ReplyMode = false, false, ReplyOn
	cl.ReadsFromReplica.Store(false)
	cl.out.SetProto(2)
	for _, hook := range cl.dispatcher.OnReset {
		hook(cl)
	}
}

// Close implements server.Session.
func (cl *Client) Close() {
	cl.endTransaction()
	cl.FlushStats()
	if cl.Replays() {
		return
	}
	d := cl.dispatcher
	for _, hook := range d.OnClose {
		hook(cl)
	}
	d.mu.Lock()
	delete(d.clients, cl.Conn.ID())
	d.mu.Unlock()
}

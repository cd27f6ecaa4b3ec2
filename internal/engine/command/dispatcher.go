package command

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

// Router decides whether this node of a cluster serves a request.
type Router interface {
	// Route returns an error reply such as MOVED, or "" to go ahead. The keys are
	// all in slot and are held by c.Tx, so the answer lasts until the command ends.
	// flags are the command's, or those of a whole transaction.
	Route(c *Call, slot slots.Slot, keys [][]byte, flags Flags) string
	// RouteUndeclared is Route for keys that a script uses without having declared them, in
	// a slot for which it has been admitted. It objects only if a key may be on another node.
	RouteUndeclared(c *Call, slot slots.Slot, keys [][]byte, flags Flags) string
}

// Gate holds replies until what they depend on cannot be lost.
type Gate interface {
	// Tenure names the node's present role, and is never zero.
	Tenure() uint64
	// Wait returns once replies computed in that tenure, which depend on the change
	// log up to offset, may leave.
	Wait(tenure uint64, offset int64) error
	// WaitToSurvey is Wait for the replies to reads, which a failing disk does not stop.
	// surveyed is the offset for those that name no keys.
	WaitToSurvey(tenure uint64, offset, surveyed int64) error
}

// Dispatcher runs the commands of all clients. Its exported fields are set before
// it serves, and only read after.
type Dispatcher struct {
	Table
	// Router is nil outside cluster mode.
	Router Router
	Gate   Gate
	// SyncFiles returns once all changes so far are on disk, if there is an AOF.
	SyncFiles func() error
	// Guards say whether this client may run this command: they return an error
	// reply or "". They see each command of a transaction or script too. For a call
	// with no Parent they hold no lock and may wait.
	Guards []func(c *Call) string
	// Refusals say whether the node's state allows a command with these flags: they
	// return an error reply or "". They run after routing, under slot locks.
	Refusals []func(flags Flags) string
	// OnSlow hears of commands that reached slowlog-log-slower-than or
	// latency-monitor-threshold.
	OnSlow func(c *Call, took time.Duration)
	// OnLargeRequest and OnLargeReply are given a call that has passed its threshold, or whose
	// deferred reply may. They return what records it, once the size is known.
	OnLargeRequest, OnLargeReply func(c *Call) (record func(sizeBytes int64))
	// StopLongReaders stops the scripts that have run for long and written nothing.
	StopLongReaders func()
	// OnOpen, OnReset and OnClose run on a connection's goroutine.
	OnOpen, OnReset, OnClose []func(*Client)

	keys    *keyspace.Keyspace
	config  *config.Live
	monitor atomic.Pointer[func(*Call)]
	blocked atomic.Int64
	// timed counts the blocked clients that have a timeout.
	timed  atomic.Int64
	errors errorStats
	load   loadStats

	// mu guards clients.
	mu      sync.Mutex
	clients map[uint64]*Client

	// results totals the room that running commands have set aside with MayBuild.
	results budget.Pool
}

// NewDispatcher returns a dispatcher that knows the transaction commands.
func NewDispatcher(keys *keyspace.Keyspace, live *config.Live) *Dispatcher {
	d := &Dispatcher{keys: keys, config: live, clients: map[uint64]*Client{}, StopLongReaders: func() {}}
	d.Register(transactionCommands()...)
	return d
}

// Open implements server.Handler.
func (d *Dispatcher) Open(conn *server.Conn) server.Session {
	client := d.newClient(conn, conn.Writer())
	d.mu.Lock()
	d.clients[conn.ID()] = client
	d.mu.Unlock()
	for _, hook := range d.OnOpen {
		hook(client)
	}
	return client
}

// Client returns the client of a connection, or nil.
func (d *Dispatcher) Client(id uint64) *Client {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.clients[id]
}

// NewestClientID returns the highest id of any open connection. Later ones get higher ids.
func (d *Dispatcher) NewestClientID() (newest uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.clients {
		newest = max(newest, id)
	}
	return newest
}

// BlockedClients returns how many clients are waiting for keys.
func (d *Dispatcher) BlockedClients() int64 { return d.blocked.Load() }

// TimedClients returns how many of the BlockedClients have a timeout.
func (d *Dispatcher) TimedClients() int64 { return d.timed.Load() }

func (d *Dispatcher) countBlocked(change int64, timeout time.Duration) {
	d.blocked.Add(change)
	if timeout > 0 {
		d.timed.Add(change)
	}
}

// SetMonitor makes watch see every call just before it runs, often under slot
// locks. nil removes it.
func (d *Dispatcher) SetMonitor(watch func(*Call)) {
	if watch == nil {
		d.monitor.Store(nil)
	} else {
		d.monitor.Store(&watch)
	}
}

// Guard returns the first objection of the Guards, or "".
func (c *Call) Guard() string {
	if c.Client.Replays() {
		return ""
	}
	for _, guard := range c.Client.dispatcher.Guards {
		if objection := guard(c); objection != "" {
			return objection
		}
	}
	return ""
}

// Refusal returns the first objection of the Refusals to a command with the given
// flags, or "".
func (c *Call) Refusal(flags Flags) string {
	if c.Client.Replays() {
		return ""
	}
	for _, refusal := range c.Client.dispatcher.Refusals {
		if objection := refusal(flags); objection != "" {
			return objection
		}
	}
	return ""
}

// Route returns the Router's objection to keys that the call holds, or "".
func (c *Call) Route(keys [][]byte, flags Flags) string {
	router := c.Client.dispatcher.Router
	if router == nil || len(keys) == 0 || c.Client.Replays() {
		return ""
	}
	slot := slots.ForKey(keys[0])
	for _, key := range keys[1:] {
		if slots.ForKey(key) != slot {
			return ErrCrossSlot
		}
	}
	return router.Route(c, slot, keys, flags)
}

// RouteUndeclared returns the objection of Router.RouteUndeclared to keys of one slot, or "".
func (c *Call) RouteUndeclared(keys [][]byte, flags Flags) string {
	router := c.Client.dispatcher.Router
	if router == nil || len(keys) == 0 || c.Client.Replays() {
		return ""
	}
	return router.RouteUndeclared(c, slots.ForKey(keys[0]), keys, flags)
}

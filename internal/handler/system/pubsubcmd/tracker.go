package pubsubcmd

import (
	"sync/atomic"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/tracking"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/redis/resp"
)

// invalidationChannel is where a RESP2 connection gets invalidations.
const invalidationChannel = "__redis__:invalidate"

// trackingOptions are the arguments of CLIENT TRACKING ON.
type trackingOptions struct {
	redirect                         int64
	broadcast, optIn, optOut, noLoop bool
	prefixes                         []string
}

// tracker is one client from CLIENT TRACKING ON until it is off. It implements
// tracking.Client.
type tracker struct {
	family *family
	client *command.Client
	member *tracking.Member
	// options is nil once tracking is off.
	options        atomic.Pointer[trackingOptions]
	redirectBroken atomic.Bool
	// caching says that CLIENT CACHING applies to the next command.
	caching bool
}

type trackerSlot struct{ *tracker }

var trackers = command.NewLocal[trackerSlot]()

// trackerOf returns nil if tracking is off.
func trackerOf(client *command.Client) *tracker {
	if slot := trackers.Peek(client); slot != nil {
		return slot.tracker
	}
	return nil
}

func (f *family) startTracking(client *command.Client, options *trackingOptions) {
	slot := trackers.Of(client)
	if slot.tracker == nil {
		slot.tracker = &tracker{family: f, client: client}
		slot.member = f.Tracked.Join(slot.tracker)
	}
	slot.options.Store(options)
	slot.redirectBroken.Store(false)
	client.AfterCall = slot.afterCall
	conncmd.ProfileOf(client).Tracking.Store(&conncmd.Tracking{Redirect: options.redirect, Broadcast: options.broadcast})
	f.Tracked.SetPrefixes(slot.member, options.prefixes)
	f.observeIfNeeded()
}

func (f *family) stopTracking(client *command.Client) {
	t := trackerOf(client)
	if t == nil {
		return
	}
	t.options.Store(nil)
	trackers.Of(client).tracker, client.AfterCall = nil, nil
	conncmd.ProfileOf(client).Tracking.Store(nil)
	f.Tracked.Leave(t.member)
	f.observeIfNeeded()
}

// afterCall remembers the keys of a read while they are still held, so that no
// change can slip between the read and its record.
func (t *tracker) afterCall(c *command.Call) {
	options := t.options.Load()
	wanted := !options.broadcast && (options.optIn == t.caching || !options.optIn && !options.optOut)
	if wanted && c.Spec.Flags.Has(command.ReadOnly) && c.Spec.Categories&command.CategoryScripting == 0 {
		limits := tracking.Limits{MaxKeys: c.Config().TrackingTableMaxKeys, MaxBytes: c.Keyspace().Plan().CacheBytes}
		c.Spec.EachKey(c.Args, func(index int, _ command.KeyAccess) {
			t.family.Tracked.Remember(t.member, c.Args[index], limits)
			c.Pacer.Step()
		})
	}
	if c.Parent == nil && !c.Client.InTransaction() && c.Spec.Name != "client|caching" {
		t.caching = false
	}
}

// Invalidate implements tracking.Client.
func (t *tracker) Invalidate(origin int64, keys ...[]byte) {
	if options := t.options.Load(); options != nil && (!options.noLoop || origin != int64(t.client.Conn.ID())) {
		t.send(options, func(w *resp.Writer) {
			w.Array(len(keys))
			for _, key := range keys {
				w.Bulk(key)
			}
		})
	}
}

// InvalidateAll implements tracking.Client.
func (t *tracker) InvalidateAll() {
	if options := t.options.Load(); options != nil {
		t.send(options, (*resp.Writer).Null)
	}
}

func (t *tracker) send(options *trackingOptions, writeKeys func(*resp.Writer)) {
	to := t.client
	if options.redirect != 0 {
		if to = t.family.Dispatcher.Client(uint64(options.redirect)); to == nil {
			t.reportBrokenRedirect(options.redirect)
			return
		}
	}
	var message resp.Writer
	message.SetProto(to.Status().Proto)
	switch {
	case message.Proto() == 3:
		message.Push(2)
		message.BulkString("invalidate")
	case options.redirect != 0 && conncmd.ProfileOf(to).IsSubscriber():
		message.Push(3)
		message.BulkString("message")
		message.BulkString(invalidationChannel)
	default:
		return // RESP2 has no way to tell this connection
	}
	writeKeys(&message)
	to.Conn.Push(message.Bytes())
}

func (t *tracker) reportBrokenRedirect(id int64) {
	t.redirectBroken.Store(true)
	if t.client.Status().Proto != 3 {
		return
	}
	var message resp.Writer
	message.SetProto(3)
	message.Push(2)
	message.BulkString("tracking-redir-broken")
	message.Int(id)
	t.client.Conn.Push(message.Bytes())
}

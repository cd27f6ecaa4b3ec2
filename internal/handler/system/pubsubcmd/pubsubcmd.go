// Package pubsubcmd holds the commands that have the server speak unasked: pub/sub,
// and CLIENT TRACKING. It also feeds both with the keyspace's events.
package pubsubcmd

import (
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/pubsub"
	"github.com/sluice/sluice/internal/engine/tracking"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

// Cluster is the other nodes, as far as pub/sub needs them.
type Cluster interface {
	// Relay sends an encoded message to every other node or, for a shard channel,
	// to the others of this shard. It does not block. The publisher should send
	// no more until the channels that it returns are closed.
	Relay(kind pubsub.Kind, encoded []byte) (crowded []<-chan struct{})
	// Owns reports whether this node's shard has a slot.
	Owns(slot slots.Slot) bool
}

// Parts is what the commands work with.
type Parts struct {
	Dispatcher *command.Dispatcher
	Keys       *keyspace.Keyspace
	Config     *config.Live
	Info       *info.Registry
	Broker     *pubsub.Broker
	Tracked    *tracking.Table
	// Cluster is nil outside cluster mode. Messages then reach replicas through the
	// change log, if HasReplicas says that there are any.
	Cluster     Cluster
	HasReplicas func() bool
}

type family struct {
	Parts
	notifications atomic.Pointer[pubsub.Notifications]
	// observing makes each decision whether to observe see the latest state.
	observing sync.Mutex
}

// Install adds the commands and their hooks to a dispatcher.
func Install(parts Parts) {
	f := &family{Parts: parts}
	d := parts.Dispatcher
	d.Register(f.subscribeSpecs()...)
	d.Register(f.publishSpecs()...)
	d.Register(f.trackingSpecs()...)
	d.Guards = append(d.Guards, guardSubscriberMode)
	d.OnReset = append(d.OnReset, f.forget)
	d.OnClose = append(d.OnClose, f.forget)

	configure := func(_, next *config.Config) error {
		f.notifications.Store(new(pubsub.ParseNotifications(next.NotifyKeyspaceEvents)))
		f.observeIfNeeded()
		return nil
	}
	_ = configure(nil, parts.Config.Get()) // it cannot fail
	parts.Config.OnChange(configure)
	parts.Info.Add(info.Stats, f.report)
}

func (f *family) forget(client *command.Client) {
	if s := subscribers.Peek(client); s != nil && s.Subscriber != nil {
		s.Clear()
		client.Conn.TakePushes()
	}
	f.stopTracking(client)
}

// observeIfNeeded keeps the observer out of every write's path while nobody listens.
func (f *family) observeIfNeeded() {
	f.observing.Lock()
	defer f.observing.Unlock()
	if f.notifications.Load().Enabled() || f.Tracked.Stats().Clients > 0 {
		f.Keys.SetObserver(f)
	} else {
		f.Keys.SetObserver(nil)
	}
}

// KeyEvent implements keyspace.Observer.
func (f *family) KeyEvent(event keyspace.Event) {
	if event.Class&(keyspace.ClassMiss|keyspace.ClassNew) == 0 {
		origin := event.Origin
		if event.Reaped() {
			// The client that came across the key did not change it, so NOLOOP does not apply.
			origin = 0
		}
		f.Tracked.Changed(event.Key, origin, f.batchAt(event.Sequel))
	}
	f.Broker.Notify(*f.notifications.Load(), &event)
}

// batchAt returns the broadcasts of a transaction, or nil.
func (f *family) batchAt(sequel *keyspace.Sequel) *tracking.Batch {
	if sequel == nil || !f.Tracked.HasBroadcasts() {
		return nil
	}
	if *sequel == nil {
		*sequel = &tracking.Batch{}
	}
	return (*sequel).(*tracking.Batch)
}

// KeysReplaced implements keyspace.Observer.
func (f *family) KeysReplaced() { f.Tracked.ChangedAll() }

func (f *family) report(fields *info.Fields) {
	fields.Int("pubsub_channels", int64(f.Broker.Topics(pubsub.Channel)))
	fields.Int("pubsub_patterns", int64(f.Broker.Topics(pubsub.Pattern)))
	fields.Int("pubsubshard_channels", int64(f.Broker.Topics(pubsub.ShardChannel)))
	tracked := f.Tracked.Stats()
	fields.Int("tracking_total_keys", tracked.Keys)
	fields.Int("tracking_total_items", tracked.Reads)
	fields.Int("tracking_total_prefixes", tracked.Prefixes)
}

package pubsubcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/pubsub"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/slots"
)

// maxSubscriptions bounds what one client can make the node remember.
const maxSubscriptions = 1 << 20

type subscriber struct{ *pubsub.Subscriber }

var subscribers = command.NewLocal[subscriber]()

// subscribedClient implements pubsub.Client.
type subscribedClient struct{ *command.Client }

func (c subscribedClient) Proto() int { return c.Status().Proto }

func (c subscribedClient) Push(message []byte) bool {
	if len(message) >= server.MinSharedPushBytes {
		return c.Conn.PushShared(message[:1], message[1:])
	}
	return c.Conn.Push(message)
}

func (c subscribedClient) Subscribed(kind pubsub.Kind, count int, sizeBytes int64) {
	c.Conn.SetSubscribedBytes(sizeBytes)
	profile := conncmd.ProfileOf(c.Client)
	switch kind {
	case pubsub.Channel:
		profile.Channels.Store(int64(count))
	case pubsub.Pattern:
		profile.Patterns.Store(int64(count))
	default:
		profile.ShardChannels.Store(int64(count))
	}
	if profile.IsSubscriber() || profile.Monitoring.Load() {
		c.Conn.SetClass(server.ClassPubSub)
	} else {
		c.Conn.SetClass(server.ClassNormal)
	}
}

func (f *family) subscriberOf(client *command.Client) *pubsub.Subscriber {
	s := subscribers.Of(client)
	if s.Subscriber == nil {
		s.Subscriber = f.Broker.NewSubscriber(subscribedClient{client})
	}
	return s.Subscriber
}

func (f *family) subscribeSpecs() []command.Spec {
	const flags = command.PubSub | command.NoScript | command.Loading | command.Stale
	shardChannels := []command.KeySpec{command.KeyRange(1, -1, 1, command.NotKey)}
	return command.Family("pubsub", 0,
		command.Spec{Name: "subscribe", Arity: -2, Flags: flags, Run: f.subscribe(pubsub.Channel), Summary: "Receives the messages of channels."},
		command.Spec{Name: "unsubscribe", Arity: -1, Flags: flags, Run: f.unsubscribe(pubsub.Channel), Summary: "Leaves some channels, or all."},
		command.Spec{Name: "psubscribe", Arity: -2, Flags: flags, Run: f.subscribe(pubsub.Pattern), Summary: "Receives the messages of channels that match patterns."},
		command.Spec{Name: "punsubscribe", Arity: -1, Flags: flags, Run: f.unsubscribe(pubsub.Pattern), Summary: "Leaves some patterns, or all."},
		command.Spec{Name: "ssubscribe", Arity: -2, Flags: flags, Keys: shardChannels, Run: f.subscribe(pubsub.ShardChannel), Summary: "Receives the messages of shard channels."},
		command.Spec{Name: "sunsubscribe", Arity: -1, Flags: flags, Keys: shardChannels, Run: f.unsubscribe(pubsub.ShardChannel), Summary: "Leaves some shard channels, or all."},
	)
}

func (f *family) subscribe(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		switch {
		case c.Client.Replays():
			c.Out.Error("ERR a subscription needs a connection")
			return
		case kind == pubsub.ShardChannel && c.Parent != nil:
			c.Out.Error("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
			return
		case kind == pubsub.Pattern && !c.CheckPatterns(1):
			return
		}
		s := f.subscriberOf(c.Client)
		if s.Count(kind)+len(c.Args)-1 > maxSubscriptions {
			c.Out.Errorf("ERR a client may have at most %d subscriptions", maxSubscriptions)
			return
		}
		for _, name := range c.Args[1:] {
			confirm(c, name, s.Subscribe(kind, name))
			// The slot may have left since the request was routed.
			if kind == pubsub.ShardChannel && f.Cluster != nil && !f.Cluster.Owns(slots.ForKey(name)) {
				s.Evict(name)
			}
			c.Pacer.Step()
		}
	}
}

func (f *family) unsubscribe(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		s, names := f.subscriberOf(c.Client), c.Args[1:]
		if len(names) == 0 {
			names = s.Names(kind)
		}
		if len(names) == 0 {
			confirm(c, nil, s.Count(kind))
			return
		}
		counts := make([]int, len(names))
		for i, name := range names {
			counts[i] = s.Unsubscribe(kind, name)
			c.Pacer.Step()
		}
		// A RESP2 client would take a message after the last confirmation for a reply.
		if c.Parent == nil && !c.Client.Replays() {
			c.Client.Conn.TakePushes()
		}
		for i, name := range names {
			confirm(c, name, counts[i])
		}
	}
}

func confirm(c *command.Call, name []byte, count int) {
	c.Push(3)
	c.Out.BulkString(c.Spec.Name)
	if name == nil {
		c.Out.Null()
	} else {
		c.Out.Bulk(name)
	}
	c.Out.Int(int64(count))
}

// guardSubscriberMode keeps a RESP2 subscriber from commands whose replies it could
// not tell from messages.
func guardSubscriberMode(c *command.Call) string {
	if subscribers.Peek(c.Client) == nil || c.Out.Proto() != 2 || c.Parent != nil || !conncmd.ProfileOf(c.Client).IsSubscriber() {
		return ""
	}
	switch c.Spec.Name {
	case "subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe", "ping", "quit", "reset":
		return ""
	}
	return "ERR Can't execute '" + c.Spec.Name + "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
}

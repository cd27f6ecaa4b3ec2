package pubsubcmd

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/pubsub"
	"github.com/sluice/sluice/internal/redis/glob"
)

func (f *family) publishSpecs() []command.Spec {
	const query = command.PubSub | command.Loading | command.Stale
	const publish = query | command.Fast | command.MayReplicate
	return command.Family("pubsub", 0,
		command.Spec{Name: "publish", Arity: 3, Flags: publish, Plan: f.planPublish, Run: f.publish(pubsub.Channel), Summary: "Sends a message to a channel, on every node of a cluster."},
		command.Spec{Name: "spublish", Arity: 3, Flags: publish, Keys: command.FirstKey(command.NotKey), Plan: f.planPublish, Run: f.publish(pubsub.ShardChannel), Summary: "Sends a message to a shard channel, on the nodes of its shard."},
		command.Spec{Name: "pubsub|channels", Arity: -2, Flags: query, Run: f.channels(pubsub.Channel), Summary: "Lists the channels with subscribers on this node."},
		command.Spec{Name: "pubsub|shardchannels", Arity: -2, Flags: query, Run: f.channels(pubsub.ShardChannel), Summary: "Lists the shard channels with subscribers on this node."},
		command.Spec{Name: "pubsub|numsub", Arity: -2, Flags: query, Run: f.numSub(pubsub.Channel), Summary: "Counts the subscribers of channels on this node."},
		command.Spec{Name: "pubsub|shardnumsub", Arity: -2, Flags: query, Run: f.numSub(pubsub.ShardChannel), Summary: "Counts the subscribers of shard channels on this node."},
		command.Spec{Name: "pubsub|numpat", Arity: 2, Flags: query, Run: f.numPat, Summary: "Counts the patterns with subscribers on this node."},
	)
}

// planPublish spares a message that travels on the bus the waits of a write.
func (f *family) planPublish(_ *command.Call, plan *command.Plan) {
	if f.Cluster != nil {
		plan.Flags &^= command.MayReplicate
	}
}

func (f *family) publish(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		channel, payload := c.Args[1], c.Args[2]
		received := f.Broker.Publish(kind, channel, payload, func() {
			for range 1 + min(len(payload)>>12, 256) {
				c.Pacer.Step()
			}
		})
		if f.Cluster != nil {
			c.Client.PauseAfterRequest(f.Cluster.Relay(kind, pubsub.EncodeRelay(kind, channel, payload))...)
		} else if !f.Keys.IsFollower() && c.Tx.Logging() && f.HasReplicas() {
			c.Tx.Log(c.Args...)
		}
		c.Out.Int(int64(received))
	}
}

func (f *family) channels(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		if c.TooManyArgs(3) || !c.CheckPatterns(2) {
			return
		}
		names := slices.DeleteFunc(f.Broker.Names(kind), func(name []byte) bool {
			c.Pacer.Step()
			return len(c.Args) == 3 && !glob.Match(c.Args[2], name)
		})
		c.Out.Array(len(names))
		for _, name := range names {
			c.Out.Bulk(name)
		}
	}
}

func (f *family) numSub(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		c.Out.Array(2 * (len(c.Args) - 2))
		for _, name := range c.Args[2:] {
			c.Out.Bulk(name)
			c.Out.Int(int64(f.Broker.Subscribers(kind, name)))
			c.Pacer.Step()
		}
	}
}

func (f *family) numPat(c *command.Call) { c.Out.Int(int64(f.Broker.Topics(pubsub.Pattern))) }

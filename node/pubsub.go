package node

import (
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/engine/pubsub"
	"github.com/sluice/sluice/internal/handler/system/pubsubcmd"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/slots"
)

const publishKind bus.Kind = "publish"

func (n *Node) wirePubSub() error {
	parts := pubsubcmd.Parts{
		Dispatcher: n.commands, Keys: n.keys, Config: n.config, Info: n.info, Broker: &pubsub.Broker{}, Tracked: &n.tracked,
		// Without an AOF the log is on only for replicas, and logging costs less than asking.
		HasReplicas: func() bool { return !n.config.Get().AppendOnly || len(n.replication.node.Status().Replicas) > 0 },
	}
	if agent := n.cluster.agent; agent != nil {
		parts.Cluster = pubSubRelay{agent}
		agent.Bus().Receive(publishKind, func(from bus.Peer, encoded []byte) {
			if err := parts.Broker.PublishRelayed(encoded); err != nil {
				n.log.Warn("dropped a published message", "from", from.Node, "err", err)
			}
		})
		n.info.Add(info.Stats, func(f *info.Fields) { f.Int("pubsub_relay_dropped", agent.Bus().Dropped(publishKind)) })
		var watching sync.WaitGroup
		watching.Go(func() { n.logDroppedMessages(agent.Bus()) })
		n.at(closeTasks, func() error {
			watching.Wait()
			return nil
		})
		n.onSlotsChanged(func(_, owned slots.Set) { parts.Broker.DropShardChannels(owned) })
	}
	pubsubcmd.Install(parts)
	return nil
}

// logDroppedMessages reports, at most every few seconds, what did not reach another node.
func (n *Node) logDroppedMessages(b *bus.Bus) {
	const interval = 5 * time.Second
	for logged := int64(0); tick.Next(n.ctx.Done(), interval); {
		if dropped := b.Dropped(publishKind); dropped > logged {
			n.log.Warn("published messages were dropped for nodes that could not be reached, or could not keep up", "messages", dropped-logged)
			logged = dropped
		}
	}
}

// pubSubRelay implements pubsubcmd.Cluster.
type pubSubRelay struct{ agent *cluster.Agent }

func (r pubSubRelay) Owns(slot slots.Slot) bool { return r.agent.View().Slots.Has(slot) }

func (r pubSubRelay) Relay(kind pubsub.Kind, encoded []byte) (crowded []<-chan struct{}) {
	view := r.agent.View()
	for id, node := range view.Nodes {
		if id == view.Self || kind == pubsub.ShardChannel && node.Shard != view.Shard.ID {
			continue
		}
		if room := r.agent.Bus().SendPaced(id, publishKind, encoded); room != nil {
			crowded = append(crowded, room)
		}
	}
	return crowded
}

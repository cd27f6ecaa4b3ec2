package node

import (
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/engine/pubsub"
	"github.com/sluice/sluice/internal/handler/system/pubsubcmd"
	"github.com/sluice/sluice/slots"
)

const publishKind bus.Kind = "publish"

func (n *Node) wirePubSub() error {
	parts := pubsubcmd.Parts{
		Dispatcher: n.commands, Keys: n.keys, Config: n.config, Info: n.info, Broker: &pubsub.Broker{},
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
		n.onSlotsChanged(func(_, owned slots.Set) { parts.Broker.DropShardChannels(owned) })
	}
	pubsubcmd.Install(parts)
	return nil
}

// pubSubRelay implements pubsubcmd.Cluster.
type pubSubRelay struct{ agent *cluster.Agent }

func (r pubSubRelay) Owns(slot slots.Slot) bool { return r.agent.View().Slots.Has(slot) }

func (r pubSubRelay) Relay(kind pubsub.Kind, encoded []byte) {
	if kind != pubsub.ShardChannel {
		r.agent.Broadcast(publishKind, encoded)
		return
	}
	view := r.agent.View()
	for _, member := range view.Members(view.Shard.ID) {
		if member != view.Self {
			r.agent.Bus().Send(member, publishKind, encoded)
		}
	}
}

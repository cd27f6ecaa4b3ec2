package streamcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// maxLoggedIDs keeps the log's commands short enough for any replica to take.
const maxLoggedIDs = 1024

// pendingSteps is what a change to a pending entry costs, since it searches several trees.
const pendingSteps = 16

// member is a consumer at work in its group.
type member struct {
	call     *command.Call
	key      []byte
	group    value.Group
	consumer value.Consumer
}

// join notes that a consumer of a group that exists has been seen, and creates it
// if it is new. The returned stream is open for editing.
func join(c *command.Call, key, groupName, consumerName []byte) (member, *value.Stream) {
	m, stream := member{call: c, key: key}, c.Tx.Edit(key).Stream()
	m.group, _ = stream.Group(groupName)
	var isNew bool
	if m.consumer, isNew = stream.AddConsumer(m.group, consumerName, c.Tx.NowMillis()); isNew {
		c.Tx.Announce(key, keyspace.ClassStream, "xgroup-createconsumer")
		c.Effect("XGROUP", 4).String("CREATECONSUMER").Bytes(key).Bytes(groupName).Bytes(consumerName)
	} else if m.consumer.SeenAt != c.Tx.NowMillis() {
		m.consumer.SeenAt = c.Tx.NowMillis()
		stream.UpdateConsumer(m.consumer)
	}
	return m, stream
}

// take makes an entry pending for the consumer.
func (m *member) take(stream *value.Stream, id value.StreamID, delivery value.Delivery) {
	stream.Assign(m.consumer, id, delivery)
	if now := m.call.Tx.NowMillis(); m.consumer.ActiveAt != now {
		m.consumer.ActiveAt = now
		stream.UpdateConsumer(m.consumer)
	}
}

// logDeliveries starts an effect that gives the consumer so many entries, whose
// ids the caller adds before it calls endDeliveries.
func (m *member) logDeliveries(ids int) keyspace.Effect {
	m.call.Tx.CountChange()
	return m.call.Effect("XCLAIM", 10+ids).Bytes(m.key).Bytes(m.group.Name).Bytes(m.consumer.Name).Int(0)
}

func endDeliveries(effect keyspace.Effect, delivery value.Delivery) {
	effect.String("TIME").Int(delivery.At).String("RETRYCOUNT").Int(delivery.Count).String("FORCE").String("JUSTID")
}

func (m *member) logDelivery(id value.StreamID, delivery value.Delivery) {
	endDeliveries(logID(m.logDeliveries(1), id), delivery)
}

func (m *member) logGroupPosition() {
	m.call.Tx.CountChange()
	effect := m.call.Effect("XGROUP", 6).String("SETID").Bytes(m.key).Bytes(m.group.Name)
	logID(effect, m.group.LastID).String("ENTRIESREAD").Int(m.group.EntriesRead)
}

// deliver serves the id ">": first what CLAIM asks for, and then new entries.
func (r *readRequest) deliver(c *command.Call, key []byte) streamReply {
	m, stream := join(c, key, r.group, r.consumer)
	reply := streamReply{key: key, withDeliveries: r.claims}
	if r.claims {
		reply.claimed = r.claimIdlest(&m, stream)
	}
	reply.unread = r.deliverUnread(&m, stream, r.count-int64(len(reply.claimed)))
	return reply
}

// deliverUnread gives the consumer up to count entries that its group has not delivered yet.
func (r *readRequest) deliverUnread(m *member, stream *value.Stream, count int64) command.Span {
	c, span := m.call, entriesAfter(stream, m.group.LastID, count)
	if span.Len() == 0 {
		return span
	}
	delivery, counter := value.Delivery{At: c.Tx.NowMillis(), Count: 1}, newReadCounter(stream)
	for rest := span; rest.Len() > 0; rest = rest.Skip(maxLoggedIDs) {
		batch := rest.First(maxLoggedIDs)
		var effect keyspace.Effect
		if !r.noAck {
			effect = m.logDeliveries(batch.Len())
		}
		for entry := range stream.Range(batch.From, batch.To, false) {
			counter.advance(&m.group, entry.ID)
			if !r.noAck {
				m.take(stream, entry.ID, delivery)
				logID(effect, entry.ID)
			}
			c.Pacer.Steps(pendingSteps)
		}
		endDeliveries(effect, delivery)
	}
	stream.UpdateGroup(m.group)
	m.logGroupPosition()
	return span
}

// deliverAgain returns the consumer's pending entries that follow an id, and
// counts another delivery for those that still exist.
func (r *readRequest) deliverAgain(c *command.Call, key []byte, after value.StreamID) []value.StreamID {
	m, stream := join(c, key, r.group, r.consumer)
	first, ok := after.Next()
	if !ok {
		return nil
	}
	owned := stream.ConsumerPending(m.consumer, first, value.MaxStreamID).First(int(r.count))
	c.Work(owned.Len())
	ids := make([]value.StreamID, owned.Len())
	for i := range ids {
		// Assigning an entry to its owner moves nothing, so the list stays valid.
		p := owned.At(i)
		ids[i] = p.ID
		if _, exists := stream.Find(p.ID); exists {
			delivery := value.Delivery{At: c.Tx.NowMillis(), Count: p.Count + 1}
			stream.Assign(m.consumer, p.ID, delivery)
			m.logDelivery(p.ID, delivery)
		}
		c.Pacer.Steps(pendingSteps)
	}
	return ids
}

func acknowledge(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindStream)
	if !ok {
		return
	}
	var acknowledged int64
	if group, exists := v.Stream().Group(c.Args[2]); exists {
		if !checkIDs(c, 3) {
			return
		}
		for _, text := range c.Args[3:] {
			if id, _ := parseID(text, 0); v.Stream().Acknowledge(group, id) {
				c.Tx.CountChange()
				acknowledged++
			}
			c.Pacer.Steps(pendingSteps)
		}
	}
	c.Out.Int(acknowledged)
}

package snapshot

import (
	"bytes"
	"fmt"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindStream, rdb.Stream, writeStream, readStream}) }

func writeStream(e *encoder, v *value.Value) {
	stream := v.Stream()
	out := e.BeginStream(stream.Len(), func(from, to int) int {
		e.pacer.Step()
		return v.RangeBytes(from, to)
	})
	fieldsAndValues := make([][]byte, 0, 16)
	for entry := range stream.All() {
		fieldsAndValues = fieldsAndValues[:0]
		for field, data := range entry.All() {
			fieldsAndValues = append(fieldsAndValues, field, data)
		}
		if out.Entry(rdb.StreamID(entry.ID), fieldsAndValues); !e.step(entry.SizeBytes()) {
			return
		}
	}
	history := stream.History()
	out.Info(rdb.StreamInfo{
		Length: uint64(stream.Len()), FirstID: rdb.StreamID(stream.FirstID()), LastID: rdb.StreamID(history.LastID),
		MaxDeletedID: rdb.StreamID(history.MaxDeletedID), EntriesAdded: uint64(history.EntriesAdded),
	}, stream.GroupCount())
	for group := range stream.Groups() {
		if writeGroup(e, out, stream, group); !e.step(len(group.Name)) {
			return
		}
	}
}

func writeGroup(e *encoder, out *rdb.StreamWriter, stream *value.Stream, group value.Group) {
	pending := stream.AllPending(group)
	out.Group(rdb.StreamGroup{Name: group.Name, LastID: rdb.StreamID(group.LastID), EntriesRead: group.EntriesRead}, pending.Len())
	for p := range pending.All() {
		if out.Pending(rdb.StreamPending{ID: rdb.StreamID(p.ID), DeliveredAt: p.At, Deliveries: uint64(p.Count)}); !e.step(0) {
			return
		}
	}
	out.Consumers(stream.ConsumerCount(group))
	for consumer := range stream.Consumers(group) {
		owned := stream.AllOwned(consumer)
		out.Consumer(rdb.StreamConsumer{Name: consumer.Name, SeenAt: consumer.SeenAt, ActiveAt: consumer.ActiveAt}, owned.Len())
		for p := range owned.All() {
			if out.Owns(rdb.StreamID(p.ID)); !e.step(0) {
				return
			}
		}
		e.step(len(consumer.Name))
	}
}

// streamLoader builds a stream from the parts that a file lists one by one.
type streamLoader struct {
	*decoder
	stream *value.Stream
	// group and consumer are the latest ones, to which what follows belongs.
	group    value.Group
	consumer value.Consumer
	// unowned counts the pending entries that no consumer has claimed yet.
	unowned int
}

func readStream(d *decoder, from *rdb.Value, v *value.Value) error {
	l := streamLoader{decoder: d, stream: v.Stream()}
	err := from.ReadStream(rdb.StreamVisitor{
		Entry: l.addEntry, Info: l.setInfo, Group: l.addGroup, Pending: l.addPending, Consumer: l.addConsumer, Owns: l.assign,
	})
	if err == nil && l.unowned > 0 {
		return from.Fail(fmt.Errorf("%w: %d pending entries have no consumer", rdb.ErrDamaged, l.unowned))
	}
	return err
}

func (l *streamLoader) addEntry(id rdb.StreamID, fieldsAndValues [][]byte) error {
	if len(fieldsAndValues) == 0 {
		return fmt.Errorf("%w: stream entry %d-%d has no fields", rdb.ErrDamaged, id.Millis, id.Seq)
	}
	l.stream.Append(value.StreamID(id), fieldsAndValues)
	size := 0
	for _, text := range fieldsAndValues {
		size += len(text)
	}
	return l.added(size, true)
}

func (l *streamLoader) setInfo(info rdb.StreamInfo) error {
	if value.StreamID(info.LastID).Before(l.stream.History().LastID) {
		return fmt.Errorf("%w: a stream has entries after its last id", rdb.ErrDamaged)
	}
	l.stream.SetHistory(value.StreamHistory{
		LastID: value.StreamID(info.LastID), MaxDeletedID: value.StreamID(info.MaxDeletedID), EntriesAdded: int64(info.EntriesAdded),
	})
	return nil
}

func (l *streamLoader) addGroup(group rdb.StreamGroup) error {
	var isNew bool
	l.group, isNew = l.stream.AddGroup(group.Name, value.StreamID(group.LastID), group.EntriesRead)
	return l.added(len(group.Name), isNew)
}

func (l *streamLoader) addPending(p rdb.StreamPending) error {
	_, existed := l.stream.Pending(l.group, value.StreamID(p.ID))
	l.stream.Assign(l.group.Nobody(), value.StreamID(p.ID), value.Delivery{At: p.DeliveredAt, Count: int64(p.Deliveries)})
	l.unowned++
	return l.added(0, !existed)
}

func (l *streamLoader) addConsumer(consumer rdb.StreamConsumer) error {
	var isNew bool
	l.consumer, isNew = l.stream.AddConsumer(l.group, bytes.Clone(consumer.Name), consumer.SeenAt)
	l.consumer.ActiveAt = consumer.ActiveAt
	l.stream.UpdateConsumer(l.consumer)
	return l.added(len(consumer.Name), isNew)
}

func (l *streamLoader) assign(id rdb.StreamID) error {
	p, found := l.stream.Pending(l.group, value.StreamID(id))
	if !found {
		return fmt.Errorf("%w: a consumer owns entry %d-%d, which is not pending", rdb.ErrDamaged, id.Millis, id.Seq)
	}
	l.stream.Assign(l.consumer, p.ID, p.Delivery)
	l.unowned--
	return l.added(0, !p.IsOwned())
}

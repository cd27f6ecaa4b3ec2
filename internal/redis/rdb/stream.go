package rdb

import (
	"cmp"
	"encoding/binary"
)

// StreamID identifies an entry of a stream.
type StreamID struct{ Millis, Seq uint64 }

const streamIDBytes = 16

// Compare orders ids as cmp.Compare does numbers.
func (id StreamID) Compare(other StreamID) int {
	return cmp.Or(cmp.Compare(id.Millis, other.Millis), cmp.Compare(id.Seq, other.Seq))
}

func (id StreamID) before(other StreamID) bool { return id.Compare(other) < 0 }

// StreamInfo is what a stream records beside its entries.
type StreamInfo struct {
	Length       uint64
	LastID       StreamID
	FirstID      StreamID
	MaxDeletedID StreamID
	EntriesAdded uint64
}

// StreamGroup is a consumer group.
type StreamGroup struct {
	Name        []byte
	LastID      StreamID
	EntriesRead int64 // -1 if unknown
}

// StreamPending is an entry that a group has delivered and not seen acknowledged.
type StreamPending struct {
	ID          StreamID
	DeliveredAt int64 // Unix milliseconds
	Deliveries  uint64
}

// StreamConsumer is a member of a group.
type StreamConsumer struct {
	Name     []byte
	SeenAt   int64 // Unix milliseconds
	ActiveAt int64 // Unix milliseconds, -1 for never; SeenAt in versions before 11
}

// StreamVisitor receives a stream in this order: the entries, Info, and then for
// each group Group, its Pending entries and its consumers, each Consumer followed
// by the pending entries that it Owns. Any of the functions may be nil.
type StreamVisitor struct {
	Entry    func(id StreamID, fieldsAndValues [][]byte) error
	Info     func(StreamInfo) error
	Group    func(StreamGroup) error
	Pending  func(StreamPending) error
	Consumer func(StreamConsumer) error
	Owns     func(StreamID) error
}

// Flags of an entry in a stream node.
const (
	entryDeleted    = 1
	entrySameFields = 2
)

// ReadStream passes a stream to visitor. What old versions do not record is
// filled in as Redis does, except that a group's EntriesRead is left unknown.
func (v *Value) ReadStream(visitor StreamVisitor) error {
	v.begin(Stream)
	nodes := streamNodeReader{value: v, emit: visitor.Entry}
	v.in.repeat(nodes.readNode)
	info := v.readStreamInfo()
	if v.encoding == encStream1 {
		info.FirstID = nodes.firstID
	}
	info.Length = nodes.entries // some early files declare a wrong one, and Redis loads them
	v.readStreamTail(visitor, info)
	return v.err()
}

func (v *Value) readStreamInfo() StreamInfo {
	in := v.in
	info := StreamInfo{Length: in.length(), LastID: in.streamID()}
	info.EntriesAdded = info.Length
	if v.encoding != encStream1 {
		info.FirstID, info.MaxDeletedID, info.EntriesAdded = in.streamID(), in.streamID(), in.length()
	}
	return info
}

func (v *Value) readStreamTail(visitor StreamVisitor, info StreamInfo) {
	in := v.in
	visit(in, visitor.Info, info)
	in.repeat(func() {
		group := StreamGroup{Name: in.keptStr(&v.first), LastID: in.streamID(), EntriesRead: -1}
		if v.encoding != encStream1 {
			group.EntriesRead = int64(in.length())
		}
		visit(in, visitor.Group, group)
		in.repeat(func() {
			id := parseStreamID(in.take(streamIDBytes))
			visit(in, visitor.Pending, StreamPending{ID: id, DeliveredAt: in.int64(), Deliveries: in.length()})
		})
		in.repeat(func() {
			consumer := StreamConsumer{Name: in.keptStr(&v.first), SeenAt: in.int64()}
			consumer.ActiveAt = consumer.SeenAt
			if v.encoding >= encStream3 {
				consumer.ActiveAt = in.int64()
			}
			visit(in, visitor.Consumer, consumer)
			in.repeat(func() { visit(in, visitor.Owns, parseStreamID(in.take(streamIDBytes))) })
		})
		if v.encoding >= encStream5 {
			v.readReleased(visitor)
		}
	})
	if v.encoding >= encStream4 {
		v.skipProducers()
	}
}

// releasedOwner is the consumer that gets the pending entries which XNACK left with none.
const releasedOwner = "(released)"

func (v *Value) readReleased(visitor StreamVisitor) {
	in, first := v.in, true
	in.repeat(func() {
		if first {
			visit(in, visitor.Consumer, StreamConsumer{Name: []byte(releasedOwner), ActiveAt: -1})
			first = false
		}
		visit(in, visitor.Owns, parseStreamID(in.take(streamIDBytes)))
	})
}

// skipProducers passes over the record by which XADD IDMP knows an entry that is sent again.
func (v *Value) skipProducers() {
	in := v.in
	in.skipLengths(2) // how long and how many are remembered
	in.repeat(func() {
		v.file.drop("the streams' records of idempotent producers")
		in.skipStr()
		in.repeat(func() { in.skipStr(); in.streamID() })
	})
	in.skipLengths(2) // how many were added, and how many were duplicates
}

func visit[T any](in *input, fn func(T) error, item T) {
	if fn != nil && in.err == nil {
		in.fail(fn(item))
	}
}

func (in *input) streamID() StreamID { return StreamID{in.length(), in.length()} }

func parseStreamID(raw []byte) StreamID {
	return StreamID{binary.BigEndian.Uint64(raw), binary.BigEndian.Uint64(raw[8:])}
}

// streamNodeReader decodes the listpacks that hold a stream's entries. Each
// opens with the field names that most of its entries share, and stores ids as
// differences from the node's own.
type streamNodeReader struct {
	value *Value
	emit  func(StreamID, [][]byte) error

	entries         uint64
	firstID, lastID StreamID

	sharedFields []element
	entry        [][]byte
	numbers      []byte // the text of the numbers in entry
}

func (r *streamNodeReader) readNode() {
	in := r.value.in
	rawID := in.str(&r.value.second)
	if len(rawID) != streamIDBytes {
		in.fail(damaged("a stream node's id has %d bytes", len(rawID)))
		return
	}
	nodeID := parseStreamID(rawID)
	p := r.value.openPacked(listpack)
	live := p.nextNumber()
	p.nextNumber() // deleted entries
	r.sharedFields = r.sharedFields[:0]
	for n := p.nextNumber(); n > 0 && in.err == nil; n-- {
		r.sharedFields = append(r.sharedFields, p.next())
	}
	p.nextNumber() // ends the shared fields
	for p.more() {
		flags := p.nextNumber()
		id := StreamID{nodeID.Millis + uint64(p.nextNumber()), nodeID.Seq + uint64(p.nextNumber())}
		r.readFields(&p, flags&entrySameFields != 0)
		p.nextNumber() // the entry's size, for walking backwards
		if flags&entryDeleted == 0 && in.err == nil {
			live--
			r.accept(id)
		}
	}
	if live != 0 {
		p.fail("wrong number of stream entries")
	}
}

func (r *streamNodeReader) readFields(p *packed, shared bool) {
	r.entry, r.numbers = r.entry[:0], r.numbers[:0]
	if shared {
		for _, field := range r.sharedFields {
			r.add(field)
			r.add(p.next())
		}
		return
	}
	for n := p.nextNumber(); n > 0 && p.in.err == nil; n-- {
		r.add(p.next())
		r.add(p.next())
	}
}

func (r *streamNodeReader) add(e element) {
	if e.isNumber {
		start := len(r.numbers)
		r.numbers = append(r.numbers, e.bytes(&r.value.room[0])...)
		e.text = r.numbers[start:]
	}
	r.entry = append(r.entry, e.text)
}

func (r *streamNodeReader) accept(id StreamID) {
	in := r.value.in
	if r.entries == 0 {
		r.firstID = id
	} else if !r.lastID.before(id) {
		in.fail(damaged("stream entry %d-%d is out of order", id.Millis, id.Seq))
		return
	}
	r.entries++
	r.lastID = id
	if r.emit != nil {
		in.fail(r.emit(id, r.entry))
	}
}

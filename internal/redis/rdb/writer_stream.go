package rdb

import (
	"bytes"
	"encoding/binary"
	"math"
)

const (
	// streamNodeEntries is the most entries in a node, as by Redis's default stream-node-max-entries.
	streamNodeEntries = 100
	// streamNodeBytes bounds a node of several entries, since a node is built in memory.
	streamNodeBytes = 1 << 20
)

// StreamWriter writes one stream: every Entry, then Info, then for each group
// Group, its Pending entries, Consumers, and each Consumer followed by what it Owns.
type StreamWriter struct {
	w          *Writer
	entries    int
	rangeBytes func(from, to int) int

	nodeID       StreamID
	nodeLeft     int // entries that the open node still takes
	node         *listpackBuilder
	sharedFields [][]byte
}

// BeginStream starts a stream of n entries. rangeBytes estimates the size of the entries
// from one position up to another, and must always give the same.
func (w *Writer) BeginStream(n int, rangeBytes func(from, to int) int) *StreamWriter {
	if w.options.Version >= VersionRedis72 {
		w.begin(encStream3, n)
	} else {
		w.begin(encStream2, n)
	}
	s, nodes := &StreamWriter{w: w, entries: n, rangeBytes: rangeBytes, node: &w.streamNode}, 0
	for first := 0; first < n; first += s.nodeLength(first) {
		nodes++
	}
	w.length(uint64(nodes))
	return s
}

// nodeLength returns the number of entries in the node that starts at a position.
func (s *StreamWriter) nodeLength(first int) int {
	length := min(s.entries-first, streamNodeEntries)
	for length > 1 && s.rangeBytes(first, first+length) > streamNodeBytes {
		length /= 2
	}
	return length
}

// Entry writes the next entry, in order of id.
func (s *StreamWriter) Entry(id StreamID, fieldsAndValues [][]byte) {
	if s.nodeLeft == 0 {
		s.openNode(id, fieldsAndValues)
	}
	fields := len(fieldsAndValues) / 2
	shared := fields == len(s.sharedFields)
	for i := 0; shared && i < fields; i++ {
		shared = bytes.Equal(s.sharedFields[i], fieldsAndValues[2*i])
	}
	node, start := s.node, s.node.elements
	if shared {
		node.number(entrySameFields)
	} else {
		node.number(0)
	}
	node.number(int64(id.Millis - s.nodeID.Millis))
	node.number(int64(id.Seq - s.nodeID.Seq))
	if !shared {
		node.number(int64(fields))
	}
	for i, text := range fieldsAndValues {
		if !shared || i%2 == 1 {
			node.text(text)
		}
	}
	node.number(int64(node.elements - start))
	s.w.owed--
	if s.nodeLeft--; s.nodeLeft == 0 {
		s.w.length(streamIDBytes)
		s.rawID(s.nodeID)
		s.w.str(node.finish())
	}
}

func (s *StreamWriter) openNode(id StreamID, fieldsAndValues [][]byte) {
	s.nodeID, s.nodeLeft = id, s.nodeLength(s.entries-s.w.owed)
	s.node.reset()
	s.node.number(int64(s.nodeLeft))
	s.node.number(0) // deleted entries
	s.node.number(int64(len(fieldsAndValues) / 2))
	s.sharedFields = s.sharedFields[:0]
	for i := 0; i < len(fieldsAndValues); i += 2 {
		s.sharedFields = append(s.sharedFields, bytes.Clone(fieldsAndValues[i]))
		s.node.text(fieldsAndValues[i])
	}
	s.node.number(0)
}

// Info follows the entries, and announces the number of groups.
func (s *StreamWriter) Info(info StreamInfo, groups int) {
	s.w.checkComplete()
	s.w.length(info.Length)
	s.id(info.LastID)
	s.id(info.FirstID)
	s.id(info.MaxDeletedID)
	s.w.length(info.EntriesAdded)
	s.w.length(uint64(groups))
}

// Group starts a group that has so many pending entries.
func (s *StreamWriter) Group(group StreamGroup, pending int) {
	s.w.str(group.Name)
	s.id(group.LastID)
	s.w.length(uint64(group.EntriesRead))
	s.w.length(uint64(pending))
}

// Pending writes one of the group's pending entries.
func (s *StreamWriter) Pending(pending StreamPending) {
	s.rawID(pending.ID)
	s.w.int64(pending.DeliveredAt)
	s.w.length(pending.Deliveries)
}

// Consumers announces the number of the group's consumers.
func (s *StreamWriter) Consumers(n int) { s.w.length(uint64(n)) }

// Consumer starts a consumer that owns so many of the pending entries.
func (s *StreamWriter) Consumer(consumer StreamConsumer, owned int) {
	s.w.str(consumer.Name)
	s.w.int64(consumer.SeenAt)
	if s.w.options.Version >= VersionRedis72 {
		s.w.int64(consumer.ActiveAt)
	}
	s.w.length(uint64(owned))
}

// Owns writes the id of one of the consumer's pending entries.
func (s *StreamWriter) Owns(id StreamID) { s.rawID(id) }

func (s *StreamWriter) id(id StreamID) {
	s.w.length(id.Millis)
	s.w.length(id.Seq)
}

func (s *StreamWriter) rawID(id StreamID) {
	var raw [streamIDBytes]byte
	binary.BigEndian.PutUint64(raw[:], id.Millis)
	binary.BigEndian.PutUint64(raw[8:], id.Seq)
	s.w.raw(raw[:])
}

// listpackBuilder assembles a listpack in memory.
type listpackBuilder struct {
	buf      []byte
	elements int
}

func (b *listpackBuilder) reset() {
	b.buf, b.elements = append(b.buf[:0], zeros[:listpackHeaderBytes]...), 0
}

func (b *listpackBuilder) number(n int64) {
	start := len(b.buf)
	switch {
	case n >= 0 && n < 1<<7:
		b.buf = append(b.buf, byte(n))
	case n >= -1<<12 && n < 1<<12:
		b.buf = append(b.buf, 0xC0|byte(n>>8)&31, byte(n))
	case n == int64(int32(n)):
		b.buf = binary.LittleEndian.AppendUint32(append(b.buf, 0xF3), uint32(n))
	default:
		b.buf = binary.LittleEndian.AppendUint64(append(b.buf, 0xF4), uint64(n))
	}
	b.endElement(start)
}

func (b *listpackBuilder) text(text []byte) {
	start := len(b.buf)
	switch n := len(text); {
	case n < 1<<6:
		b.buf = append(b.buf, 0x80|byte(n))
	case n < 1<<12:
		b.buf = append(b.buf, 0xE0|byte(n>>8), byte(n))
	default:
		b.buf = binary.LittleEndian.AppendUint32(append(b.buf, 0xF0), uint32(n))
	}
	b.buf = append(b.buf, text...)
	b.endElement(start)
}

// endElement appends the element's size in groups of seven bits, highest first.
// All but the first have the top bit set.
func (b *listpackBuilder) endElement(start int) {
	size := len(b.buf) - start
	shift := 7 * (backLengthBytes(size) - 1)
	b.buf = append(b.buf, byte(size>>shift))
	for shift -= 7; shift >= 0; shift -= 7 {
		b.buf = append(b.buf, byte(size>>shift)|0x80)
	}
	b.elements++
}

func (b *listpackBuilder) finish() []byte {
	b.buf = append(b.buf, packedEnd)
	binary.LittleEndian.PutUint32(b.buf, uint32(len(b.buf)))
	binary.LittleEndian.PutUint16(b.buf[4:], uint16(min(b.elements, math.MaxUint16)))
	return b.buf
}

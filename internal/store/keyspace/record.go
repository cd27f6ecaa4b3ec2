package keyspace

import (
	"encoding/binary"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
)

// record is the block that holds a key, its expiry, and either a short string or
// the word of any other value.
//
//	0  references (low 8 bits) and access stamp (24 bits), changed atomically
//	4  shape
//	6  if volatile: expiry in Unix ms (6 bytes), place in the expiry heap (4)
//	   key, after its length (4) if that is at least longLength
//	   payload, after its length (2) if that is at least longLength
//	   if the expiry says farExpiry: the true one (8)
//
// Each index page that lists the record holds a reference. While a view can
// reach it, only the access stamp and the place in the heap may change.
type record arena.Ref

const (
	shapeOffset       = 4
	recordHeaderBytes = 6
	heapPlaceOffset   = 12
	expiryBytes       = 10

	keyLengthBytes     = 4
	payloadLengthBytes = 2

	// farExpiry, in the year 10889, is the greatest time that six bytes hold.
	farExpiry      = 1<<48 - 1
	farExpiryBytes = 8

	referenceBits = 8
	// maxOpenViews keeps the references to a record within referenceBits.
	maxOpenViews = 250
)

// shape says where the parts of a record are. From its lowest bit up, it has the kind of
// the value's word (KindNone for a short string), volatileBit, and the lengths of the key
// and of the payload, each up to longLength.
type shape uint16

const (
	wordKindMask       = 7
	volatileBit        = 1 << 3
	keyLengthShift     = 4
	payloadLengthShift = 10
	longLength         = 1<<6 - 1
)

func (s shape) wordKind() value.Kind { return value.Kind(s & wordKindMask) }
func (s shape) volatile() bool       { return s&volatileBit != 0 }
func (s shape) keyLength() int       { return int(s >> keyLengthShift & longLength) }
func (s shape) payloadLength() int   { return int(s >> payloadLengthShift) }

// headerBytes returns what precedes the key and its length.
func (s shape) headerBytes() int {
	return recordHeaderBytes + expiryBytes*int(s&volatileBit/volatileBit)
}

// contents is what a record is made from.
type contents struct {
	key       []byte
	payload   []byte
	shape     shape
	expiresAt int64
	// payloadOffset and size are those of the record.
	payloadOffset, size int
}

// fill takes ownership of v. The payload may point into scratch.
func (c *contents) fill(store *value.Store, key []byte, v *value.Value, expiresAt int64, scratch *[8]byte) {
	text, short := v.Text().Short()
	if short = short && v.Kind() == value.KindString; short && len(text) > value.MaxShortBytes {
		*v, short = store.NewText(text), false
	}
	var s shape
	if !short {
		binary.LittleEndian.PutUint64(scratch[:], uint64(v.Word()))
		text, s = scratch[:], shape(v.Kind())
	}
	if expiresAt != NoExpiry {
		s |= volatileBit
	}
	c.key, c.payload, c.expiresAt = key, text, expiresAt
	c.shape = s | shape(min(len(key), longLength)<<keyLengthShift|min(len(text), longLength)<<payloadLengthShift)
	c.payloadOffset = s.headerBytes() + len(key)
	if len(key) >= longLength {
		c.payloadOffset += keyLengthBytes
	}
	if len(text) >= longLength {
		c.payloadOffset += payloadLengthBytes
	}
	c.size = c.payloadOffset + len(text)
	if isFar(expiresAt) {
		c.size += farExpiryBytes
	}
}

func isFar(expiresAt int64) bool { return uint64(expiresAt) >= farExpiry }

func newRecord(a *arena.Arena, c *contents, stamp uint32) record {
	r := record(a.Alloc(c.size))
	*r.ref().Uint32() = stamp<<referenceBits | 1
	keyPart := r.ref().Bytes(c.size)[c.shape.headerBytes():]
	if len(c.key) >= longLength {
		binary.LittleEndian.PutUint32(keyPart, uint32(len(c.key)))
		keyPart = keyPart[keyLengthBytes:]
	}
	pace.Copy(keyPart, c.key)
	r.overwrite(c)
	return r
}

// fits reports whether overwrite can turn r into c, which has the same key.
func (r record) fits(c *contents) bool {
	return r.volatile() == c.shape.volatile() && arena.BlockSize(c.size) == r.blockBytes()
}

func (r record) overwrite(c *contents) {
	b := r.ref().Bytes(c.size)
	// The payload goes first, since it may be a part of the old one.
	copy(b[c.payloadOffset:], c.payload)
	if len(c.payload) >= longLength {
		binary.LittleEndian.PutUint16(b[c.payloadOffset-payloadLengthBytes:], uint16(len(c.payload)))
	}
	if !c.shape.volatile() {
		binary.LittleEndian.PutUint16(b[shapeOffset:], uint16(c.shape))
		return
	}
	binary.LittleEndian.PutUint64(b[shapeOffset:], min(uint64(c.expiresAt), farExpiry)<<16|uint64(c.shape))
	if isFar(c.expiresAt) {
		binary.LittleEndian.PutUint64(b[c.size-farExpiryBytes:], uint64(c.expiresAt))
	}
}

func (r record) ref() arena.Ref          { return arena.Ref(r) }
func (r record) at(offset int) arena.Ref { return arena.Ref(r) + arena.Ref(offset) }
func (r record) shape() shape            { return shape(*arena.Ref(r + shapeOffset).Uint16()) }
func (r record) volatile() bool          { return r.shape().volatile() }

// holdsWord is false if the value is a short string, which is the payload itself.
func (r record) holdsWord() bool { return r.shape().wordKind() != value.KindNone }

func (r record) kind() value.Kind {
	if kind := r.shape().wordKind(); kind != value.KindNone {
		return kind
	}
	return value.KindString
}

func (r record) keySpan() (start arena.Ref, length int) {
	s := r.shape()
	start, length = arena.Ref(r)+arena.Ref(s.headerBytes()), s.keyLength()
	if length == longLength {
		return start + keyLengthBytes, int(*start.Uint32())
	}
	return start, length
}

func (r record) payloadSpan() (start arena.Ref, length int) {
	start, length = r.keySpan()
	start, length = start+arena.Ref(length), r.shape().payloadLength()
	if length == longLength {
		return start + payloadLengthBytes, int(*start.Uint16())
	}
	return start, length
}

func (r record) key() []byte {
	start, length := r.keySpan()
	return start.Bytes(length)
}

func (r record) payload() []byte {
	start, length := r.payloadSpan()
	return start.Bytes(length)
}

func (r record) blockBytes() int {
	start, length := r.payloadSpan()
	if r.volatile() && r.nearExpiry() == farExpiry {
		length += farExpiryBytes
	}
	return arena.BlockSize(int(start-r.ref()) + length)
}

// nearExpiry returns the expiry of a volatile record, or farExpiry in place of a later one.
func (r record) nearExpiry() int64 { return int64(*r.at(shapeOffset).Uint64() >> 16) }

func (r record) setNearExpiry(expiresAt int64) {
	*r.at(shapeOffset).Uint64() = uint64(expiresAt)<<16 | uint64(r.shape())
}

func (r record) expiresAt() int64 {
	if !r.volatile() {
		return NoExpiry
	}
	if near := r.nearExpiry(); near != farExpiry {
		return near
	}
	start, length := r.payloadSpan()
	return int64(*(start + arena.Ref(length)).Uint64())
}

func (r record) heapPlace() *uint32 { return r.at(heapPlaceOffset).Uint32() }

// value returns an alias of the record's value.
func (r record) value(store *value.Store) value.Value {
	if !r.holdsWord() {
		return store.FromShort(r.payload())
	}
	return store.FromWord(r.kind(), r.word())
}

func (r record) word() value.Word { return value.Word(binary.LittleEndian.Uint64(r.payload())) }

func (r record) setWord(word value.Word) { binary.LittleEndian.PutUint64(r.payload(), uint64(word)) }

// valueBytes returns the memory of the value outside the record.
func (r record) valueBytes(store *value.Store) int64 {
	if !r.holdsWord() {
		return 0
	}
	v := r.value(store)
	return v.Usage().Bytes
}

func (r record) sizeBytes(store *value.Store) int64 {
	return int64(r.blockBytes()) + r.valueBytes(store)
}

func (r record) stamp() uint32 { return r.ref().AtomicLoad() >> referenceBits }

// setStamp may be called only by whoever holds the key.
func (r record) setStamp(stamp uint32) {
	if old := r.stamp(); old != stamp {
		r.ref().AtomicAdd(int32((stamp - old) << referenceBits))
	}
}

func (r record) retain()      { r.ref().AtomicAdd(1) }
func (r record) shared() bool { return uint8(r.ref().AtomicLoad()) > 1 }

// release drops a reference. If it was the last, the record is freed and its
// value, unless that was a short string, passes to the caller.
func (r record) release(store *value.Store) (orphan value.Value) {
	if r.shared() && uint8(r.ref().AtomicAdd(-1)) != 0 {
		return orphan
	}
	if r.holdsWord() {
		orphan = r.value(store)
	}
	store.Arena().Free(r.ref())
	return orphan
}

// releaseWithValue is release for a caller that has the time to free the value too.
func (r record) releaseWithValue(store *value.Store, pacer *pace.Pacer) {
	if orphan := r.release(store); orphan.Exists() {
		blocks := orphan.Usage().Blocks
		orphan.Release()
		pacer.Steps(int(blocks))
	}
}

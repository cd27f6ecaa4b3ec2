package keyspace

import (
	"encoding/binary"
	"math"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
)

// record is the block that holds a key, its expiry, and either a short string or
// the word of any other value.
//
//	0  references (low 8 bits) and access stamp (24 bits), changed atomically
//	4  kind and flags
//	5  key length, unless flagLongKey
//	6  payload length
//	8  if flagVolatile: expiry in Unix ms (8 bytes), place in the expiry heap (4)
//	   if flagLongKey: key length (4)
//	   key, payload
//
// Each index page that lists the record holds a reference. While a view can
// reach it, only the access stamp and the place in the heap may change.
type record arena.Ref

const (
	recordHeaderBytes = 8
	expiryBytes       = 12

	kindMask     = 7
	flagWord     = 1 << 3
	flagVolatile = 1 << 4
	flagLongKey  = 1 << 5

	referenceBits = 8
	// maxOpenViews keeps the references to a record within referenceBits.
	maxOpenViews = 250
)

// contents is what a record is made from.
type contents struct {
	key       []byte
	payload   []byte
	flags     byte
	expiresAt int64
}

// contentsOf takes ownership of v. The payload may point into scratch.
func contentsOf(store *value.Store, key []byte, v *value.Value, expiresAt int64, scratch *[8]byte) contents {
	c := contents{key: key, flags: byte(v.Kind()), expiresAt: expiresAt}
	if len(key) > math.MaxUint8 {
		c.flags |= flagLongKey
	}
	if expiresAt != NoExpiry {
		c.flags |= flagVolatile
	}
	if text, short := v.Text().Short(); short && v.Kind() == value.KindString {
		if len(text) <= value.MaxShortBytes {
			c.payload = text
			return c
		}
		*v = store.NewText(text)
	}
	binary.LittleEndian.PutUint64(scratch[:], uint64(v.Word()))
	c.payload, c.flags = scratch[:], c.flags|flagWord
	return c
}

func keyOffset(flags byte) int {
	offset := recordHeaderBytes
	if flags&flagVolatile != 0 {
		offset += expiryBytes
	}
	if flags&flagLongKey != 0 {
		offset += 4
	}
	return offset
}

func (c *contents) size() int { return keyOffset(c.flags) + len(c.key) + len(c.payload) }

func newRecord(a *arena.Arena, c *contents, stamp uint32) record {
	size, keyAt := c.size(), keyOffset(c.flags)
	r := record(a.Alloc(size))
	b := r.ref().Bytes(size)
	*r.ref().Uint32() = stamp<<referenceBits | 1
	b[5] = byte(len(c.key))
	if c.flags&flagLongKey != 0 {
		binary.LittleEndian.PutUint32(b[keyAt-4:], uint32(len(c.key)))
	}
	pace.Copy(b[keyAt:], c.key)
	r.overwrite(c)
	return r
}

// fits reports whether overwrite can turn r into c, which has the same key.
func (r record) fits(c *contents) bool {
	return (r.flags()^c.flags)&flagVolatile == 0 && arena.BlockSize(c.size()) == r.blockBytes()
}

func (r record) overwrite(c *contents) {
	b := r.ref().Bytes(c.size())
	b[4] = c.flags
	binary.LittleEndian.PutUint16(b[6:], uint16(len(c.payload)))
	if c.flags&flagVolatile != 0 {
		*(r.ref() + recordHeaderBytes).Uint64() = uint64(c.expiresAt)
	}
	copy(b[len(b)-len(c.payload):], c.payload)
}

func (r record) ref() arena.Ref   { return arena.Ref(r) }
func (r record) flags() byte      { return r.ref().Bytes(recordHeaderBytes)[4] }
func (r record) kind() value.Kind { return value.Kind(r.flags() & kindMask) }
func (r record) volatile() bool   { return r.flags()&flagVolatile != 0 }

func (r record) key() []byte {
	header := r.ref().Bytes(recordHeaderBytes)
	start := r.ref() + arena.Ref(keyOffset(header[4]))
	if header[4]&flagLongKey != 0 {
		return start.Bytes(int(*(start - 4).Uint32()))
	}
	return start.Bytes(int(header[5]))
}

func (r record) payloadOffset() int { return keyOffset(r.flags()) + len(r.key()) }

func (r record) payloadLen() int {
	return int(binary.LittleEndian.Uint16(r.ref().Bytes(recordHeaderBytes)[6:]))
}

func (r record) payload() []byte {
	return (r.ref() + arena.Ref(r.payloadOffset())).Bytes(r.payloadLen())
}

func (r record) blockBytes() int { return arena.BlockSize(r.payloadOffset() + r.payloadLen()) }

func (r record) expiresAt() int64 {
	if !r.volatile() {
		return NoExpiry
	}
	return int64(*(r.ref() + recordHeaderBytes).Uint64())
}

func (r record) heapPlace() *uint32 { return (r.ref() + recordHeaderBytes + 8).Uint32() }

// value returns an alias of the record's value.
func (r record) value(store *value.Store) value.Value {
	if r.flags()&flagWord == 0 {
		return store.FromShort(r.payload())
	}
	return store.FromWord(r.kind(), value.Word(binary.LittleEndian.Uint64(r.payload())))
}

func (r record) setWord(word value.Word) { binary.LittleEndian.PutUint64(r.payload(), uint64(word)) }

// valueBytes returns the memory of the value outside the record.
func (r record) valueBytes(store *value.Store) int64 {
	if r.flags()&flagWord == 0 {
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
	if r.flags()&flagWord != 0 {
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

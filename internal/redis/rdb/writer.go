package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"sync"
)

// Strings of these sizes are worth compressing. The upper bound keeps the
// compressor's buffer small.
const (
	minCompressedBytes = 21
	maxCompressedBytes = 16 << 20
)

// Options say how a Writer encodes.
type Options struct {
	// Version is VersionRedis70 if zero.
	Version int
	// Compress applies LZF to strings that are written in one piece.
	Compress bool
}

// Writer encodes a file. A key is a call to Key, one to String or to a Begin
// method, and then exactly the announced number of elements. The first failed
// write sticks, and is returned by Err and Close.
type Writer struct {
	dst       io.Writer
	options   Options
	isPayload bool
	buf       []byte
	crc       uint64
	err       error

	key      []byte
	owed     int   // elements or bytes announced and not yet written
	earliest int64 // of the fields in the hash being written

	compressor *lzfCompressor
	compressed []byte
	streamNode listpackBuilder
	// borrowed is where the buffers go back to, or nil.
	borrowed *payloadBuffers
}

var compressorPool = sync.Pool{New: func() any { return new(lzfCompressor) }}

func newWriter(dst io.Writer, options Options) *Writer {
	if options.Version == 0 {
		options.Version = VersionRedis70
	}
	return &Writer{dst: dst, options: options}
}

// NewWriter starts a file. It buffers, so dst need not.
func NewWriter(dst io.Writer, options Options) *Writer {
	w := newWriter(dst, options)
	w.buf = fmt.Appendf(make([]byte, 0, 2*bufferBytes), "REDIS%04d", w.options.Version)
	return w
}

// Err returns the first error from the destination.
func (w *Writer) Err() error { return w.err }

// Aux writes a property of the file.
func (w *Writer) Aux(name, value string) {
	w.buf = append(w.buf, opAux)
	w.str([]byte(name))
	w.str([]byte(value))
}

// Function writes the source of a library of functions.
func (w *Writer) Function(source []byte) {
	w.buf = append(w.buf, opFunction)
	w.str(source)
}

// SelectDB starts a database. The counts let Redis size its tables.
func (w *Writer) SelectDB(db, keys, expiringKeys int) {
	w.buf = append(w.buf, opSelectDB)
	w.length(uint64(db))
	w.buf = append(w.buf, opResizeDB)
	w.length(uint64(keys))
	w.length(uint64(expiringKeys))
}

// Key names the value that follows; key must stay valid until that has begun.
// expireAt is in Unix milliseconds, or NoExpiry.
func (w *Writer) Key(key []byte, expireAt int64) {
	if expireAt != NoExpiry {
		w.buf = append(w.buf, opExpireMillis)
		w.int64(expireAt)
	}
	w.key = key
}

// Idle records, between Key and the value, how long ago the key was used.
func (w *Writer) Idle(seconds int64) {
	w.buf = append(w.buf, opIdle)
	w.length(uint64(seconds))
}

// Frequency records, between Key and the value, the key's LFU counter.
func (w *Writer) Frequency(counter uint8) { w.buf = append(w.buf, opFrequency, counter) }

func (w *Writer) begin(enc encoding, owed int) {
	w.checkComplete()
	w.owed = owed
	w.buf = append(w.buf, byte(enc))
	if !w.isPayload {
		w.str(w.key)
	}
}

func (w *Writer) beginCounted(enc encoding, n int) {
	w.begin(enc, n)
	w.length(uint64(n))
}

// checkComplete stops a file that no reader could parse. After a failed write,
// callers are free to abandon a value.
func (w *Writer) checkComplete() {
	if w.owed != 0 && w.err == nil {
		panic(fmt.Sprintf("rdb: a value ended %d short of its announced length", w.owed))
	}
}

// String writes a whole string value.
func (w *Writer) String(value []byte) {
	w.begin(encString, 0)
	w.str(value)
}

// BeginString starts a string value of n bytes, to be written with Piece.
func (w *Writer) BeginString(n int) { w.beginCounted(encString, n) }

// Piece writes the next part of a string.
func (w *Writer) Piece(piece []byte) {
	w.owed -= len(piece)
	w.raw(piece)
}

// BeginList starts a list of n elements, to be written with Element.
func (w *Writer) BeginList(n int) { w.beginCounted(encList, n) }

// BeginSet starts a set of n members, to be written with Element.
func (w *Writer) BeginSet(n int) { w.beginCounted(encSet, n) }

// Element writes an element of a list or a member of a set.
func (w *Writer) Element(element []byte) {
	w.owed--
	w.str(element)
}

// BeginSortedSet starts a sorted set of n members, to be written with Scored.
func (w *Writer) BeginSortedSet(n int) { w.beginCounted(encZSet, n) }

// Scored writes a member of a sorted set.
func (w *Writer) Scored(member []byte, score float64) {
	w.Element(member)
	w.int64(int64(math.Float64bits(score)))
}

// BeginHash starts a hash of n fields, to be written with Field.
func (w *Writer) BeginHash(n int) { w.beginCounted(encHash, n) }

// Field writes a field of a hash.
func (w *Writer) Field(field, value []byte) {
	w.Element(field)
	w.str(value)
}

// BeginExpiringHash starts a hash of n fields, none of which expires before
// earliest, to be written with ExpiringField. It needs VersionRedis74.
func (w *Writer) BeginExpiringHash(n int, earliest int64) {
	if w.options.Version < VersionRedis74 {
		panic(fmt.Sprintf("rdb: field expiry in version %d", w.options.Version))
	}
	w.begin(encHashExpiry, n)
	w.earliest = earliest
	w.int64(earliest)
	w.length(uint64(n))
}

// ExpiringField writes a field of an expiring hash. expireAt may be NoExpiry.
func (w *Writer) ExpiringField(field, value []byte, expireAt int64) {
	if expireAt != NoExpiry {
		expireAt -= w.earliest - 1
	}
	w.length(uint64(expireAt))
	w.Field(field, value)
}

// Close writes the end and the checksum. It does not close the destination.
func (w *Writer) Close() error {
	w.checkComplete()
	if w.isPayload {
		w.buf = binary.LittleEndian.AppendUint16(w.buf, uint16(w.options.Version))
	} else {
		w.buf = append(w.buf, opEOF)
	}
	w.int64(int64(checksum(w.crc, w.buf)))
	w.send()
	if w.borrowed != nil {
		if cap(w.compressed) > bufferBytes { // as big as a string, unlike buf
			w.compressed = nil
		}
		*w.borrowed = payloadBuffers{w.buf, w.compressed, reusable(w.streamNode.buf)}
		payloadBufferPool.Put(w.borrowed)
		w.borrowed, w.buf, w.compressed, w.streamNode.buf = nil, nil, nil, nil
	}
	if w.compressor != nil {
		compressorPool.Put(w.compressor)
		w.compressor = nil
	}
	return w.err
}

func (w *Writer) flush() {
	w.crc = checksum(w.crc, w.buf)
	w.send()
}

func (w *Writer) send() {
	if w.err == nil {
		_, w.err = w.dst.Write(w.buf)
	}
	w.buf = w.buf[:0]
}

func (w *Writer) raw(p []byte) {
	for len(w.buf)+len(p) > bufferBytes {
		n := max(bufferBytes-len(w.buf), 0)
		w.buf, p = append(w.buf, p[:n]...), p[n:]
		w.flush()
	}
	w.buf = append(w.buf, p...)
}

func (w *Writer) int64(n int64) { w.buf = binary.LittleEndian.AppendUint64(w.buf, uint64(n)) }

func (w *Writer) length(n uint64) {
	switch {
	case n < 1<<6:
		w.buf = append(w.buf, byte(n))
	case n < 1<<14:
		w.buf = append(w.buf, length14|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		w.buf = binary.BigEndian.AppendUint32(append(w.buf, length32), uint32(n))
	default:
		w.buf = binary.BigEndian.AppendUint64(append(w.buf, length64), n)
	}
}

func (w *Writer) str(s []byte) {
	if n, ok := canonicalInt32(s); ok {
		w.integer(n)
		return
	}
	if w.options.Compress && len(s) >= minCompressedBytes && len(s) <= maxCompressedBytes && w.compress(s) {
		return
	}
	w.length(uint64(len(s)))
	w.raw(s)
}

func (w *Writer) integer(n int32) {
	switch {
	case n == int32(int8(n)):
		w.raw([]byte{stringInt8, byte(n)})
	case n == int32(int16(n)):
		w.raw([]byte{stringInt16, byte(n), byte(n >> 8)})
	default:
		w.raw([]byte{stringInt32, byte(n), byte(n >> 8), byte(n >> 16), byte(n >> 24)})
	}
}

// compress writes s compressed, if that saves more than its longer header costs.
func (w *Writer) compress(s []byte) bool {
	if w.compressor == nil {
		w.compressor = compressorPool.Get().(*lzfCompressor)
	}
	var ok bool
	if w.compressed, ok = w.compressor.compress(w.compressed[:0], s); !ok || len(w.compressed)+4 > len(s) {
		return false
	}
	w.buf = append(w.buf, stringLZF)
	w.length(uint64(len(w.compressed)))
	w.length(uint64(len(s)))
	w.raw(w.compressed)
	return true
}

// canonicalInt32 parses s if formatting the result would give s back.
func canonicalInt32(s []byte) (int32, bool) {
	if len(s) == 0 || len(s) > len("-2147483648") {
		return 0, false
	}
	sign, magnitude := int64(1), s
	if s[0] == '-' {
		sign, magnitude = -1, s[1:]
	}
	if len(magnitude) == 0 || magnitude[0] == '0' {
		return 0, len(s) == 1 && sign == 1
	}
	var n int64
	for _, c := range magnitude {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + sign*int64(c-'0')
	}
	return int32(n), n == int64(int32(n))
}

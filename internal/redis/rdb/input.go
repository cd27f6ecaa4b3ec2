package rdb

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"strconv"
)

// bufferBytes is the size of reads, and the most that a piece of a string holds.
const bufferBytes = 256 << 10

// input decodes the format's primitives from a buffered source. The first
// failure sticks: later calls return zero values, so callers check err once per
// element rather than once per call.
type input struct {
	src     io.Reader // nil if buf holds all the data
	buf     []byte    // buf[pos:] is unread
	pos     int
	base    int64 // the offset of buf[0]
	err     error
	errAt   int64
	noticed int // buf[:noticed] has gone to crc and tee
	summing bool
	crc     uint64
	tee     func(consumed []byte) error
}

func (in *input) offset() int64 { return in.base + int64(in.pos) }

func (in *input) fail(err error) {
	if in.err == nil && err != nil {
		in.err, in.errAt = err, in.offset()
		in.buf = in.buf[:in.pos]
	}
}

// notice passes the bytes consumed so far to the checksum and the tee.
func (in *input) notice() {
	consumed := in.buf[in.noticed:in.pos]
	in.noticed = in.pos
	if in.summing {
		in.crc = checksum(in.crc, consumed)
	}
	if in.tee != nil && len(consumed) > 0 {
		in.fail(in.tee(consumed))
	}
}

// fill tries to make n unread bytes available; n is at most bufferBytes. It
// returns false at the end of the data, or after a failure.
func (in *input) fill(n int) bool {
	if len(in.buf)-in.pos >= n {
		return true
	}
	if in.src == nil || in.err != nil {
		return false
	}
	if in.notice(); in.err != nil {
		return false
	}
	kept := copy(in.buf, in.buf[in.pos:])
	in.base += int64(in.pos)
	in.pos, in.noticed = 0, 0
	got, err := io.ReadAtLeast(in.src, in.buf[kept:cap(in.buf)], n-kept)
	in.buf = in.buf[:kept+got]
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		in.fail(err)
	}
	return err == nil
}

// need is fill for bytes that have to be there.
func (in *input) need(n int) bool {
	if in.fill(n) {
		return true
	}
	if in.err == nil {
		in.pos = len(in.buf)
		in.fail(ErrTruncated)
	}
	return false
}

var zeros [256]byte

// take consumes up to 256 bytes. They are valid until the next call.
func (in *input) take(n int) []byte {
	if len(in.buf)-in.pos < n && !in.need(n) {
		return zeros[:n]
	}
	in.pos += n
	return in.buf[in.pos-n : in.pos]
}

func (in *input) byte() byte {
	if in.pos >= len(in.buf) && !in.need(1) {
		return 0
	}
	in.pos++
	return in.buf[in.pos-1]
}

// some consumes between 1 and most bytes, or none after a failure.
func (in *input) some(most uint64) []byte {
	if in.pos >= len(in.buf) && !in.need(1) {
		return nil
	}
	n := int(min(most, uint64(len(in.buf)-in.pos), bufferBytes))
	in.pos += n
	return in.buf[in.pos-n : in.pos]
}

func (in *input) skip(n uint64) {
	for n > 0 && in.err == nil {
		n -= uint64(len(in.some(n)))
	}
}

func (in *input) int64() int64 { return int64(binary.LittleEndian.Uint64(in.take(8))) }

func (in *input) length() uint64 { return in.lengthFrom(in.byte()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first&63)<<8 | uint64(in.byte())
	case first == length32:
		return uint64(binary.BigEndian.Uint32(in.take(4)))
	case first == length64:
		return binary.BigEndian.Uint64(in.take(8))
	}
	in.fail(damaged("%#x does not start a length", first))
	return 0
}

// repeat reads a count and calls fn that often, or until a failure. Every fn
// consumes input, which bounds the loop whatever the count says.
func (in *input) repeat(fn func()) {
	for n := in.length(); n > 0 && in.err == nil; n-- {
		fn()
	}
}

func (in *input) skipLengths(n int) {
	for range n {
		in.length()
	}
}

// textScore reads a sorted set score as versions before 8 store it.
func (in *input) textScore() float64 {
	switch n := in.byte(); n {
	case 253:
		return math.NaN()
	case 254:
		return math.Inf(1)
	case 255:
		return math.Inf(-1)
	default:
		score, err := parseScore(in.take(int(n)))
		in.fail(err)
		return score
	}
}

func parseScore(text []byte) (float64, error) {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, damaged("score %.40q is not a number", text)
	}
	return score, nil
}

// littleEndian decodes a signed integer of one to eight bytes.
func littleEndian(p []byte) int64 {
	var n uint64
	for i, b := range p {
		n |= uint64(b) << (8 * i)
	}
	unused := 64 - 8*len(p)
	return int64(n) << unused >> unused
}

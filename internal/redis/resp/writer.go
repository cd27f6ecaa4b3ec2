package resp

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/redcon"

	"github.com/sluice/sluice/internal/base/pace"
)

// Writer is an append-only reply buffer. Only Drain and Spill do I/O, so the
// other methods may be called under a lock. The zero value speaks RESP2 and
// keeps everything it is given. A Writer belongs to one goroutine.
type Writer struct {
	buf   []byte
	resp3 bool
	epoch uint32 // how often the buffer has been emptied

	errorCount uint64
	lastError  string

	// limitBytes, unless 0, bounds the buffer. Strings that would pass it are left out.
	limitBytes int

	sink      io.Writer
	discard   bool
	deferred  []deferral
	producing bool
	// spilledBytes went to the sink, which took spillTime.
	spilledBytes int64
	spillTime    time.Duration
	failure      error // the first error of a producer or the sink
}

// NewWriter returns a RESP2 Writer whose deferred replies spill into sink.
// With a nil sink they accumulate like any other reply.
func NewWriter(sink io.Writer) *Writer { return &Writer{sink: sink} }

// NewDiscardWriter returns a Writer for replies that nobody reads: it runs no
// producers, and Drain empties it. Errors are still counted.
func NewDiscardWriter() *Writer { return &Writer{discard: true} }

// ErrOverLimit means that the replies in a Writer are incomplete, and must not be sent.
var ErrOverLimit = errors.New("the replies have outgrown their limit")

// SetLimit makes Drain fail with ErrOverLimit once the buffer would have grown past so
// many bytes. Zero is no limit.
func (w *Writer) SetLimit(bytes int) { w.limitBytes = bytes }

// hasRoom reports whether a string may be added. After the first that may not, none may.
func (w *Writer) hasRoom(bytes int) bool {
	if w.limitBytes == 0 {
		return true
	}
	if len(w.buf)+bytes > w.limitBytes && w.failure == nil {
		w.failure = ErrOverLimit
	}
	return w.failure == nil
}

// Proto returns the protocol version, 2 or 3.
func (w *Writer) Proto() int {
	if w.resp3 {
		return 3
	}
	return 2
}

// SetProto selects the protocol version of the replies that follow.
func (w *Writer) SetProto(version int) { w.resp3 = version == 3 }

// Bytes returns the buffer, which is valid until the next write. It lacks the
// deferred replies until Drain has run.
func (w *Writer) Bytes() []byte { return w.buf }

// Len returns the number of buffered bytes.
func (w *Writer) Len() int { return len(w.buf) }

// Cap returns the size of the buffer's memory.
func (w *Writer) Cap() int { return cap(w.buf) }

// Reserve makes room for n more bytes. Unlike the growth of append, it yields while it
// copies a huge buffer.
func (w *Writer) Reserve(n int) {
	if cap(w.buf)-len(w.buf) < n {
		grown := make([]byte, len(w.buf), 2*len(w.buf)+n)
		pace.Copy(grown, w.buf)
		w.buf = grown
	}
}

// Reset drops everything buffered or deferred, and keeps the memory.
func (w *Writer) Reset() {
	w.dropDeferred(0)
	w.empty()
	w.failure = nil
}

func (w *Writer) empty() {
	w.buf = w.buf[:0]
	w.epoch++
}

// Swap hands the buffer to the caller and goes on writing to spare, which may be nil.
func (w *Writer) Swap(spare []byte) []byte {
	if len(w.deferred) > 0 {
		panic(fmt.Sprintf("resp: Swap with %d deferred replies pending", len(w.deferred)))
	}
	full := w.buf
	w.buf = spare
	w.empty()
	return full
}

// Mark is a place in a Writer's output.
type Mark struct {
	length     int
	deferred   int
	errorCount uint64
	epoch      uint32
}

// Mark returns the current place.
func (w *Writer) Mark() Mark { return Mark{len(w.buf), len(w.deferred), w.errorCount, w.epoch} }

// Rewind takes back everything written, deferred or counted since m, except for
// what has been sent.
func (w *Writer) Rewind(m Mark) {
	if m.epoch != w.epoch {
		m.length, m.deferred = 0, 0
	}
	w.dropDeferred(m.deferred)
	w.buf = w.buf[:m.length]
	w.errorCount = m.errorCount
}

// OK writes +OK.
func (w *Writer) OK() { w.buf = redcon.AppendOK(w.buf) }

// Simple writes a status line. Line breaks in text become spaces.
func (w *Writer) Simple(text string) { w.buf = redcon.AppendString(w.buf, text) }

// Error writes an error. The message starts with its code, as in "ERR syntax
// error", and has no leading dash. Line breaks in it become spaces.
func (w *Writer) Error(message string) {
	w.errorCount++
	w.lastError = message
	w.buf = redcon.AppendError(w.buf, message)
}

// Errorf is Error with formatting.
func (w *Writer) Errorf(format string, args ...any) { w.Error(fmt.Sprintf(format, args...)) }

// ErrorCount returns how many errors have been written so far.
func (w *Writer) ErrorCount() uint64 { return w.errorCount }

// LastError returns the message of the latest error.
func (w *Writer) LastError() string { return w.lastError }

// LastErrorPrefix returns the code of the latest error, such as "WRONGTYPE".
func (w *Writer) LastErrorPrefix() string {
	prefix, _, _ := strings.Cut(w.lastError, " ")
	return prefix
}

// Int writes an integer.
func (w *Writer) Int(n int64) { w.buf = appendHeader(w.buf, ':', n) }

// Bulk writes a string.
func (w *Writer) Bulk(p []byte) {
	if w.hasRoom(len(p)) {
		w.buf = append(pace.Append(appendHeader(w.buf, '$', int64(len(p))), p), '\r', '\n')
	}
}

// BulkString writes a string.
func (w *Writer) BulkString(s string) { w.buf = redcon.AppendBulkString(w.buf, s) }

// BulkStrings writes an array of strings.
func (w *Writer) BulkStrings(items ...string) {
	w.Array(len(items))
	for _, item := range items {
		w.BulkString(item)
	}
}

// TextField writes one pair of a map.
func (w *Writer) TextField(name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

// IntField writes one pair of a map.
func (w *Writer) IntField(name string, value int64) {
	w.BulkString(name)
	w.Int(value)
}

// BulkInt writes n as a string.
func (w *Writer) BulkInt(n int64) {
	var digits [20]byte
	w.Bulk(strconv.AppendInt(digits[:0], n, 10))
}

// BulkHeader opens a string of n bytes, to be followed by Raw calls and BulkEnd.
func (w *Writer) BulkHeader(n int) { w.buf = appendHeader(w.buf, '$', int64(n)) }

// Raw writes p as it is.
func (w *Writer) Raw(p []byte) {
	if w.hasRoom(len(p)) {
		w.buf = pace.Append(w.buf, p)
	}
}

// BulkEnd closes a string opened by BulkHeader.
func (w *Writer) BulkEnd() { w.buf = append(w.buf, '\r', '\n') }

// Null writes a missing string.
func (w *Writer) Null() { w.either("$-1\r\n", "_\r\n") }

// NullArray writes a missing array.
func (w *Writer) NullArray() { w.either("*-1\r\n", "_\r\n") }

// Bool writes a boolean, which RESP2 shows as 1 or 0.
func (w *Writer) Bool(b bool) {
	if b {
		w.either(":1\r\n", "#t\r\n")
	} else {
		w.either(":0\r\n", "#f\r\n")
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.resp3 {
		w.buf = append(w.buf, resp3...)
	} else {
		w.buf = append(w.buf, resp2...)
	}
}

// Array opens an array of n elements.
func (w *Writer) Array(n int) { w.buf = redcon.AppendArray(w.buf, n) }

// Map opens a map of n pairs, which RESP2 shows as a flat array.
func (w *Writer) Map(n int) { w.aggregate('%', n, 2*n) }

// Set opens a set of n elements.
func (w *Writer) Set(n int) { w.aggregate('~', n, n) }

// Push opens an out-of-band message of n elements.
func (w *Writer) Push(n int) { w.aggregate('>', n, n) }

func (w *Writer) aggregate(kind byte, n, flatLength int) {
	if w.resp3 {
		w.buf = appendHeader(w.buf, kind, int64(n))
	} else {
		w.Array(flatLength)
	}
}

// Double writes a floating-point number, which RESP2 shows as a string.
func (w *Writer) Double(f float64) {
	var digits [32]byte
	w.number(',', AppendDouble(digits[:0], f))
}

// BigNumber writes an integer of any size, which RESP2 shows as a string.
func (w *Writer) BigNumber(digits string) { w.number('(', []byte(digits)) }

func (w *Writer) number(kind byte, text []byte) {
	if w.resp3 {
		w.buf = append(append(append(w.buf, kind), text...), '\r', '\n')
	} else {
		w.Bulk(text)
	}
}

// Verbatim writes text meant for people. The format has three letters, usually "txt".
func (w *Writer) Verbatim(format, text string) {
	w.VerbatimHeader(format, len(text))
	w.buf = append(w.buf, text...)
	w.BulkEnd()
}

// VerbatimHeader is BulkHeader for such text.
func (w *Writer) VerbatimHeader(format string, n int) {
	if !w.resp3 {
		w.BulkHeader(n)
		return
	}
	w.buf = append(append(appendHeader(w.buf, '=', int64(len(format)+1+n)), format...), ':')
}

package rdb

import (
	"encoding/binary"
	"errors"
	"io"
	"sync"
)

// A payload, as DUMP returns it, is a type byte, a value, a version in two bytes
// and a checksum of all that.
const payloadFooterBytes = 2 + 8

// ErrPayloadFooter means that a payload's version is unknown or its checksum wrong.
var ErrPayloadFooter = errors.New("DUMP payload version or checksum are wrong")

// openPayload verifies the footer and returns an input over what precedes it.
func openPayload(payload []byte) (in input, version int, err error) {
	body := len(payload) - payloadFooterBytes
	if body < 0 {
		return in, 0, ErrPayloadFooter
	}
	version = PayloadVersion(payload)
	if !knownVersion(version) || binary.LittleEndian.Uint64(payload[body+2:]) != checksum(0, payload[:body+2]) {
		return in, 0, ErrPayloadFooter
	}
	return input{buf: payload[:body]}, version, nil
}

// PayloadVersion returns the format version of a payload that OpenPayload accepts.
func PayloadVersion(payload []byte) int {
	return int(binary.LittleEndian.Uint16(payload[len(payload)-payloadFooterBytes:]))
}

// OpenPayload verifies a DUMP payload's footer and returns its value, which
// reads from payload.
func OpenPayload(payload []byte) (*Value, error) { return new(PayloadReader).Open(payload) }

// PayloadReader reads one payload after another with the same memory. The zero value is ready.
type PayloadReader struct {
	in    input
	value Value
}

// Open is OpenPayload. The value is valid until Reset or the next Open.
func (r *PayloadReader) Open(payload []byte) (*Value, error) {
	in, version, err := openPayload(payload)
	if err != nil {
		return nil, err
	}
	return r.start(in, version)
}

// Reset lets go of the payload, and of any big buffer.
func (r *PayloadReader) Reset() {
	r.in, r.value = input{}, Value{first: reusable(r.value.first), second: reusable(r.value.second)}
}

// reusable returns buffer emptied, or nil if it is too big to keep around.
func reusable(buffer []byte) []byte {
	if cap(buffer) > bufferBytes {
		return nil
	}
	return buffer[:0]
}

// OpenPayloadAt is OpenPayload for one that is too big for memory. It leaves the checksum unchecked.
func OpenPayloadAt(payload *io.SectionReader) (*Value, error) {
	var footer [payloadFooterBytes]byte
	body := payload.Size() - payloadFooterBytes
	if n, _ := payload.ReadAt(footer[:], body); n < len(footer) || !knownVersion(PayloadVersion(footer[:])) {
		return nil, ErrPayloadFooter
	}
	return new(PayloadReader).start(input{src: io.NewSectionReader(payload, 0, body), buf: make([]byte, 0, bufferBytes)}, PayloadVersion(footer[:]))
}

func (r *PayloadReader) start(source input, version int) (*Value, error) {
	r.in = source
	in, value := &r.in, &r.value
	typeByte := in.byte()
	enc, known := encodingIn(version, typeByte)
	if !known {
		in.refuseType(version, typeByte)
	}
	*value = Value{in: in, encoding: enc, unread: true, first: value.first, second: value.second}
	if in.err != nil {
		return nil, value.err()
	}
	return value, nil
}

// AppendPayload appends the unread value of the current record to dst, as a
// DUMP payload, without decoding it.
func (r *Reader) AppendPayload(dst []byte) ([]byte, error) {
	r.value.begin(r.value.Type())
	enc := r.value.encoding
	if enc.hasTemplate() {
		return r.value.appendPlainHash(dst)
	}
	start, version := len(dst), enc.oldestVersion()
	if enc == encHashExpiryValkey {
		enc = encHashExpiryOld
	}
	dst = append(dst, byte(enc))
	r.in.notice()
	r.in.tee = func(consumed []byte) error {
		dst = append(dst, consumed...)
		return nil
	}
	r.value.skip()
	r.in.notice()
	r.in.tee = nil
	dst = binary.LittleEndian.AppendUint16(dst, uint16(version))
	return binary.LittleEndian.AppendUint64(dst, checksum(0, dst[start:])), r.value.err()
}

// payloadBuffers are reused, since growing them costs more than encoding a small value.
type payloadBuffers struct{ encoded, compressed, streamNode []byte }

var payloadBufferPool = sync.Pool{New: func() any { return new(payloadBuffers) }}

// NewPayloadWriter returns a Writer for a DUMP payload: write one value, with no
// call to Key, and Close.
func NewPayloadWriter(dst io.Writer, options Options) *Writer {
	w := newWriter(dst, options)
	w.isPayload, w.borrowed = true, payloadBufferPool.Get().(*payloadBuffers)
	w.buf, w.compressed, w.streamNode.buf = w.borrowed.encoded, w.borrowed.compressed, w.borrowed.streamNode
	return w
}

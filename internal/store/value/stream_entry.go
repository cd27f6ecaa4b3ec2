package value

import (
	"bytes"
	"encoding/binary"
	"iter"

	"github.com/sluice/sluice/internal/base/pace"
)

// An entry is stored as its key, a varint, and then its fields and values. The varint is twice
// the number of fields, plus one if the fields are the stream's usual ones and so are left out.
// Each field or value is a word: a varint of twice its length and then its bytes or, for a
// shared integer, only a varint of twice the integer plus one.

// StreamEntry is an entry of a stream. It is valid until the stream's entries change.
type StreamEntry struct {
	ID    StreamID
	body  []byte
	usual usualFields
}

// Len returns the number of fields.
func (e StreamEntry) Len() int {
	header, _ := binary.Uvarint(e.body)
	return int(header / 2)
}

// SizeBytes returns about how long the entry's fields and values are.
func (e StreamEntry) SizeBytes() int { return len(e.body) + len(e.usual) }

// All yields each field and its value.
func (e StreamEntry) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, data []byte) bool) {
		header, n := binary.Uvarint(e.body)
		rest, usual := e.body[n:], []byte(e.usual)
		for range header / 2 {
			var field, data []byte
			if header%2 == 1 {
				field, usual = cutWord(usual)
			} else {
				field, rest = cutWord(rest)
			}
			if data, rest = cutWord(rest); !yield(field, data) {
				return
			}
		}
	}
}

func cutWord(b []byte) (text, rest []byte) {
	header, n := binary.Uvarint(b)
	if header%2 == 1 {
		return sharedText(uint(header / 2)), b[n:]
	}
	end := n + int(header/2)
	return b[n:end:end], b[end:]
}

// beginWord appends a word's varint, and returns the bytes that must follow it.
func beginWord(dst, text []byte) (head, tail []byte) {
	if n, ok := parseShared(text); ok {
		return binary.AppendUvarint(dst, uint64(2*n+1)), nil
	}
	return binary.AppendUvarint(dst, uint64(2*len(text))), text
}

func appendWord(dst, text []byte) []byte { return pace.Append(beginWord(dst, text)) }

// usualFields is the field names of the entry that was added when the stream was
// last empty. Most streams repeat them in every entry.
type usualFields []byte

// maxUsualFieldBytes bounds the names that every new entry is compared with.
const maxUsualFieldBytes = 1024

// newUsualFields builds its result in usual, which is empty.
func newUsualFields(usual usualFields, fieldsAndValues [][]byte) usualFields {
	for i := 0; i < len(fieldsAndValues); i += 2 {
		if len(usual)+len(fieldsAndValues[i]) > maxUsualFieldBytes {
			return nil
		}
		usual = appendWord(usual, fieldsAndValues[i])
	}
	return usual
}

func (u usualFields) match(fieldsAndValues [][]byte) bool {
	for i := 0; i < len(fieldsAndValues); i += 2 {
		if len(u) == 0 {
			return false
		}
		var field []byte
		if field, u = cutWord(u); !bytes.Equal(field, fieldsAndValues[i]) {
			return false
		}
	}
	return true
}

// encode returns an entry's body in two parts. The second is its last value, which may be
// huge, and is then not copied twice.
func (u usualFields) encode(dst []byte, fieldsAndValues [][]byte) (head, lastValue []byte) {
	omitted := 0
	if u.match(fieldsAndValues) {
		omitted = 1
	}
	var pacer pace.Pacer
	dst = binary.AppendUvarint(dst, uint64(len(fieldsAndValues)+omitted))
	last := len(fieldsAndValues) - 1
	if last < 0 {
		return dst, nil
	}
	for i := omitted; i < last; i += 1 + omitted {
		dst = appendWord(dst, fieldsAndValues[i])
		pacer.Step()
	}
	return beginWord(dst, fieldsAndValues[last])
}

func (u usualFields) decode(item []byte, baseMillis uint64) StreamEntry {
	id, body := cutEntryKey(item, baseMillis)
	return StreamEntry{ID: id, body: body, usual: u}
}

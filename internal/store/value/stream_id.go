package value

import (
	"cmp"
	"encoding/binary"
	"math"
	"strconv"
)

// StreamID identifies an entry of a stream.
type StreamID struct{ Millis, Seq uint64 }

// MaxStreamID is the greatest id.
var MaxStreamID = StreamID{math.MaxUint64, math.MaxUint64}

const streamIDBytes = 16

// Compare orders ids as cmp.Compare orders numbers.
func (id StreamID) Compare(other StreamID) int {
	return cmp.Or(cmp.Compare(id.Millis, other.Millis), cmp.Compare(id.Seq, other.Seq))
}

// Before reports whether id is less than other.
func (id StreamID) Before(other StreamID) bool { return id.Compare(other) < 0 }

// IsZero reports whether id is 0-0, which no entry has.
func (id StreamID) IsZero() bool { return id == StreamID{} }

// Next returns the following id, if there is one.
func (id StreamID) Next() (StreamID, bool) {
	if id.Seq == math.MaxUint64 {
		return StreamID{id.Millis + 1, 0}, id != MaxStreamID
	}
	return StreamID{id.Millis, id.Seq + 1}, true
}

// Previous returns the preceding id, if there is one.
func (id StreamID) Previous() (StreamID, bool) {
	if id.Seq == 0 {
		return StreamID{id.Millis - 1, math.MaxUint64}, !id.IsZero()
	}
	return StreamID{id.Millis, id.Seq - 1}, true
}

// AppendTo appends the id as text, such as "1700000000000-3".
func (id StreamID) AppendTo(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, id.Millis, 10), '-'), id.Seq, 10)
}

// decodeStreamID reads an id in the records of groups, where it is two big-endian words.
func decodeStreamID(key []byte) StreamID {
	return StreamID{binary.BigEndian.Uint64(key), binary.BigEndian.Uint64(key[8:])}
}

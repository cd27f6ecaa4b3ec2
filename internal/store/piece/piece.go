// Package piece cuts a key of any type into pieces of bounded size, and builds
// the key from them again. Unlike a slice of a DUMP payload, each piece can be
// stored and logged by itself, so neither end ever holds a big key twice.
//
// A piece is a header and whole items:
//
//	version kind flags [expiry] [idle seconds] [frequency] [elements] item...
//
// Numbers are varints, and a string is its length and its bytes. An item is an
// element, a field and its data, or a member and its score. The piece of a string
// has raw bytes for items. A stream's items are described in stream.go.
//
// One item is never split, so a piece is at least as big as its largest element.
package piece

import (
	"encoding/binary"
	"errors"

	"github.com/sluice/sluice/internal/base/pace"
)

const formatVersion = 1

// The flags of a header. The last four say which fields follow it.
const (
	flagFirst = 1 << iota
	// flagFieldExpiry adds an expiry time, or 0, to each item of a hash.
	flagFieldExpiry
	flagExpiry
	flagIdle
	flagFrequency
	// flagElements gives the length of the whole value, so that room can be made early.
	flagElements
	knownFlags = flagElements<<1 - 1
)

// ErrDamaged is the error of a piece that no Cutter made.
var ErrDamaged = errors.New("the piece is damaged")

func appendString(dst, text []byte) []byte {
	return pace.Append(binary.AppendUvarint(dst, uint64(len(text))), text)
}

// input decodes a piece. Its first failure sticks, and later calls return zeros.
type input struct {
	rest    []byte
	damaged bool
}

func (in *input) fail() { in.rest, in.damaged = nil, true }

func (in *input) more() bool { return len(in.rest) > 0 }

func (in *input) take(n uint64) []byte {
	if n > uint64(len(in.rest)) {
		in.fail()
		return nil
	}
	taken := in.rest[:n:n]
	in.rest = in.rest[n:]
	return taken
}

func (in *input) byte() byte {
	if taken := in.take(1); taken != nil {
		return taken[0]
	}
	return 0
}

func (in *input) number() uint64 {
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.fail()
		return 0
	}
	in.rest = in.rest[size:]
	return n
}

// atLeast reads a signed number with a lower bound.
func (in *input) atLeast(lowest int64) int64 {
	n := int64(in.number())
	if n < lowest {
		in.fail()
		return 0
	}
	return n
}

func (in *input) string() []byte { return in.take(in.number()) }

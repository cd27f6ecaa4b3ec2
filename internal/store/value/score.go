package value

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/btree"
)

const (
	scoreBytes = 8
	signBit    = 1 << 63
)

// scoreKey is a score in a form whose bytes sort as the numbers do.
type scoreKey [scoreBytes]byte

func encodeScore(score float64) (key scoreKey) {
	bits := math.Float64bits(score)
	if score < 0 {
		bits = ^bits
	} else {
		bits |= signBit
	}
	binary.BigEndian.PutUint64(key[:], bits)
	return key
}

func decodeScore(key []byte) float64 {
	bits := binary.BigEndian.Uint64(key)
	if bits&signBit == 0 {
		return math.Float64frombits(^bits)
	}
	return math.Float64frombits(bits &^ signBit)
}

// scoreWidth is the length of every score key in a sorted set. A full key, of scoreBytes,
// is a scoreKey. A packed set of whole scores has shorter ones: big-endian integers with
// the sign bit flipped. The format of its page is how many bytes shorter they are.
type scoreWidth int

func scoreWidthOf(packed btree.Leaf) scoreWidth {
	return scoreBytes - scoreWidth(packed.Page().Format())
}

// leastScoreWidth returns the width of the shortest key that holds score.
func leastScoreWidth(score float64) scoreWidth {
	const shortLimit = 1 << (8*(scoreBytes-1) - 1)
	if math.Abs(score) >= shortLimit || float64(int64(score)) != score {
		return scoreBytes
	}
	return scoreWidth(bits.Len64(zigzag(int64(score))|1)+7) / 8
}

// encode returns a key in its first w bytes. They must be enough for score.
func (w scoreWidth) encode(score float64) (key scoreKey) {
	if w == scoreBytes {
		return encodeScore(score)
	}
	binary.BigEndian.PutUint64(key[:], uint64(int64(score))<<(64-8*w)^signBit)
	return key
}

// decode returns the score with which an item starts.
func (w scoreWidth) decode(item []byte) float64 {
	if w == scoreBytes {
		return decodeScore(item)
	}
	integer := int64(int8(item[0] ^ 0x80))
	for _, next := range item[1:w] {
		integer = integer<<8 | int64(next)
	}
	return float64(integer)
}

// insert is Leaf.Insert for a packed set that is empty or has keys of this width.
func (w scoreWidth) insert(a *arena.Arena, packed btree.Leaf, rank int, key, member []byte) btree.Leaf {
	packed = packed.Insert(a, rank, key, member)
	packed.Page().SetFormat(uint8(scoreBytes - w))
	return packed
}

// widen consumes a packed set whose keys are no longer than w, and returns one with keys of that width.
func (w scoreWidth) widen(a *arena.Arena, packed btree.Leaf) (wider btree.Leaf) {
	old := scoreWidthOf(packed)
	if old == w {
		return packed
	}
	for rank := range packed.Len() {
		item := packed.At(rank)
		key := w.encode(old.decode(item))
		wider = w.insert(a, wider, rank, key[:w], item[old:])
	}
	packed.Page().Release(a)
	return wider
}

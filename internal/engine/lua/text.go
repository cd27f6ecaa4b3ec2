package lua

import (
	"cmp"
	"strings"
	"sync"
)

const (
	// BytesPerStep is how many bytes are copied or compared in about the time of a step.
	BytesPerStep = 16
	// PieceBytes is the most to copy, compare or search between two calls of Spend.
	PieceBytes = 64 << 10
)

// names holds the results of Name, by their text.
var names sync.Map

// Name returns a string for Go code to use as a key. It is never freed. The compiler
// gives constants of the same text the same memory, which makes lookups quicker.
func Name(text string) Value {
	name, _ := names.LoadOrStore(text, constantString(text))
	return name.(Value)
}

func constantString(text string) Value {
	if name, ok := names.Load(text); ok {
		return name.(Value)
	}
	return String(strings.Clone(text)).withHash(mixHash(uint32(len(text)), text))
}

// mixHash takes bytes into a hash, from last to first. The hash has no seed, because
// programs can see the order of keys that follows from it.
func mixHash(hash uint32, text string) uint32 {
	for i := len(text) - 1; i >= 0; i-- {
		hash ^= hash<<5 + hash>>2 + uint32(text[i])
	}
	return hash
}

func (v Value) withHash(hash uint32) Value {
	v.bits |= uint64(hash<<hashShift) | hashedFlag
	return v
}

// hash returns the low bits of a hashed string's hash.
func (v Value) hash() uint32 { return uint32(v.bits) >> hashShift }

// hashed returns a string with its hash, ready to be a key.
func (s *State) hashed(v Value) Value {
	text := v.text()
	if v.bits&hashedFlag != 0 {
		s.Spend(len(text) / BytesPerStep) // for comparing it with the key that it finds
		return v
	}
	hash := uint32(len(text))
	for len(text) > 0 {
		start := max(0, len(text)-PieceBytes)
		s.Spend(len(text) - start)
		hash, text = mixHash(hash, text[start:]), text[:start]
	}
	return v.withHash(hash)
}

// NewString returns a copy of text that belongs to the run.
func (s *State) NewString(text string) Value { return s.NewStringFrom(bytesOf(text)) }

// NewStringFrom is NewString for bytes.
func (s *State) NewStringFrom(data []byte) Value {
	room := s.Allocate(len(data))
	s.Copy(room, data)
	return Borrow(room)
}

// Allocate returns room for a string. Fill all of it, and then pass it to [Borrow].
func (s *State) Allocate(sizeBytes int) []byte {
	s.Charge(sizeBytes)
	if sizeBytes > maxStringBytes {
		s.Throw(String("not enough memory"))
	}
	if room := s.blocks.bytes.take(sizeBytes); room != nil {
		return room
	}
	s.spendOnAllocation(sizeBytes)
	return make([]byte, sizeBytes)
}

// Copy is the built-in copy, for slices that may be huge and do not overlap.
func (s *State) Copy(to, from []byte) {
	for len(from) > PieceBytes {
		copy(to, from[:PieceBytes])
		to, from = to[PieceBytes:], from[PieceBytes:]
		s.Spend(PieceBytes / BytesPerStep)
	}
	s.Spend(copy(to, from) / BytesPerStep)
}

// Compare is strings.Compare, for strings that may be huge.
func (s *State) Compare(a, b string) int {
	for min(len(a), len(b)) > PieceBytes {
		s.Spend(PieceBytes / BytesPerStep)
		if order := strings.Compare(a[:PieceBytes], b[:PieceBytes]); order != 0 {
			return order
		}
		a, b = a[PieceBytes:], b[PieceBytes:]
	}
	s.Spend(min(len(a), len(b)) / BytesPerStep)
	return cmp.Compare(a, b)
}

// Find is strings.Index, for strings that may be huge.
func (s *State) Find(text, wanted string) int {
	// A short head bounds what the search of one piece can cost.
	head := wanted[:min(len(wanted), 32)]
	for start := 0; start+len(wanted) <= len(text); {
		piece := text[start:min(start+PieceBytes+len(head), len(text)-len(wanted)+len(head))]
		found := strings.Index(piece, head)
		if found < 0 {
			s.Spend(len(piece) / 4)
			start += PieceBytes
			continue
		}
		s.Spend(4 + found/4)
		start += found
		if s.Compare(text[start:start+len(wanted)], wanted) == 0 {
			return start
		}
		start++
	}
	return -1
}

// ToText returns a string as it is, and a number as a string.
func (s *State) ToText(v Value) (text Value, ok bool) {
	if v.IsNumber() {
		var digits [32]byte
		return s.NewStringFrom(AppendNumber(digits[:0], v.Float(), NumberPrecision)), true
	}
	return v, v.IsString()
}

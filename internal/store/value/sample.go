package value

import (
	"iter"
	"math/rand/v2"
)

// Sample yields count random fields, with their data. Unless repeats is set they
// are distinct, and count must not exceed the length.
func (h *Hash) Sample(count int, repeats bool) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, data []byte) bool) {
		switch {
		case repeats:
			for i := 0; i < count && yield(h.Random()); i++ {
			}
		case h.IsPacked() || count > h.Len()/8:
			h.sampleInOnePass(count, yield)
		default:
			h.sampleByDrawing(count, yield)
		}
	}
}

// sampleInOnePass takes each field with the chance that leaves every subset
// equally likely.
func (h *Hash) sampleInOnePass(wanted int, yield func(field, data []byte) bool) {
	left := h.Len()
	for field, data := range h.All() {
		if rand.IntN(left) < wanted {
			if wanted--; !yield(field, data) || wanted == 0 {
				return
			}
		}
		left--
	}
}

func (h *Hash) sampleByDrawing(count int, yield func(field, data []byte) bool) {
	seen := h.store.New(KindSet)
	defer seen.Release()
	for seen.Len() < count {
		if field, data := h.Random(); seen.Set().Add(field) && !yield(field, data) {
			return
		}
	}
}

// Sample is Hash.Sample for members.
func (s *Set) Sample(count int, repeats bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if s.IsPackedIntegers() {
			integerSet(s.packed).sample(count, repeats, yield)
		} else {
			s.fields().Sample(count, repeats)(func(member, _ []byte) bool { return yield(member) })
		}
	}
}

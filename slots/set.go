package slots

import (
	"fmt"
	"iter"
	"math/bits"
	"strings"
)

// Set is a set of slots. It is a plain value of 2 KB: the zero Set is empty,
// assignment copies it, and == compares it.
type Set struct {
	words [Count / 64]uint64
}

// SetOf returns the set that holds the given ranges.
func SetOf(ranges ...Range) Set {
	var s Set
	for _, r := range ranges {
		s.AddRange(r)
	}
	return s
}

// Every returns the set of all slots.
func Every() Set { return every }

var every = SetOf(Range{0, Count - 1})

// ParseSet reads slots and ranges separated by commas, as in "0-999,1200".
// The empty text is the empty set.
func ParseSet(text string) (Set, error) {
	var s Set
	if text == "" {
		return s, nil
	}
	for part := range strings.SplitSeq(text, ",") {
		r, err := parseRange(strings.TrimSpace(part))
		if err != nil {
			return Set{}, fmt.Errorf("bad slot range %q: %w", part, err)
		}
		s.AddRange(r)
	}
	return s, nil
}

// Add puts a slot in the set.
func (s *Set) Add(slot Slot) { s.words[slot/64] |= 1 << (slot % 64) }

// AddRange puts every slot of r in the set.
func (s *Set) AddRange(r Range) {
	for slot := r.First; slot <= r.Last; slot++ {
		s.Add(slot)
	}
}

// Remove takes a slot out of the set.
func (s *Set) Remove(slot Slot) { s.words[slot/64] &^= 1 << (slot % 64) }

// Has reports whether the slot is in the set.
func (s *Set) Has(slot Slot) bool { return s.words[slot/64]&(1<<(slot%64)) != 0 }

// Len returns the number of slots in the set.
func (s Set) Len() int {
	n := 0
	for _, word := range &s.words {
		n += bits.OnesCount64(word)
	}
	return n
}

// IsEmpty reports whether the set has no slot.
func (s Set) IsEmpty() bool { return s == Set{} }

// Union returns the slots that are in either set.
func (s Set) Union(other Set) Set {
	for i := range s.words {
		s.words[i] |= other.words[i]
	}
	return s
}

// Intersect returns the slots that are in both sets.
func (s Set) Intersect(other Set) Set {
	for i := range s.words {
		s.words[i] &= other.words[i]
	}
	return s
}

// Minus returns the slots of s that are not in other.
func (s Set) Minus(other Set) Set {
	for i := range s.words {
		s.words[i] &^= other.words[i]
	}
	return s
}

// All yields the slots in ascending order.
func (s Set) All() iter.Seq[Slot] {
	return func(yield func(Slot) bool) {
		for i, word := range &s.words {
			for ; word != 0; word &= word - 1 {
				if !yield(Slot(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Ranges returns the fewest ranges that cover the set, in ascending order.
func (s Set) Ranges() []Range {
	var ranges []Range
	for slot := range s.All() {
		if last := len(ranges) - 1; last >= 0 && ranges[last].Last+1 == slot {
			ranges[last].Last = slot
		} else {
			ranges = append(ranges, Range{slot, slot})
		}
	}
	return ranges
}

// String returns the form that ParseSet reads.
func (s Set) String() string {
	var parts []string
	for _, r := range s.Ranges() {
		parts = append(parts, r.String())
	}
	return strings.Join(parts, ",")
}

// MarshalText returns the form that ParseSet reads.
func (s Set) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText replaces the set with the one in text.
func (s *Set) UnmarshalText(text []byte) error {
	parsed, err := ParseSet(string(text))
	if err != nil {
		return err
	}
	*s = parsed
	return nil
}

package value

import (
	"bytes"
	"cmp"
	"iter"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
)

// Set is a Value of KindSet: a hash whose fields have no data. A packed set of
// integers keeps them in ascending order, as Redis does.
type Set Value

// Set gives access to a set.
func (v *Value) Set() *Set { return (*Set)(v) }

func (s *Set) fields() *Hash { return (*Hash)(s) }

// Len returns the number of members.
func (s *Set) Len() int { return s.fields().Len() }

// Has reports whether member is in the set.
func (s *Set) Has(member []byte) bool {
	_, ok := s.fields().Get(member)
	return ok
}

// Add inserts member and reports whether it is new.
func (s *Set) Add(member []byte) bool {
	if s.paged == nil {
		place, existed := findPair(s.packed, member)
		if existed {
			return false
		}
		_, isInteger := resp.ParseInt(member)
		if s.staysPacked(member, isInteger) {
			if isInteger {
				place = s.integerPlace(member)
			}
			owner := (*Value)(s).owner()
			s.packed = putPair(&owner, s.packed, place, member, nil)
			return true
		}
		(*Value)(s).becomePaged(arena.Place(s.store.arena, newDict(s.store, s.packed)))
	}
	return s.paged.(*dict).put(member, nil)
}

func (s *Set) staysPacked(member []byte, isInteger bool) bool {
	limits := s.store.Limits()
	if s.packed.Len()+len(member) > maxPackedBytes {
		return false
	}
	if s.Len() < limits.SetPackedEntries && len(member) <= limits.SetPackedBytes {
		return true
	}
	// A packed set is past SetPackedEntries only if it was all integers before.
	return isInteger && s.Len() < limits.SetPackedIntegers && (s.Len() > limits.SetPackedEntries || s.IsPackedIntegers())
}

// IsPackedIntegers reports whether Redis would call the set an intset.
func (s *Set) IsPackedIntegers() bool {
	return s.paged == nil && eachPair(s.packed, func(member, _ []byte) bool {
		_, ok := resp.ParseInt(member)
		return ok
	})
}

// integerPlace returns the gap before the first member greater than integer.
func (s *Set) integerPlace(integer []byte) pair {
	b := s.packed.Bytes()
	at := 0
	for at < len(b) {
		next := pairAt(b, at)
		if len(next.name) > 0 && compareIntegers(next.name, integer) > 0 {
			break
		}
		at = next.end
	}
	return pair{start: at, end: at}
}

// compareIntegers orders canonical decimals without parsing them.
func compareIntegers(a, b []byte) int {
	magnitude := cmp.Or(cmp.Compare(len(a), len(b)), bytes.Compare(a, b))
	switch negativeA, negativeB := a[0] == '-', b[0] == '-'; {
	case negativeA && negativeB:
		return -magnitude
	case negativeA:
		return -1
	case negativeB:
		return 1
	}
	return magnitude
}

// Remove deletes member and reports whether it was there. member may point into
// the set.
func (s *Set) Remove(member []byte) bool { return s.fields().Remove(member) }

// All yields every member. The set must not change meanwhile.
func (s *Set) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		s.fields().All()(func(member, _ []byte) bool { return yield(member) })
	}
}

// Scan is Hash.Scan for members.
func (s *Set) Scan(cursor uint64, count int, visit func(member []byte)) uint64 {
	return s.fields().Scan(cursor, count, func(member, _ []byte) { visit(member) })
}

// Random returns a random member of a set that is not empty.
func (s *Set) Random() []byte {
	member, _ := s.fields().Random()
	return member
}

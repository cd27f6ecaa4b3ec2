package value

import (
	"iter"
	"math/rand/v2"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// Set is a Value of KindSet. It is an integerSet while it is small and has only ever held
// integers, as in Redis. Otherwise it is a hash whose fields have no data.
type Set Value

// Set gives access to a set.
func (v *Value) Set() *Set { return (*Set)(v) }

func (s *Set) fields() *Hash { return (*Hash)(s) }

// Len returns the number of members.
func (s *Set) Len() int { return s.fields().Len() }

// IsPackedIntegers reports whether Redis would call the set an intset.
func (s *Set) IsPackedIntegers() bool { return holdsNumbers(s.packed) }

// Has reports whether member is in the set.
func (s *Set) Has(member []byte) bool {
	if s.IsPackedIntegers() {
		integer, isInteger := resp.ParseInt(member)
		return isInteger && integerSet(s.packed).has(integer)
	}
	_, ok := s.fields().Get(member)
	return ok
}

// Add inserts member and reports whether it is new.
func (s *Set) Add(member []byte) bool {
	if s.paged != nil {
		return s.paged.(*dict).put(member, nil)
	}
	owner, limits, count := (*Value)(s).owner(), s.store.Limits(), s.packed.Count()
	if count == 0 || s.IsPackedIntegers() {
		integer, isInteger := resp.ParseInt(member)
		switch {
		case isInteger && count < min(limits.SetPackedIntegers, maxSetIntegers):
			s.packed = page.Page(integerSet(s.packed).add(&owner, integer))
			return s.packed.Count() > count
		case count == 0:
		case isInteger && integerSet(s.packed).has(integer):
			return false
		default:
			s.spellOut(isInteger || count >= limits.SetPackedEntries)
			return s.addText(member)
		}
	}
	return s.addText(member)
}

// addText is Add for a set that is not an integerSet, and is not to become one.
func (s *Set) addText(member []byte) bool {
	if s.paged == nil {
		end, existed := findPair(s.packed, member)
		if existed {
			return false
		}
		limits := s.store.Limits()
		if s.Len() < limits.SetPackedEntries && len(member) <= limits.SetPackedBytes && s.packed.Len()+len(member) <= maxPackedBytes {
			owner := (*Value)(s).owner()
			s.packed = putPair(&owner, s.packed, end, member, nil)
			return true
		}
		(*Value)(s).becomePaged(arena.Place(s.store.arena, newDict(s.store, s.packed)))
	}
	return s.paged.(*dict).put(member, nil)
}

// spellOut turns an integerSet into a set of text, which is paged if it must be or toPaged is set.
func (s *Set) spellOut(toPaged bool) {
	integers := s.packed
	s.packed = 0
	if toPaged {
		(*Value)(s).startPaged(integers.Count())
	}
	integerSet(integers).each(s.addText)
	integers.Release(s.store.arena)
}

// Remove deletes member and reports whether it was there. member may point into
// the set.
func (s *Set) Remove(member []byte) bool {
	if !s.IsPackedIntegers() {
		return s.fields().Remove(member)
	}
	owner, count := (*Value)(s).owner(), s.Len()
	if integer, isInteger := resp.ParseInt(member); isInteger {
		s.packed = page.Page(integerSet(s.packed).remove(&owner, integer))
	}
	return s.Len() < count
}

// All yields every member. The set must not change meanwhile.
func (s *Set) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.walk(yield) }
}

func (s *Set) walk(yield func([]byte) bool) {
	if s.IsPackedIntegers() {
		integerSet(s.packed).each(yield)
	} else {
		s.fields().All()(func(member, _ []byte) bool { return yield(member) })
	}
}

// Scan is Hash.Scan for members.
func (s *Set) Scan(cursor uint64, count int, visit func(member []byte)) uint64 {
	if s.paged != nil {
		return s.fields().Scan(cursor, count, func(member, _ []byte) { visit(member) })
	}
	for member := range s.All() {
		visit(member)
	}
	return 0
}

// Random returns a random member of a set that is not empty. It is short enough to be
// inlined, which leaves the digits on the stack of a caller that does not keep them.
func (s *Set) Random() []byte { return s.random(new(digits)) }

func (s *Set) random(room *digits) []byte {
	if s.IsPackedIntegers() {
		return room.format(integerSet(s.packed).at(rand.IntN(s.Len())))
	}
	member, _ := s.fields().Random()
	return member
}

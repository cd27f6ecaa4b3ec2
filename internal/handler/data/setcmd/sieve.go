package setcmd

import (
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/value"
)

// sieve visits the positions of the members of the first set that are in all of the others
// or, if present is false, in none of them.
func sieve(sets []value.Value, present bool, visit func(position int) bool) {
	var pacer pace.Pacer
	position := 0
	for member := range sets[0].Set().All() {
		passed := 1
		for passed < len(sets) && sets[passed].Set().Has(member) == present {
			passed++
		}
		if passed == len(sets) && !visit(position) {
			return
		}
		position++
		pacer.Steps(passed * (1 + len(member)/memberBytesPerStep))
	}
}

func common(sets []value.Value) selection {
	slices.SortFunc(sets, byLength)
	return selectBySieve(sets, true)
}

// selection is the members of a set that have passed a sieve. It takes a bit for each,
// and tells their number before any is copied.
type selection struct {
	from   *value.Set
	passed []uint64
	count  int
}

func selectBySieve(sets []value.Value, present bool) selection {
	s := selection{from: sets[0].Set(), passed: make([]uint64, (sets[0].Len()+63)/64)}
	sieve(sets, present, func(position int) bool {
		s.passed[position/64] |= 1 << (position % 64)
		s.count++
		return true
	})
	return s
}

func (s selection) all(yield func(member []byte) bool) {
	var pacer pace.Pacer
	position, left := 0, s.count
	for member := range s.from.All() {
		if left == 0 {
			return
		}
		if s.passed[position/64]>>(position%64)&1 != 0 {
			if !yield(member) {
				return
			}
			left--
			pacer.Steps(len(member) / memberBytesPerStep)
		}
		position++
		pacer.Step()
	}
}

func (s selection) collect(store *value.Store) value.Value {
	result := store.New(value.KindSet)
	for member := range s.all {
		if result.Len() == 0 {
			result.Set().WillHold(s.count, member)
		}
		result.Set().Add(member)
	}
	return result
}

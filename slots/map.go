package slots

import (
	"cmp"
	"iter"
	"slices"
)

// Map says who owns each slot. It is immutable, so it can be shared freely. The
// zero Map has no owners, and the zero Owner stands for nobody.
type Map[Owner comparable] struct {
	runs []run[Owner] // ascending; neighbours that touch have different owners
}

type run[Owner comparable] struct {
	Range
	owner Owner
}

// Owner returns the owner of a slot, or the zero Owner.
func (m Map[Owner]) Owner(slot Slot) (owner Owner) {
	i, _ := slices.BinarySearchFunc(m.runs, slot, func(r run[Owner], slot Slot) int { return cmp.Compare(r.Last, slot) })
	if i < len(m.runs) && m.runs[i].First <= slot {
		owner = m.runs[i].owner
	}
	return owner
}

// Assign returns a map in which owner has the given slots. Assigning to the
// zero Owner leaves them without one.
func (m Map[Owner]) Assign(set Set, owner Owner) Map[Owner] {
	var nobody Owner
	var runs []run[Owner]
	old := m.runs
	for slot := range Slot(Count) {
		if len(old) > 0 && old[0].Last < slot {
			old = old[1:]
		}
		next := nobody
		if set.Has(slot) {
			next = owner
		} else if len(old) > 0 && old[0].First <= slot {
			next = old[0].owner
		}
		if next == nobody {
			continue
		}
		if last := len(runs) - 1; last >= 0 && runs[last].owner == next && runs[last].Last+1 == slot {
			runs[last].Last = slot
		} else {
			runs = append(runs, run[Owner]{Range{slot, slot}, next})
		}
	}
	return Map[Owner]{runs}
}

// All yields each longest range that has one owner, in ascending order.
func (m Map[Owner]) All() iter.Seq2[Range, Owner] {
	return func(yield func(Range, Owner) bool) {
		for _, r := range m.runs {
			if !yield(r.Range, r.owner) {
				return
			}
		}
	}
}

// Of returns the slots of an owner.
func (m Map[Owner]) Of(owner Owner) Set {
	var s Set
	for _, r := range m.runs {
		if r.owner == owner {
			s.AddRange(r.Range)
		}
	}
	return s
}

// Owns reports whether the owner has any slot.
func (m Map[Owner]) Owns(owner Owner) bool {
	return slices.ContainsFunc(m.runs, func(r run[Owner]) bool { return r.owner == owner })
}

// Assigned returns the slots that have an owner.
func (m Map[Owner]) Assigned() Set {
	var s Set
	for _, r := range m.runs {
		s.AddRange(r.Range)
	}
	return s
}

package value

import (
	"iter"
	"math/rand/v2"

	"github.com/sluice/sluice/internal/store/arena"
)

// Hash is a Value of KindHash. While packed it keeps its fields in the order of
// insertion, as Redis does.
type Hash Value

// Hash gives access to a hash.
func (v *Value) Hash() *Hash { return (*Hash)(v) }

// Len returns the number of fields.
func (h *Hash) Len() int { return (*Value)(h).Len() }

// Get returns a field's data.
func (h *Hash) Get(field []byte) ([]byte, bool) {
	if h = h.plain(); h.paged != nil {
		return h.paged.(*dict).get(field)
	}
	found, ok := findPair(h.packed, field)
	return found.data, ok
}

// Put sets a field, which then does not expire, and reports whether it is new.
func (h *Hash) Put(field, data []byte) bool {
	h.persist(field)
	return h.Update(field, data)
}

// Update is Put that keeps the field's expiry.
func (h *Hash) Update(field, data []byte) bool {
	if h = h.plain(); h.paged == nil {
		limits := h.store.Limits()
		old, existed := findPair(h.packed, field)
		if (existed || h.Len() < limits.HashPackedEntries) && max(len(field), len(data)) <= limits.HashPackedBytes &&
			h.packed.Len()+len(field)+len(data) <= maxPackedBytes {
			owner := (*Value)(h).owner()
			h.packed = putPair(&owner, h.packed, old, field, data)
			return !existed
		}
		(*Value)(h).becomePaged(arena.Place(h.store.arena, newDict(h.store, h.packed)))
	}
	return h.paged.(*dict).put(field, data)
}

// Remove deletes a field and reports whether it was there. field may point into
// the hash.
func (h *Hash) Remove(field []byte) bool {
	h.persist(field)
	if h = h.plain(); h.paged != nil {
		return h.paged.(*dict).remove(field)
	}
	old, existed := findPair(h.packed, field)
	if existed {
		owner := (*Value)(h).owner()
		h.packed = removePair(&owner, h.packed, old)
	}
	return existed
}

// All yields every field and its data. The hash must not change meanwhile.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, data []byte) bool) {
		if h := h.plain(); h.paged != nil {
			h.paged.(*dict).each(yield)
		} else {
			eachPair(h.packed, yield)
		}
	}
}

// Scan visits about count fields from cursor on, or all of a packed hash. It
// returns the cursor to continue with, or 0 at the end. A field that is present
// from the first call to the last is visited at least once.
func (h *Hash) Scan(cursor uint64, count int, visit func(field, data []byte)) uint64 {
	if h = h.plain(); h.paged != nil {
		return h.paged.(*dict).scan(cursor, count, visit)
	}
	for field, data := range h.All() {
		visit(field, data)
	}
	return 0
}

// Random returns a random field of a hash that is not empty.
func (h *Hash) Random() (field, data []byte) {
	var picked pair
	if h = h.plain(); h.paged != nil {
		picked = h.paged.(*dict).random()
	} else {
		picked = nthPair(h.packed, rand.IntN(h.packed.Count()))
	}
	return picked.name, picked.data
}

package value

import (
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// latestFieldExpiry is the latest time that a score holds exactly: the year 287396.
const latestFieldExpiry = 1 << 53

// timedHash is a hash in which at least one field expires. It is a plain hash,
// in either form, beside an index of those fields.
type timedHash struct {
	fields Value
	// expiries is a sorted set of fields, scored by their Unix time in milliseconds.
	expiries Value
}

func (t *timedHash) length() int       { return t.fields.Len() }
func (t *timedHash) word() Word        { return wordOf(t, formTimedHash) }
func (t *timedHash) usage() page.Usage { return addUsage(t.fields.Usage(), t.expiries.Usage()) }

func (t *timedHash) clone(a *arena.Arena) paged {
	return arena.Place(a, timedHash{t.fields.Clone(), t.expiries.Clone()})
}

func (t *timedHash) release(*arena.Arena) {
	t.fields.Release()
	t.expiries.Release()
}

// compact has even cursors for the fields and odd ones for the index.
func (t *timedHash) compact(_ *arena.Arena, cursor int) int {
	if cursor%2 == 0 {
		return max(1, 2*t.fields.Compact(cursor/2))
	}
	if next := t.expiries.Compact(cursor / 2); next != 0 {
		return 2*next + 1
	}
	return 0
}

// timed returns nil unless the hash has a field that expires.
func (h *Hash) timed() *timedHash {
	t, _ := h.paged.(*timedHash)
	return t
}

// plain returns the hash that holds the fields.
func (h *Hash) plain() *Hash {
	if t := h.timed(); t != nil {
		return t.fields.Hash()
	}
	return h
}

// IsPacked reports whether the fields are in one page, whether or not any expires.
func (h *Hash) IsPacked() bool { return h.plain().paged == nil }

// Expiry returns when a field expires, in Unix milliseconds, or 0 for never. The
// value keeps an expired field until RemoveEarliest; the keyspace sees to that.
func (h *Hash) Expiry(field []byte) int64 {
	if t := h.timed(); t != nil {
		expiresAt, _ := t.expiries.ZSet().Score(field)
		return int64(expiresAt)
	}
	return 0
}

// SetExpiry changes the Expiry of a field that exists. field must not point into
// the hash.
func (h *Hash) SetExpiry(field []byte, expiresAt int64) {
	if expiresAt == 0 {
		h.persist(field)
		return
	}
	if h.timed() == nil {
		t := arena.Place(h.store.arena, timedHash{fields: Value(*h), expiries: h.store.New(KindZSet)})
		h.packed, h.paged = 0, t
	}
	h.timed().expiries.ZSet().Put(field, float64(min(max(1, expiresAt), latestFieldExpiry)))
}

func (h *Hash) persist(field []byte) {
	if t := h.timed(); t != nil && t.expiries.ZSet().Remove(field) && t.expiries.Len() == 0 {
		t.expiries.Release()
		fields := t.fields
		(*Value)(h).freeHeader()
		*h = Hash(fields)
	}
}

// NextFieldExpiry returns the earliest Expiry of a field, or 0 if there is none or
// v is not a hash.
func (v *Value) NextFieldExpiry() int64 {
	if t := v.Hash().timed(); t != nil {
		_, expiresAt := t.expiries.ZSet().At(0)
		return int64(expiresAt)
	}
	return 0
}

// CountExpired returns how many fields expire before nowMillis.
func (h *Hash) CountExpired(nowMillis int64) int {
	if t := h.timed(); t != nil {
		return t.expiries.ZSet().CountBelow(float64(nowMillis), false)
	}
	return 0
}

// RemoveEarliest deletes the field that expires first, of which there must be one.
// It shows the field to removing before it does.
func (h *Hash) RemoveEarliest(removing func(field []byte)) {
	t := h.timed()
	field, _ := t.expiries.ZSet().At(0)
	removing(field)
	t.fields.Hash().Remove(field)
	h.persist(field)
}

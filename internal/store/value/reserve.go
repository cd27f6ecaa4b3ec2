package value

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
)

// maxReservedPerPair bounds the buckets that a false promise can leave empty, to
// fewer than remove takes back as the dict shrinks.
const maxReservedPerPair = 2

// Reserve prepares a big hash, set or sorted set for growing to so many elements.
// Buckets that split while they are nearly empty spare much of the moving and
// searching. It paces itself, so the caller must hold no slot lock.
func (v *Value) Reserve(elements int) {
	if d := v.lookupDict(); d != nil {
		d.reserve(elements)
	}
}

func (d *dict) reserve(pairs int) {
	growth := float64(pairs) / float64(max(1, d.pairs))
	wanted := int(min(growth*float64(d.wantedBuckets()), float64(maxReservedPerPair*d.pairs)))
	var pacer pace.Pacer
	for d.buckets.Len() < wanted {
		d.split()
		pacer.Step()
	}
}

// maxStartingBuckets keeps WillHold brief, and a false promise cheap.
const maxStartingBuckets = 256

// WillHold tells an empty hash, set or sorted set that it is about to get at least so many
// distinct elements. If they are too many to stay packed, it starts paged: filling the
// packed form would search all of it for each element.
func (v *Value) WillHold(elements int) {
	switch limits := v.store.Limits(); {
	case v.kind == KindHash && elements > limits.HashPackedEntries,
		v.kind == KindSet && elements > max(limits.SetPackedEntries, limits.SetPackedIntegers),
		v.kind == KindZSet && elements > limits.ZSetPackedEntries:
		v.startPaged(elements)
	}
}

// WillHold is Value.WillHold given one of the members. If that is not an integer, the
// higher limit for sets of integers cannot apply.
func (s *Set) WillHold(members int, sample []byte) {
	if _, isInteger := resp.ParseInt(sample); !isInteger && members > s.store.Limits().SetPackedEntries {
		(*Value)(s).startPaged(members)
	} else {
		(*Value)(s).WillHold(members)
	}
}

// startPaged is for an empty hash, set or sorted set that will get so many elements.
func (v *Value) startPaged(elements int) {
	if v.kind == KindZSet {
		v.becomePaged(newBigZSet(v.store, 0))
	} else {
		v.becomePaged(arena.Place(v.store.arena, newDict(v.store, 0)))
	}
	v.lookupDict().startBuckets(elements)
}

// startBuckets gives an empty dict the buckets for so many pairs, which spares it the splits.
func (d *dict) startBuckets(pairs int) {
	for d.buckets.Len() < min(max(1, pairs/pairsPerBucket), maxStartingBuckets) {
		d.buckets.Push(&d.owner, 0)
	}
}

package value

import "github.com/sluice/sluice/internal/base/pace"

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

package value

import "github.com/sluice/sluice/internal/page"

const (
	// WarmNames is the most names that one call of Warm takes.
	WarmNames = 32

	cacheLineBytes = 64
)

// Warm loads the memory that looking up some fields or members will need. A big
// hash, set or sorted set is built at the speed of its cache misses, and in these
// tight loops they overlap. The result only keeps the loads from being dropped.
//
//go:noinline
func (v *Value) Warm(names [][]byte) (sum byte) {
	var d *dict
	switch big := v.paged.(type) {
	case *dict:
		d = big
	case *bigZSet:
		d = &big.scores
	case *timedHash:
		return big.fields.Warm(names)
	default:
		return 0
	}
	var buckets [WarmNames]int
	var pages [WarmNames]page.Page
	var contents [WarmNames][]byte
	for i, name := range names {
		buckets[i] = d.bucketOf(name)
	}
	for i := range names {
		pages[i] = d.buckets.Get(buckets[i])
	}
	for i := range names {
		contents[i] = pages[i].Bytes()
	}
	for _, content := range contents[:len(names)] {
		for at := min(len(content), MaxPageBytes) - 1; at >= 0; at -= cacheLineBytes {
			sum += content[at]
		}
	}
	return sum
}

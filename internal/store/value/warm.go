package value

import "github.com/sluice/sluice/internal/store/page"

// WarmNames is the most names that one call of Warm takes.
const WarmNames = 32

// Warm loads the memory that looking up some fields or members will need. A big
// hash, set or sorted set is built at the speed of its cache misses, and in these
// tight loops they overlap.
func (v *Value) Warm(names [][]byte) {
	if d := v.lookupDict(); d != nil {
		d.warm(names)
	}
}

func (d *dict) warm(names [][]byte) {
	var buckets, sizes [WarmNames]int
	var pages [WarmNames]page.Page
	for i, name := range names {
		buckets[i] = d.bucketOf(name)
	}
	for i := range names {
		pages[i] = d.buckets.Get(buckets[i])
	}
	for i := range names {
		sizes[i] = min(pages[i].BlockBytes(), MaxPageBytes)
	}
	for i := range names {
		pages[i].Touch(sizes[i])
	}
}

// warmRanks is Warm for up to WarmNames members by rank.
func (z *bigZSet) warmRanks(from, to int) {
	var names [WarmNames][]byte
	count := 0
	z.ranked.Ascend(from, to, func(item []byte) bool {
		names[count] = item[scoreBytes:]
		count++
		return true
	})
	z.scores.warm(names[:count])
}

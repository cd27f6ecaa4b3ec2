package value

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// pairsPerBucket is the average at which a dict grows. A bucket is searched
// from its start, and this many pairs cost about as much as one cache miss more.
const pairsPerBucket = 20

// dict maps names to data by linear hashing over pages of pairs. It is a big
// hash or set, and the member index of a big sorted set.
type dict struct {
	owner   page.Owner
	buckets page.Vector
	pairs   int
	// pageBytes is the size that the fuller buckets should stay within.
	pageBytes int32
	// outliers counts the pairs that have pages of their own.
	outliers int32
}

// newDict returns a dict with the pairs of packed, which may be zero.
func newDict(s *Store, packed page.Page) dict {
	d := dict{owner: page.Owner{Arena: s.arena}, pageBytes: int32(s.Limits().PageBytes)}
	d.startBuckets(packed.Count())
	eachPair(packed, func(name, data []byte) bool {
		d.put(name, data)
		return true
	})
	return d
}

// lookupDict returns the dict in which a big hash, set or sorted set finds its
// elements by name, and nil for any other value.
func (v *Value) lookupDict() *dict {
	switch big := v.paged.(type) {
	case *dict:
		return big
	case *bigZSet:
		return &big.scores
	case *timedHash:
		return big.fields.lookupDict()
	}
	return nil
}

func (d *dict) word() Word                 { return wordOf(d, formDict) }
func (d *dict) length() int                { return d.pairs }
func (d *dict) usage() page.Usage          { return d.owner.Usage }
func (d *dict) clone(a *arena.Arena) paged { return arena.Place(a, d.share()) }

// share returns a dict that shares everything with d.
func (d *dict) share() dict {
	clone := *d
	clone.buckets = d.buckets.Clone()
	return clone
}

func (d *dict) release(a *arena.Arena) {
	if d.outliers == 0 {
		d.buckets.Release(a, nil)
	} else {
		d.buckets.Release(a, d.releaseOutliers)
	}
}

func (d *dict) compact(_ *arena.Arena, cursor int) int {
	next := d.buckets.CompactStep(&d.owner, cursor)
	if d.outliers > 0 {
		d.compactOutliers(cursor, cmp.Or(next, d.buckets.Len()))
	}
	return next
}

func (d *dict) bucketOf(name []byte) int { return page.Bucket(page.Hash(name), d.buckets.Len()) }

// find is findPair in name's bucket.
func (d *dict) find(name []byte) (bucket int, found pair, ok bool) {
	bucket = d.bucketOf(name)
	found, ok = findPair(d.buckets.Get(bucket), name)
	return bucket, found, ok
}

func (d *dict) get(name []byte) ([]byte, bool) {
	_, found, ok := d.find(name)
	return found.data, ok
}

// put reports whether name is new.
func (d *dict) put(name, data []byte) bool {
	bucket, old, existed := d.find(name)
	if !existed || len(data) > 0 || len(old.data) > 0 {
		d.replace(bucket, old, name, data)
	}
	return !existed
}

// replace is putPair for what find returned.
func (d *dict) replace(bucket int, old pair, name, data []byte) {
	cell := d.cell(bucket)
	replaced := d.outlierOf(*cell, old)
	if len(name)+len(data) > int(d.pageBytes) {
		*cell = d.putOutlier(*cell, old, name, data)
	} else {
		*cell = putPair(&d.owner, *cell, old, name, data)
	}
	d.dropOutlier(replaced)
	if old.start == old.end {
		d.pairs++
	}
	if d.wantedBuckets() > d.buckets.Len() {
		d.split()
	}
}

// remove reports whether name was there. name may point into the dict.
func (d *dict) remove(name []byte) bool {
	bucket, old, existed := d.find(name)
	if !existed {
		return false
	}
	cell := d.cell(bucket)
	d.dropOutlier(d.outlierOf(*cell, old))
	*cell = removePair(&d.owner, *cell, old)
	d.pairs--
	// One pair less can call for two buckets less.
	for range 3 {
		if d.buckets.Len() > 2*max(1, d.wantedBuckets()) {
			d.merge()
		}
	}
	return true
}

// wantedBuckets aims at half a page on average, because the buckets that have
// not split yet are up to twice as full as the others.
func (d *dict) wantedBuckets() int {
	return min(d.pairs, max(d.pairs/pairsPerBucket, int(2*d.owner.Usage.Bytes)/int(d.pageBytes)))
}

func (d *dict) split() {
	added := d.buckets.Len()
	cell := d.cell(page.Buddy(added))
	source := cell.Bytes()

	var sideBuffer [4 * pairsPerBucket]uint8
	sides := sideBuffer[:0]
	var lengths [2]int
	for start := 0; start < len(source); {
		next := pairAt(source, start)
		var side uint8
		if page.Bucket(page.Hash(next.name), added+1) == added {
			side = 1
		}
		sides = append(sides, side)
		lengths[side] += next.end - start
		start = next.end
	}

	var halves [2]page.Page
	switch {
	case lengths[1] == 0:
		halves[0] = *cell
	case lengths[0] == 0:
		halves[1] = *cell
	default:
		halves = [2]page.Page{d.owner.New(lengths[0]), d.owner.New(lengths[1])}
		rest := [2][]byte{halves[0].Bytes(), halves[1].Bytes()}
		for _, side := range sides {
			n := pace.Copy(rest[side], source[:pairAt(source, 0).end])
			rest[side], source = rest[side][n:], source[n:]
			halves[side].SetCount(halves[side].Count() + 1)
		}
		d.owner.Drop(*cell)
	}
	*cell = halves[0]
	d.buckets.Push(&d.owner, halves[1])
}

func (d *dict) merge() {
	d.cell(d.buckets.Len() - 1) // its stubs are about to move
	last := d.buckets.Pop(&d.owner)
	if last == 0 {
		return
	}
	cell := d.cell(page.Buddy(d.buckets.Len()))
	kept := cell.Len()
	*cell = d.owner.Splice(*cell, kept, 0, last.Len())
	cell.SetCount(cell.Count() + last.Count())
	pace.Copy(cell.Bytes()[kept:], last.Bytes())
	d.owner.Drop(last)
}

func (d *dict) each(yield func(name, data []byte) bool) {
	for bucket := range d.buckets.Len() {
		if !eachPair(d.buckets.Get(bucket), yield) {
			return
		}
	}
}

// scan visits whole buckets from cursor on until it has seen count pairs, and
// returns the cursor to continue with, or 0 at the end.
func (d *dict) scan(cursor uint64, count int, visit func(name, data []byte)) uint64 {
	for {
		bucket := page.Bucket(cursor, d.buckets.Len())
		p := d.buckets.Get(bucket)
		eachPair(p, func(name, data []byte) bool {
			visit(name, data)
			return true
		})
		cursor = page.NextCursor(cursor, page.BucketBits(bucket, d.buckets.Len()))
		if count -= max(1, p.Count()); count <= 0 || cursor == 0 {
			return cursor
		}
	}
}

// random picks a pair of a dict that is not empty. It draws a position in a
// bucket as if all were full to a ceiling and retries on a blank, which is uniform
// for every bucket within it. Each blank costs a cache miss, so the ceiling is only
// three standard deviations above the mean. A bucket that has not split yet is
// drawn twice as often, and has twice the ceiling.
func (d *dict) random() pair {
	buckets := d.buckets.Len()
	splitBits := page.BucketBits(buckets-1, buckets)
	mean := float64(d.pairs) / float64(int(1)<<splitBits)
	ceiling := int(mean+3*math.Sqrt(mean)) + 2
	for {
		bucket := page.Bucket(rand.Uint64(), buckets)
		p := d.buckets.Get(bucket)
		positions := ceiling << (splitBits - page.BucketBits(bucket, buckets))
		if n := rand.IntN(max(positions, p.Count())); n < p.Count() {
			return nthPair(p, n)
		}
	}
}

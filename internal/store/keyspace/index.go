package keyspace

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
)

// keysPerBucket is the average at which an index gains a bucket. It keeps the
// copy that a writer makes under a view to a few microseconds.
const keysPerBucket = 160

// minBucketLinks fill a cache line, and spare a table of a few keys all resizing.
const minBucketLinks = 6

// link is a record's address below the top 16 bits of its key's hash. Those bits
// give the link's home in its bucket and spare most visits to wrong records.
type link uint64

const addressMask = 1<<arena.RefBits - 1

func newLink(hash uint64, r record) link { return link(hash&^addressMask | uint64(r)) }

func (l link) record() record        { return record(l & addressMask) }
func (l link) home(capacity int) int { return int(l>>arena.RefBits) * capacity >> (64 - arena.RefBits) }

// index finds records by key. Linear hashing picks a bucket, and each bucket is
// a page of links with linear probing that grows and shrinks on its own.
type index struct {
	buckets page.Vector
	keys    int
}

func linksOf(bucket page.Page) []link {
	if bucket == 0 {
		return nil
	}
	return page.Words[link](bucket)
}

func (x *index) bucketOf(hash uint64) int { return page.Bucket(hash, x.buckets.Len()) }

// prefetchPageBytes is the whole of a small bucket or heap, and the start of a larger one.
const prefetchPageBytes = 256

// prefetch starts to load the bucket of a hash.
func (x *index) prefetch(hash uint64) {
	arena.Ref(x.buckets.Get(x.bucketOf(hash))).Prefetch(prefetchPageBytes)
}

func (x *index) find(hash uint64, key []byte) record {
	links := linksOf(x.buckets.Get(x.bucketOf(hash)))
	if len(links) == 0 {
		return 0
	}
	for i := link(hash).home(len(links)); links[i] != 0; i = after(i, links) {
		if l := links[i]; (uint64(l)^hash)&^addressMask == 0 && bytes.Equal(l.record().key(), key) {
			return l.record()
		}
	}
	return 0
}

// lists reports whether r, which may have been freed, is in the index under this hash.
func (x *index) lists(hash uint64, r record) bool {
	links, wanted := linksOf(x.buckets.Get(x.bucketOf(hash))), newLink(hash, r)
	if len(links) == 0 {
		return false
	}
	i := wanted.home(len(links))
	for links[i] != 0 && links[i] != wanted {
		i = after(i, links)
	}
	return links[i] != 0
}

func after(i int, links []link) int {
	if i++; i < len(links) {
		return i
	}
	return 0
}

// private reports whether no view can reach r.
func (x *index) private(hash uint64, r record) bool {
	return x.buckets.Private(x.bucketOf(hash)) && !r.shared()
}

// unshare points at a bucket that no view shares.
func (x *index) unshare(o *page.Owner, bucket int) *page.Page {
	cell := x.buckets.Cell(o, bucket)
	old := *cell
	if !old.Shared() {
		return cell
	}
	warm(linksOf(old))
	eachRecord(old, record.retain)
	*cell = o.New(old.Len())
	cell.SetCount(old.Count())
	copy(cell.Bytes(), old.Bytes())
	// The view may have closed meanwhile. The copy keeps the records alive.
	o.Disown(old).ReleaseWith(o.Arena, func(old page.Page) {
		eachRecord(old, func(r record) { r.ref().AtomicAdd(-1) })
	})
	return cell
}

// warm loads the records' headers in a loop tight enough for the cache misses
// to overlap.
func warm(links []link) {
	for _, l := range links {
		if l != 0 {
			l.record().stamp()
		}
	}
}

func eachRecord(bucket page.Page, visit func(record)) {
	for _, l := range linksOf(bucket) {
		if l != 0 {
			visit(l.record())
		}
	}
}

// insert adds a record whose key is not there yet.
func (x *index) insert(o *page.Owner, hash uint64, r record) {
	cell := x.unshare(o, x.bucketOf(hash))
	if count := cell.Count() + 1; count*6 > len(linksOf(*cell))*5 {
		resize(o, cell, count)
	}
	place(*cell, newLink(hash, r))
	if x.keys++; x.keys > keysPerBucket*x.buckets.Len() {
		x.split(o)
	}
}

// newBucket returns a bucket that count links fill to about 70%. It is replaced at 83%.
func newBucket(o *page.Owner, count int) page.Page {
	if count == 0 {
		return 0
	}
	bucket := o.New(page.Fit(8 * max(count*4/3+2, minBucketLinks)))
	clear(bucket.Bytes())
	return bucket
}

func resize(o *page.Owner, cell *page.Page, count int) {
	old := *cell
	*cell = newBucket(o, count)
	moveLinks(o, *cell, old)
}

// moveLinks empties an unshared bucket into another, and drops it.
func moveLinks(o *page.Owner, to, from page.Page) {
	placeAll(to, linksOf(from))
	o.Drop(from)
}

// placeAll is place for many links, and skips zeros. Links that come from a bucket are nearly in
// the order of their homes, so remembering the latest run of full places spares most probes.
func placeAll(bucket page.Page, added []link) {
	links, count := linksOf(bucket), bucket.Count()
	runStart, runEnd := 0, 0
	for _, l := range added {
		if l == 0 {
			continue
		}
		// A branch here could not be predicted. outside is all ones if the home is not in the run, or else 0.
		home := l.home(len(links))
		outside := ((home - runStart) | (runEnd - home)) >> 63
		runStart = home&outside | runStart&^outside
		i := home&outside | runEnd&^outside
		for i < len(links) && links[i] != 0 {
			i++
		}
		runEnd = min(i+1, len(links))
		if i == len(links) {
			i = slices.Index(links, 0)
		}
		links[i] = l
		count++
	}
	if bucket != 0 {
		bucket.SetCount(count)
	}
}

func place(bucket page.Page, l link) {
	links := linksOf(bucket)
	i := l.home(len(links))
	for links[i] != 0 {
		i = after(i, links)
	}
	links[i] = l
	bucket.SetCount(bucket.Count() + 1)
}

func position(links []link, l link) int {
	i := l.home(len(links))
	for links[i] != l {
		if links[i] == 0 {
			panic("keyspace: a record is missing from its bucket")
		}
		i = after(i, links)
	}
	return i
}

// replace swaps one record for another. The reference to old passes to the caller.
func (x *index) replace(o *page.Owner, hash uint64, old, fresh record) {
	links := linksOf(*x.unshare(o, x.bucketOf(hash)))
	links[position(links, newLink(hash, old))] = newLink(hash, fresh)
}

// remove unlinks a record. The reference to it passes to the caller.
func (x *index) remove(o *page.Owner, hash uint64, r record) {
	cell := x.unshare(o, x.bucketOf(hash))
	links := linksOf(*cell)
	gap := position(links, newLink(hash, r))
	// Later links of the run move back, so that no tombstone is needed.
	for i := after(gap, links); links[i] != 0; i = after(i, links) {
		home := links[i].home(len(links))
		if homeInGapToI := (gap < home) != (i < home) != (i < gap); !homeInGapToI {
			links[gap], gap = links[i], i
		}
	}
	links[gap] = 0
	count := cell.Count() - 1
	cell.SetCount(count)
	if count == 0 || count*3 < len(links) && len(links) > minBucketLinks {
		resize(o, cell, count)
	}
	if x.keys--; x.buckets.Len() > 1 && x.keys < keysPerBucket/4*x.buckets.Len() {
		x.merge(o)
	}
}

func (x *index) split(o *page.Owner) {
	added := x.buckets.Len()
	cell := x.unshare(o, page.Buddy(added))
	old := *cell
	warm(linksOf(old))

	var buffer [3 * keysPerBucket]link
	moving, staying := buffer[:0], linksOf(old)[:0]
	for _, l := range linksOf(old) {
		switch {
		case l == 0:
		case page.Bucket(page.Hash(l.record().key()), added+1) == added:
			moving = append(moving, l)
		default:
			staying = append(staying, l)
		}
	}
	*cell = bucketWith(o, staying)
	o.Drop(old)
	x.buckets.Push(o, bucketWith(o, moving))
}

func bucketWith(o *page.Owner, links []link) page.Page {
	bucket := newBucket(o, len(links))
	placeAll(bucket, links)
	return bucket
}

func (x *index) merge(o *page.Owner) {
	x.unshare(o, x.buckets.Len()-1)
	last := x.buckets.Pop(o)
	cell := x.unshare(o, page.Buddy(x.buckets.Len()))
	resize(o, cell, cell.Count()+last.Count())
	moveLinks(o, *cell, last)
}

func (x *index) clone() index { return index{buckets: x.buckets.Clone(), keys: x.keys} }

// release frees whatever no other index shares. It takes long, and yields.
func (x *index) release(store *value.Store, pacer *pace.Pacer) {
	x.buckets.Release(store.Arena(), func(bucket page.Page) {
		warm(linksOf(bucket))
		eachRecord(bucket, func(r record) { r.releaseWithValue(store, pacer) })
		pacer.Steps(bucket.Count())
	})
}

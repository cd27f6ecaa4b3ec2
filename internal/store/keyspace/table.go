package keyspace

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
)

// table holds the keys of one slot in one database. It is the slot-to-key map.
// The slot's lock guards it. It fills two cache lines, and a write to a random key
// misses on both, so what is seldom used stands behind a pointer.
type table struct {
	index index
	// owner counts the pages of the index and the heap.
	owner page.Owner
	// recordBytes counts the records and their values.
	recordBytes int64
	expiries    expiryHeap
	// timedHashes is a sorted set of the hashes in which a field expires, by the
	// earliest such time. It is nil while there are none.
	timedHashes *value.Value
	// drafts names the keys that are drafts.
	drafts map[string]struct{}
	// published is what the database's totals include for this table.
	published totals
}

// start makes t a table with no keys. It must have no memory in the arena.
func (t *table) start(store *value.Store) {
	*t = table{owner: page.Owner{Arena: store.Arena()}}
	t.index.buckets.Push(&t.owner, 0)
}

// prefetch starts to load the table itself. t may be nil.
func (t *table) prefetch() {
	if t != nil {
		arena.RefOf(t).Prefetch(arena.SizeOf[table]())
	}
}

func (t *table) sizeBytes() int64 {
	size := t.recordBytes + t.owner.Usage.Bytes
	if t.timedHashes != nil {
		size += t.timedHashes.Usage().Bytes
	}
	return size
}

// write stores c in place of old, which may be zero. It returns the new record,
// and the old value if that is now the caller's to release.
func (t *table) write(store *value.Store, hash uint64, old record, c *contents, stamp uint32) (fresh record, orphan value.Value) {
	t.indexFields(store, old, c)
	if old != 0 && old.fits(c) && t.index.private(hash, old) {
		if old.holdsWord() {
			orphan = old.value(store)
			t.recordBytes -= orphan.Usage().Bytes
		}
		reorder := old.expiresAt() != c.expiresAt
		old.overwrite(c)
		old.setStamp(stamp)
		t.recordBytes += old.valueBytes(store)
		if reorder {
			t.expiries.settle(int(*old.heapPlace()), old)
		}
		return old, orphan
	}

	fresh = newRecord(store.Arena(), c, stamp)
	t.recordBytes += fresh.sizeBytes(store)
	switch wasVolatile := old != 0 && old.volatile(); {
	case wasVolatile && fresh.volatile():
		t.expiries.settle(int(*old.heapPlace()), fresh)
	case wasVolatile:
		t.expiries.remove(&t.owner, int(*old.heapPlace()))
	case fresh.volatile():
		t.expiries.add(&t.owner, fresh)
	}
	if old == 0 {
		t.index.insert(&t.owner, hash, fresh)
		t.addIfDraft(c.key)
		return fresh, orphan
	}
	t.index.replace(&t.owner, hash, old, fresh)
	t.recordBytes -= old.sizeBytes(store)
	return fresh, old.release(store)
}

// remove deletes a record, and returns its value if that is now the caller's to
// release.
func (t *table) remove(store *value.Store, hash uint64, r record) (orphan value.Value) {
	t.unindexFields(r)
	t.removeIfDraft(r)
	if r.volatile() {
		t.expiries.remove(&t.owner, int(*r.heapPlace()))
	}
	t.index.remove(&t.owner, hash, r)
	t.recordBytes -= r.sizeBytes(store)
	return r.release(store)
}

// takeValue returns r's value for the caller to change and write back. If no
// view can reach r the value itself is taken, and r is left without one.
func (t *table) takeValue(store *value.Store, hash uint64, r record) (v value.Value, taken bool) {
	v = r.value(store)
	if !t.index.private(hash, r) {
		return v.Clone(), false
	}
	t.recordBytes -= v.Usage().Bytes
	r.setWord(0)
	return v, true
}

// returnValue is the short way to write back a value that was taken from r, for
// when no expiry is involved.
func (t *table) returnValue(r record, v *value.Value) {
	r.setWord(v.Word())
	t.recordBytes += v.Usage().Bytes
}

// freeEffort estimates the blocks of a table from its keys and bytes.
func freeEffort(keys, sizeBytes int64) int64 { return max(keys, sizeBytes>>10) }

// release frees a table that has been detached. It takes long, and yields.
func (t *table) release(store *value.Store, pacer *pace.Pacer) {
	t.expiries.pages.Release(store.Arena(), nil)
	if t.timedHashes != nil {
		t.timedHashes.Release()
	}
	t.index.release(store, pacer)
}

package keyspace

import (
	"math/bits"
	"math/rand/v2"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// A cursor has a slot in its lowest bits, and above them a cursor in that slot's table.
// It stays below 2^53, which some clients need.
const (
	slotBits     = 14
	positionBits = 23
	tagBits      = 14
)

// survey prepares for reading keys that the transaction does not hold.
func (tx *Tx) survey() {
	tx.Long()
	tx.Settle()
	for rival := tx.ks.everything.Load(); rival != nil && rival != tx.claim; rival = tx.ks.everything.Load() {
		<-rival.ended()
	}
}

// Size returns the number of keys in the selected database.
func (tx *Tx) Size() int64 {
	tx.survey()
	defer tx.SeeWholeLog()
	keys, _ := readTotals(&tx.ks.dbs[tx.db], func(d *database) int64 { return d.keys.total() })
	return keys
}

// Scan visits about count keys from cursor on, and returns the cursor to continue
// with, or 0 at the end. A key that is present from the first call to the last is
// visited at least once. visit runs under a slot lock, and must copy what it keeps.
func (tx *Tx) Scan(cursor uint64, count int, visit func(key []byte, kind value.Kind)) uint64 {
	tx.survey()
	defer tx.SeeWholeLog()
	slot, inSlot := int(cursor%slots.Count), page.ResumeScan(cursor>>slotBits, tagBits)
	var pacer pace.Pacer
	for {
		next, ok := readTotals(&tx.ks.dbs[tx.db], func(d *database) int { return d.keys.nextOccupied(slot) })
		if !ok || next == slots.Count {
			return 0
		}
		if next != slot {
			slot, inSlot = next, page.ResumeScan(0, tagBits)
		}
		if inSlot.MustFinish {
			count = max(count, keysPerBucket)
		} else if count <= 0 {
			return inSlot.CursorAt(inSlot.Position)<<slotBits | uint64(slot)
		}
		var seen int
		inSlot.Position, seen = tx.scanBucket(slots.Slot(slot), inSlot.Position, count, visit)
		if inSlot.Position == 0 {
			slot, inSlot = slot+1, page.ResumeScan(0, tagBits)
		}
		count -= max(1, seen)
		pacer.Steps(keysPerBucket)
	}
}

// ScanSlot is Scan within one slot, hidden or not.
func (tx *Tx) ScanSlot(slot slots.Slot, cursor uint64, count int, visit func(key []byte, kind value.Kind)) uint64 {
	tx.survey()
	defer tx.SeeWholeLog()
	var pacer pace.Pacer
	for {
		var seen int
		cursor, seen = tx.scanBucket(slot, cursor, count, visit)
		if count -= seen; cursor == 0 || count <= 0 {
			return cursor
		}
		pacer.Steps(keysPerBucket)
	}
}

// scanBucket visits the bucket at position or, if that has far more than count
// keys, a part of it.
func (tx *Tx) scanBucket(slot slots.Slot, position uint64, count int, visit func([]byte, value.Kind)) (next uint64, seen int) {
	s := tx.enter(slot)
	defer tx.leave(s)
	t := tx.ks.tableLocked(tx.db, slot)
	if t == nil {
		return 0, 0
	}
	number := t.index.bucketOf(position)
	bucket := t.index.buckets.Get(number)
	bucketBits := page.BucketBits(number, t.index.buckets.Len())
	width := max(bucketBits, min(bucketBits+bits.Len(uint(bucket.Count()/count/2)), positionBits))
	whole := width == bucketBits && position>>width == 0
	warm(linksOf(bucket))
	now := tx.NowMillis()
	eachRecord(bucket, func(r record) {
		if !whole {
			hash := page.Hash(r.key())
			if (hash^position)&(1<<width-1) != 0 || bits.Reverse64(hash) < bits.Reverse64(position) {
				return
			}
		}
		if seen++; !r.expiredAt(now) && !IsDraft(r.key()) {
			visit(r.key(), r.kind())
		}
	})
	return page.NextCursor(position, width), seen
}

func (r record) expiredAt(nowMillis int64) bool { return r.volatile() && r.expiresAt() < nowMillis }

// randomKeyTries bounds the search for a key that has not expired.
const randomKeyTries = 1000

// RandomKey returns a copy of a random key of the selected database.
func (tx *Tx) RandomKey() (key []byte, ok bool) {
	tx.survey()
	defer tx.SeeWholeLog()
	for try := 0; !ok && try < randomKeyTries; try++ {
		var slot slots.Slot
		total, _ := readTotals(&tx.ks.dbs[tx.db], func(d *database) int64 {
			total := d.keys.total()
			slot = d.keys.pick(max(total, 1))
			return total
		})
		if total <= 0 {
			break
		}
		s := tx.enter(slot)
		if r := tx.ks.tableLocked(tx.db, slot).randomRecord(); r != 0 && !r.expiredAt(tx.NowMillis()) {
			key, ok = append([]byte{}, r.key()...), true
		}
		tx.leave(s)
	}
	return key, ok
}

// randomRecord may return zero, and does so in place of a draft. t may be nil.
func (t *table) randomRecord() record {
	if t == nil {
		return 0
	}
	links := linksOf(t.index.buckets.Get(rand.IntN(t.index.buckets.Len())))
	// At least a sixth of a bucket is in use, so this ends after a few draws.
	for len(links) > 0 {
		if l := links[rand.IntN(len(links))]; l != 0 {
			if IsDraft(l.record().key()) {
				break
			}
			return l.record()
		}
	}
	return 0
}

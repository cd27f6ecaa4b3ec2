package keyspace

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/sluice/sluice/internal/pace"
	"github.com/sluice/sluice/internal/value"
	"github.com/sluice/sluice/slots"
)

// database is a table per slot, and totals that can be read without a lock.
// Hidden slots and drafts count in sizeBytes only.
type database struct {
	tables    [slots.Count]*table
	keys      tally
	volatile  tally
	soonest   [slots.Count]atomic.Int64
	sizeBytes atomic.Int64
	// hiddenKeys counts the keys that the tallies leave out, and drafts those of
	// them that are drafts in visible slots.
	hiddenKeys, drafts atomic.Int64
	// timedHashes and soonestField are like volatile and soonest, for hash fields.
	timedHashes  tally
	soonestField [slots.Count]atomic.Int64
}

// totals is one table's share of its database's totals.
type totals struct {
	keys, hiddenKeys, drafts, volatile, timedHashes int32
	soonest, soonestField, sizeBytes                int64
}

func ensureDatabase(cell *atomic.Pointer[database]) *database {
	if d := cell.Load(); d != nil {
		return d
	}
	cell.CompareAndSwap(nil, new(database))
	return cell.Load()
}

func (d *database) ensureTableLocked(store *value.Store, slot slots.Slot) *table {
	if d.tables[slot] == nil {
		d.tables[slot] = newTable(store)
	}
	return d.tables[slot]
}

// publishLocked brings the totals up to date after a table has changed.
func (d *database) publishLocked(slot slots.Slot, hidden bool) {
	t := d.tables[slot]
	now := totals{sizeBytes: t.sizeBytes()}
	if hidden {
		now.hiddenKeys = int32(t.index.keys)
	} else {
		now.hiddenKeys, now.drafts = int32(len(t.drafts)), int32(len(t.drafts))
		now.keys, now.volatile, now.soonest = int32(t.index.keys)-now.drafts, int32(t.expiries.count), t.expiries.soonest()
		if t.timedHashes.Exists() {
			now.timedHashes = int32(t.timedHashes.Len())
			_, now.soonestField = t.soonestField()
		}
	}
	if now != t.published {
		d.setTotalsLocked(slot, t, now)
	}
	if t.index.keys == 0 && t.sizeBytes() == 0 {
		d.tables[slot] = nil
	}
}

func (d *database) setTotalsLocked(slot slots.Slot, t *table, now totals) {
	before := t.published
	t.published = now
	d.keys.add(slot, now.keys-before.keys)
	d.volatile.add(slot, now.volatile-before.volatile)
	if now.hiddenKeys != before.hiddenKeys {
		d.hiddenKeys.Add(int64(now.hiddenKeys - before.hiddenKeys))
	}
	if now.drafts != before.drafts {
		d.drafts.Add(int64(now.drafts - before.drafts))
	}
	if now.soonest != before.soonest {
		d.soonest[slot].Store(now.soonest)
	}
	d.timedHashes.add(slot, now.timedHashes-before.timedHashes)
	if now.soonestField != before.soonestField {
		d.soonestField[slot].Store(now.soonestField)
	}
	if now.sizeBytes != before.sizeBytes {
		d.sizeBytes.Add(now.sizeBytes - before.sizeBytes)
	}
}

// detachLocked takes a slot's table out, and returns nil if there is none.
func (d *database) detachLocked(slot slots.Slot) *table {
	t := d.tables[slot]
	if t != nil {
		d.setTotalsLocked(slot, t, totals{})
		d.tables[slot] = nil
	}
	return t
}

func releaseTables(store *value.Store, tables []*table) {
	var pacer pace.Pacer
	for _, t := range tables {
		if t != nil {
			t.release(store, &pacer)
		}
	}
}

const slotsPerGroup = 128

// tally counts keys per slot in two levels, so that it can both total them and
// pick a slot in proportion to its keys quickly.
type tally struct {
	groups [slots.Count / slotsPerGroup]atomic.Int64
	slots  [slots.Count]atomic.Int32
}

func (t *tally) add(slot slots.Slot, delta int32) {
	if delta != 0 {
		t.slots[slot].Add(delta)
		t.groups[slot/slotsPerGroup].Add(int64(delta))
	}
}

func (t *tally) total() (sum int64) {
	for i := range t.groups {
		sum += t.groups[i].Load()
	}
	return sum
}

// pick returns a slot in proportion to its count, given the total. Concurrent
// changes can make it return an empty one.
func (t *tally) pick(total int64) slots.Slot {
	rest := rand.Int64N(total)
	group := 0
	for ; group < len(t.groups)-1 && rest >= t.groups[group].Load(); group++ {
		rest -= t.groups[group].Load()
	}
	slot := group * slotsPerGroup
	for last := slot + slotsPerGroup - 1; slot < last && rest >= int64(t.slots[slot].Load()); slot++ {
		rest -= int64(t.slots[slot].Load())
	}
	return slots.Slot(slot)
}

// nextOccupied returns the first slot at or after from with a count, or slots.Count.
func (t *tally) nextOccupied(from int) int {
	for from < slots.Count && t.slots[from].Load() == 0 {
		if t.groups[from/slotsPerGroup].Load() == 0 {
			from |= slotsPerGroup - 1
		}
		from++
	}
	return from
}

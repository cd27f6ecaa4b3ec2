package keyspace

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// database is a table per slot, and totals that can be read without a lock.
// Hidden slots and drafts count in sizeBytes only.
type database struct {
	tables [slots.Count]*table
	// emptied keeps the table of a slot whose keys are gone. Locks and queues come and go in
	// slots of their own, and each would make garbage.
	emptied [slots.Count]*table
	// occupied has the slots with a table.
	occupied slotMarks
	keys     tally
	volatile tally
	// No key of a slot expires before soonest. Only expireSome moves it later, so that
	// clients that renew their keys leave its cache lines alone.
	soonest   [slots.Count]atomic.Int64
	sizeBytes atomic.Int64
	// hiddenKeys counts the keys that the tallies leave out, and drafts those of
	// them that are drafts in visible slots.
	hiddenKeys, drafts atomic.Int64
	// timedHashes and soonestField are like volatile and soonest, for hash fields.
	timedHashes  tally
	soonestField [slots.Count]atomic.Int64
	// reuses counts the times that the database has gone back to emptyDatabases.
	reuses atomic.Uint64
}

// totals is one table's share of its database's totals.
type totals struct {
	keys, hiddenKeys, drafts, volatile, timedHashes int32
	sizeBytes                                       int64
}

// emptyDatabases keeps those that have been flushed, since making one takes far longer
// than flushing a few keys. So whoever reads a database's totals with no slot lock held may
// find that it has been emptied, or reused; readTotals is for those who mind.
var emptyDatabases = sync.Pool{New: func() any { return new(database) }}

// readTotals returns what read makes of a database that stayed installed meanwhile. read
// must take no lock. ok is false if there is no such database.
func readTotals[T any](cell *atomic.Pointer[database], read func(*database) T) (result T, ok bool) {
	for d := cell.Load(); d != nil; d = cell.Load() {
		if seen := read(d); cell.Load() == d {
			return seen, true
		}
	}
	return result, false
}

func ensureDatabase(cell *atomic.Pointer[database]) *database {
	if d := cell.Load(); d != nil {
		return d
	}
	if empty, _ := emptyDatabases.Get().(*database); !cell.CompareAndSwap(nil, empty) {
		emptyDatabases.Put(empty)
	}
	return cell.Load()
}

// release frees the tables of a database that nobody else can reach. It takes long, and yields.
func (d *database) release(store *value.Store) {
	var pacer pace.Pacer
	for slot := range d.occupied.all() {
		d.detachLocked(slot).release(store, &pacer)
	}
	d.reuses.Add(1)
	emptyDatabases.Put(d)
}

func (d *database) ensureTableLocked(store *value.Store, slot slots.Slot) *table {
	if d.tables[slot] == nil {
		t := d.emptied[slot]
		if t == nil {
			t = new(table)
		}
		t.start(store)
		d.tables[slot], d.emptied[slot] = t, nil
		d.occupied.mark(slot)
	}
	return d.tables[slot]
}

// prefetchExpiriesLocked starts to load what changes with an expiry in a slot that has a table.
func (d *database) prefetchExpiriesLocked(slot slots.Slot) {
	d.tables[slot].expiries.prefetch()
	arena.RefOf(&d.soonest[slot]).Prefetch(1)
	arena.RefOf(&d.volatile.slots[slot]).Prefetch(1)
}

// publishLocked brings the totals up to date after a table has changed.
func (d *database) publishLocked(slot slots.Slot, hidden bool) {
	t := d.tables[slot]
	now := totals{sizeBytes: t.sizeBytes()}
	if hidden {
		now.hiddenKeys = int32(t.index.keys)
	} else {
		now.drafts = int32(len(t.drafts))
		now.keys, now.hiddenKeys, now.volatile = int32(t.index.keys)-now.drafts, now.drafts, int32(t.expiries.count)
		if now.volatile > 0 {
			if known, soonest := d.soonest[slot].Load(), t.expiries.soonest(); known == NoExpiry || soonest < known {
				d.soonest[slot].Store(soonest)
			}
		}
		if t.timedHashes != nil {
			now.timedHashes = int32(t.timedHashes.Len())
			_, soonest := t.soonestField()
			storeIfChanged(&d.soonestField[slot], soonest)
		}
	}
	d.setTotalsLocked(slot, t, &now)
	if t.index.keys == 0 && now.sizeBytes == 0 {
		d.tables[slot], d.emptied[slot] = nil, t
		d.occupied.unmark(slot)
	}
}

func (d *database) setTotalsLocked(slot slots.Slot, t *table, now *totals) {
	was := &t.published
	if now.keys != was.keys {
		d.keys.add(slot, now.keys-was.keys)
		was.keys = now.keys
	}
	if now.volatile != was.volatile {
		d.volatile.add(slot, now.volatile-was.volatile)
		if was.volatile = now.volatile; now.volatile == 0 {
			d.soonest[slot].Store(NoExpiry)
		}
	}
	if now.timedHashes != was.timedHashes {
		d.timedHashes.add(slot, now.timedHashes-was.timedHashes)
		if was.timedHashes = now.timedHashes; now.timedHashes == 0 {
			d.soonestField[slot].Store(NoExpiry)
		}
	}
	if now.hiddenKeys != was.hiddenKeys || now.drafts != was.drafts {
		d.hiddenKeys.Add(int64(now.hiddenKeys - was.hiddenKeys))
		d.drafts.Add(int64(now.drafts - was.drafts))
		was.hiddenKeys, was.drafts = now.hiddenKeys, now.drafts
	}
	if now.sizeBytes != was.sizeBytes {
		d.sizeBytes.Add(now.sizeBytes - was.sizeBytes)
		was.sizeBytes = now.sizeBytes
	}
}

// storeIfChanged leaves the cache line to its other readers where it can.
func storeIfChanged(cell *atomic.Int64, now int64) {
	if cell.Load() != now {
		cell.Store(now)
	}
}

// detachLocked takes a slot's table out, and returns nil if there is none.
func (d *database) detachLocked(slot slots.Slot) *table {
	t := d.tables[slot]
	if t != nil {
		d.setTotalsLocked(slot, t, &totals{})
		d.tables[slot] = nil
		d.occupied.unmark(slot)
	}
	return t
}

func releaseTables(store *value.Store, tables []*table) {
	var pacer pace.Pacer
	for _, t := range tables {
		t.release(store, &pacer)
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
	t.slots[slot].Add(delta)
	t.groups[slot/slotsPerGroup].Add(int64(delta))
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

package keyspace

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/slots"
)

const (
	// expiryInterval applies while there is anything that can expire.
	expiryInterval = 50 * time.Millisecond
	// expiriesPerLock keeps each hold of a slot lock to a few microseconds.
	expiriesPerLock = 32
	// slotsPerExpiryBatch is about as many cache misses as a processor can have under way.
	slotsPerExpiryBatch = 16
	// prefetchRecordBytes covers a volatile record's header and a usual key.
	prefetchRecordBytes = 40
)

func (ks *Keyspace) expireLoop() {
	tx := ks.newReaper()
	for interval := tick.Chores; tick.Next(ks.stop, interval); {
		now := time.Now()
		ks.clockSeconds.Store(now.Unix())
		interval = tick.Chores
		for db := range ks.dbs {
			if d := ks.dbs[db].Load(); d != nil && d.volatile.total()+d.timedHashes.total() > 0 {
				tx.db, interval = db, expiryInterval
				tx.expireDue(now.UnixMilli())
			}
		}
		tx.FlushCounts()
	}
}

// SetActiveExpiry switches background expiry on or off. Keys still expire on access.
func (ks *Keyspace) SetActiveExpiry(on bool) { ks.passiveExpiry.Store(!on) }

// newReaper returns a transaction for deleting keys on the server's own account.
func (ks *Keyspace) newReaper() *Tx {
	tx := ks.NewTx()
	tx.effects.independent = true
	return tx
}

// tryLockSlot begins a short transaction on whichever keys of a slot nobody has
// claimed, unless keys may not be reaped now.
func (tx *Tx) tryLockSlot(slot slots.Slot) bool {
	tx.keys, tx.writes = append(tx.keys[:0], location{slot: slot}), true
	s := tx.ks.lockSlot(slot)
	if !tx.globalObstacle().none() || tx.ks.follower.Load() || tx.ks.hidden[slot] {
		s.mu.Unlock()
		return false
	}
	tx.mode = locking
	tx.lockedWork.Begin()
	return true
}

// reachReapable adds a record of the slot that tryLockSlot locked to the scope, unless its key is claimed.
func (tx *Tx) reachReapable(r record) (at location, isFree bool) {
	at = location{page.Hash(r.key()), tx.keys[0].slot}
	if isFree = tx.ks.slots[at.slot].reapableLocked(at); isFree {
		tx.keys = append(tx.keys, at)
	}
	return at, isFree
}

func (tx *Tx) expireDue(nowMillis int64) {
	ks := tx.ks
	d := ks.dbs[tx.db].Load()
	if d == nil || ks.follower.Load() || ks.passiveExpiry.Load() {
		return
	}
	var pacer pace.Pacer
	var room [slotsPerExpiryBatch]slots.Slot
	for next := d.volatile.nextOccupied(0); next < slots.Count; {
		due := room[:0]
		for ; next < slots.Count && len(due) < cap(due); next = d.volatile.nextOccupied(next + 1) {
			if d.soonest[next].Load() < nowMillis {
				due = append(due, slots.Slot(next))
			}
		}
		ks.prefetchDue(tx.db, due)
		for _, slot := range due {
			for more := true; more && !ks.stopping(); {
				before := tx.unflushed.Expired
				more = tx.expireSome(slot, nowMillis)
				pacer.Steps(1 + int(tx.unflushed.Expired-before))
			}
		}
	}
	tx.expireDueFields(d, nowMillis)
}

// prefetchDue starts to load what expireSome needs in each of some slots. Most slots have only
// a key or two that are due, at the end of a chain of cache misses; side by side, those overlap.
func (ks *Keyspace) prefetchDue(db int, due []slots.Slot) {
	var lockedRoom [slotsPerExpiryBatch]slots.Slot
	var tableRoom [slotsPerExpiryBatch]*table
	locked, tables := lockedRoom[:0], tableRoom[:0]
	for _, slot := range due {
		ks.prefetchSlot(slot)
	}
	for _, slot := range due {
		if !ks.lockSlotIfFree(slot) {
			continue
		}
		locked = append(locked, slot)
		if t := ks.tableLocked(db, slot); t != nil {
			t.prefetch()
			tables = append(tables, t)
		}
	}
	for _, t := range tables {
		t.expiries.prefetch()
		if t.index.buckets.Len() == 1 {
			t.index.prefetch(0)
		}
	}
	for _, t := range tables {
		// The earliest key goes, and those below it move up or go too.
		for place := range min(t.expiries.count, 1+heapArity) {
			t.expiries.at(place).record.ref().Prefetch(prefetchRecordBytes)
		}
	}
	for _, slot := range locked {
		ks.slots[slot].mu.Unlock()
	}
}

// expireSome reports whether more keys of the slot may be due.
func (tx *Tx) expireSome(slot slots.Slot, nowMillis int64) bool {
	if !tx.tryLockSlot(slot) {
		return false
	}
	defer tx.End()
	// A huge key name makes the transaction long, and then it holds no lock.
	for n := 0; n < expiriesPerLock && tx.mode == locking; n++ {
		t := tx.ks.tableLocked(tx.db, slot)
		if t == nil || t.expiries.count == 0 {
			return false
		}
		first := t.expiries.at(0)
		if first.expiresAt >= nowMillis {
			tx.ks.dbs[tx.db].Load().soonest[slot].Store(first.expiresAt)
			return false
		}
		at, isFree := tx.reachReapable(first.record)
		if !isFree {
			return false
		}
		tx.reap(first.record.key(), at, first.record, ClassExpired)
	}
	return true
}

func (ks *Keyspace) stopping() bool {
	select {
	case <-ks.stop:
		return true
	default:
		return false
	}
}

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

// reapIfFree reaps a record of the slot that tryLockSlot locked.
func (tx *Tx) reapIfFree(r record, class Class) bool {
	slot := tx.keys[0].slot
	at := location{page.Hash(r.key()), slot}
	if !tx.ks.slots[slot].reapableLocked(at) {
		return false
	}
	tx.keys = append(tx.keys, at)
	tx.reap(r.key(), at, r, class)
	return true
}

func (tx *Tx) expireDue(nowMillis int64) {
	ks := tx.ks
	d := ks.dbs[tx.db].Load()
	if d == nil || ks.follower.Load() || ks.passiveExpiry.Load() {
		return
	}
	var pacer pace.Pacer
	for slot := d.volatile.nextOccupied(0); slot < slots.Count; slot = d.volatile.nextOccupied(slot + 1) {
		for more := d.soonest[slot].Load() < nowMillis; more && !ks.stopping(); pacer.Steps(expiriesPerLock) {
			more = tx.expireSome(slots.Slot(slot), nowMillis)
		}
	}
	tx.expireDueFields(d, nowMillis)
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
		if t == nil || t.expiries.count == 0 || t.expiries.soonest() >= nowMillis {
			return false
		}
		if !tx.reapIfFree(t.expiries.at(0).record, ClassExpired) {
			return false
		}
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

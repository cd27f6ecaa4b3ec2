package keyspace

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/slots"
)

// upkeep is the expiry and eviction that a claim on whole slots owes. Scripts that
// follow one another leave their slot free too rarely for anybody else to do it.
// The fields are as they were when the claim began.
type upkeep struct{ usedBytes, changes int64 }

// keepUp reaps about twice what the transaction brought. It runs after the commit,
// so that no key vanishes under a script, and before the next one can claim the slot.
func (tx *Tx) keepUp(since *upkeep) {
	ks := tx.ks
	tx.claim.admitsReapers.Store(true)
	if ks.follower.Load() {
		return
	}
	if !ks.passiveExpiry.Load() {
		rounds := 1 + 2*(tx.changes-since.changes)/expiriesPerLock
		// The background job gets the first chance, since it delays no reply.
		overdue := time.Now().Add(-expiryInterval).UnixMilli()
		for _, slot := range tx.claimed {
			ks.expireOverdue(tx.db, slot, overdue, rounds)
		}
	}
	if tx.changes != since.changes {
		if used, limit := ks.UsedBytes(), ks.MaxBytes(); used > limit {
			ks.evict(2*max(0, used-since.usedBytes)+minEvictionShareBytes, limit)
		}
	}
}

// expireOverdue reaps keys and fields of a slot, each in at most so many holds of its lock.
func (ks *Keyspace) expireOverdue(db int, slot slots.Slot, overdueMillis, rounds int64) {
	d := ks.dbs[db].Load()
	if d == nil {
		return
	}
	overdue := func(soonest int64) bool { return soonest != NoExpiry && soonest < overdueMillis }
	keys, fields := overdue(d.soonest[slot].Load()), overdue(d.soonestField[slot].Load())
	if !keys && !fields {
		return
	}
	tx := ks.newReaper()
	defer tx.FlushCounts()
	tx.db = db
	var pacer pace.Pacer
	for ; rounds > 0 && (keys || fields); rounds-- {
		keys = keys && tx.expireSome(slot, overdueMillis)
		fields = fields && tx.expireSomeFields(slot)
		pacer.Steps(expiriesPerLock)
	}
}

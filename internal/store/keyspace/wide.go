package keyspace

import (
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

// This file has the operations on whole databases and slots. None touches a key:
// each moves pointers and leaves the freeing for later.

func (tx *Tx) startWideChange() {
	if !tx.HoldsEverything() {
		panic("keyspace: a change to whole databases without holding everything")
	}
	tx.Settle()
	tx.WillChangeMore()
}

// databaseJob frees a database that is no longer installed.
func (ks *Keyspace) databaseJob(kind lazyfree.Kind, d *database) lazyfree.Job {
	keys, size := d.keys.total()+d.hiddenKeys.Load(), d.sizeBytes.Load()
	return lazyfree.Job{
		Kind: kind, Objects: keys, Bytes: size, Effort: freeEffort(keys, size),
		Release: func() {
			// Somebody who found the database just before it left may be inside a table.
			ks.flushLocks()
			d.release(ks.store)
		},
	}
}

// Flush empties a database, hidden slots included, so no staged slot stays whole. Unless
// lazy is set, End frees the memory before it returns. The transaction must hold everything.
func (tx *Tx) Flush(db int, lazy bool) {
	ks := tx.ks
	tx.startWideChange()
	tx.CountChange()
	if ks.dbs[db].Load() == nil {
		return
	}
	if ks.Staging() != nil {
		tx.restage(slots.Set{}, func(s *Staging) { *s = Staging{Partial: s.Partial.Union(s.Whole)} })
	}
	ks.eachInterest(slots.Every(), func(in *interest) {
		if in.db == db && ks.recordLocked(db, in) != 0 {
			tx.signalLocked(in)
		}
	})
	job := ks.databaseJob(lazyfree.Database, ks.dbs[db].Swap(nil))
	tx.unflushed.Changes += job.Objects
	tx.garbage = append(tx.garbage, garbage{job, lazy})
	ks.notifyReplaced()
}

// SwapDatabases exchanges two databases. The transaction must hold everything.
func (tx *Tx) SwapDatabases(a, b int) {
	ks := tx.ks
	tx.startWideChange()
	tx.CountChange()
	if a == b {
		return
	}
	ks.eachInterest(slots.Every(), func(in *interest) {
		if (in.db == a || in.db == b) && ks.recordLocked(a, in)|ks.recordLocked(b, in) != 0 {
			tx.signalLocked(in)
		}
	})
	ks.dbs[a].Store(ks.dbs[b].Swap(ks.dbs[a].Load()))
	ks.notifyReplaced()
}

// DropSlots deletes the keys of some slots in all databases, hands their tables
// to the lazy-free worker, and returns how many keys there were. The slots are no longer
// staged. The caller logs the effect. The transaction must hold those slots whole, or everything.
func (tx *Tx) DropSlots(dropped slots.Set) int64 {
	ks := tx.ks
	tx.Settle()
	tx.WillChangeMore()
	ks.eachInterest(dropped, tx.signalLocked)
	var tables []*table
	job := lazyfree.Job{Kind: lazyfree.SlotTables}
	visible := false
	for slot := range dropped.All() {
		s := tx.enter(slot)
		if own := s.ownClaimLocked(tx.claim); !tx.HoldsEverything() && (own == nil || !own.whole) {
			panic("keyspace: dropping a slot that the transaction does not hold")
		}
		for db := range ks.dbs {
			if d := ks.dbs[db].Load(); d != nil && d.tables[slot] != nil {
				t := d.detachLocked(slot)
				tables = append(tables, t)
				job.Objects += int64(t.index.keys)
				job.Bytes += t.sizeBytes()
				visible = visible || !ks.hidden[slot]
			}
		}
		tx.leave(s)
	}
	tx.restage(dropped, func(s *Staging) { s.Partial, s.Whole = s.Partial.Minus(dropped), s.Whole.Minus(dropped) })
	job.Effort, job.Release = freeEffort(job.Objects, job.Bytes), func() { releaseTables(ks.store, tables) }
	tx.garbage = append(tx.garbage, garbage{job, true})
	tx.unflushed.Changes += job.Objects
	if visible {
		ks.notifyReplaced()
	}
	return job.Objects
}

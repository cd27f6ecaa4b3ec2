package keyspace

import "github.com/sluice/sluice/slots"

// Staging names the slots whose keys a move has brought, and that are not data yet. It is
// part of the data: only records in the change log alter it, and snapshots carry it. So
// whichever offset a node is at, it knows what its staged keys are worth.
type Staging struct {
	// Partial slots may lack keys, or pieces of them.
	Partial slots.Set
	// Whole slots are exactly as their owner had them at some moment.
	Whole slots.Set
}

// Has reports whether a slot is staged. s may be nil.
func (s *Staging) Has(slot slots.Slot) bool {
	return s != nil && (s.Partial.Has(slot) || s.Whole.Has(slot))
}

// Sets returns the partial and the whole slots. s may be nil.
func (s *Staging) Sets() (partial, whole slots.Set) {
	if s == nil {
		return partial, whole
	}
	return s.Partial, s.Whole
}

func (s Staging) orNil() *Staging {
	if s.Partial.IsEmpty() && s.Whole.IsEmpty() {
		return nil
	}
	return &s
}

// Staging returns the staged slots, or nil if there are none. It must not be changed.
func (ks *Keyspace) Staging() *Staging { return ks.staging.Load() }

// StagedBytes returns the part of UsedBytes that is in staged slots. The caller must hold no slot lock.
func (ks *Keyspace) StagedBytes() (sum int64) {
	partial, whole := ks.Staging().Sets()
	staged := partial.Union(whole)
	for slot := range staged.All() {
		_, sizeBytes := ks.SlotStats(slot)
		sum += sizeBytes
	}
	return sum
}

// Staging returns the slots that were staged at the view's point in time. v may be nil.
func (v *View) Staging() *Staging {
	if v == nil {
		return nil
	}
	return v.staging
}

// SetStaging says which of the dataset's slots are staged.
func (d *Dataset) SetStaging(staging Staging) { d.staging = staging.orNil() }

// Stage empties slots, and hides what they get from now on. Here and in the next two
// methods, the transaction must hold the slots whole, and the caller logs the step.
func (tx *Tx) Stage(set slots.Set) {
	tx.DropSlots(set)
	tx.restage(set, func(s *Staging) { s.Partial = s.Partial.Union(set) })
}

// MarkWhole records that staged slots have all of their keys.
func (tx *Tx) MarkWhole(set slots.Set) {
	tx.restage(set, func(s *Staging) { s.Partial, s.Whole = s.Partial.Minus(set), s.Whole.Union(set.Intersect(s.Partial)) })
}

// Publish turns the keys of whole staged slots into data. It leaves partial ones alone.
func (tx *Tx) Publish(set slots.Set) {
	tx.restage(set, func(s *Staging) { s.Whole = s.Whole.Minus(set) })
}

// restage applies a change to the staging of some slots. Other transactions may be doing
// the same for other slots.
func (tx *Tx) restage(set slots.Set, change func(*Staging)) {
	ks := tx.ks
	tx.WillChangeMore()
	for stored := false; !stored; {
		var next Staging
		before := ks.staging.Load()
		next.Partial, next.Whole = before.Sets()
		change(&next)
		stored = ks.staging.CompareAndSwap(before, next.orNil())
	}
	for slot := range set.All() {
		s := tx.enter(slot)
		ks.updateHiddenLocked(slot)
		tx.leave(s)
	}
}

// SetHidden hides these slots as well as the staged ones. It is for slots that the cluster
// has given to another shard, which data from an older file cannot know.
//
// Hidden keys are left out of DBSIZE, SCAN, KEYS and RANDOMKEY, and neither expire in the
// background nor are evicted.
func (ks *Keyspace) SetHidden(foreign slots.Set) {
	for i := range ks.slots {
		slot := slots.Slot(i)
		s := ks.lockSlot(slot)
		ks.foreign[slot] = foreign.Has(slot)
		ks.updateHiddenLocked(slot)
		s.mu.Unlock()
	}
}

func (ks *Keyspace) updateHiddenLocked(slot slots.Slot) {
	if hidden := ks.foreign[slot] || ks.Staging().Has(slot); hidden != ks.hidden[slot] {
		ks.hidden[slot] = hidden
		ks.republishLocked(slot)
	}
}

func (ks *Keyspace) republishLocked(slot slots.Slot) {
	for db := range ks.dbs {
		if d := ks.dbs[db].Load(); d != nil && d.tables[slot] != nil {
			d.publishLocked(slot, ks.hidden[slot])
		}
	}
}

package keyspace

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

// A view must have exactly the changes that are in the log. A long transaction that has
// changed keys, and not logged that yet, therefore does one of two things. Normally it
// blocks cuts, which costs nothing. If a cut is already waiting, it keeps an undo record
// instead, so the cut waits only for older transactions and holds nobody back.

// undo is what a transaction's keys were before it changed them.
type undo struct {
	// kept belongs to the transaction.
	kept map[databaseKey]struct{}
	// users counts the transaction, and the views that have yet to apply the originals.
	users atomic.Int32

	// mu guards originals, which only grows.
	mu        sync.Mutex
	originals []original
}

type databaseKey struct {
	db  int
	key string
}

type original struct {
	databaseKey
	at location
	// record is zero if the key did not exist.
	record                 record
	hidden, hasFieldExpiry bool
}

// openUndos are those of the transactions that are running.
type openUndos struct {
	mu  sync.Mutex
	all []*undo
}

// willChange precedes every change to a key, and every effect.
func (tx *Tx) willChange() {
	if !tx.changed {
		tx.firstChange()
	}
}

func (tx *Tx) firstChange() {
	if tx.mode == idle {
		panic("keyspace: a change outside a transaction")
	}
	tx.changed = true
	if tx.mode != claiming || !tx.writes || tx.ks.waitingCuts.Load() == 0 {
		tx.blockCuts()
		return
	}
	tx.undo = &undo{kept: map[databaseKey]struct{}{}}
	tx.undo.users.Store(1)
	undos := &tx.ks.undos
	undos.mu.Lock()
	undos.all = append(undos.all, tx.undo)
	undos.mu.Unlock()
}

// willChangeKey is willChange for a key whose present record, or zero, is r.
func (tx *Tx) willChangeKey(key []byte, at location, r record) {
	if tx.willChange(); tx.undo != nil {
		tx.keepOriginal(key, at, r)
	}
}

// WillChangeMore precedes a change that is not to one key, and so cannot be undone.
// A pause of writes that begins after this call waits for the transaction.
func (tx *Tx) WillChangeMore() {
	tx.willChange()
	tx.blockCuts()
}

// blockCuts waits out a cut in progress. A short transaction's locks block cuts by themselves.
func (tx *Tx) blockCuts() {
	for tx.mode == claiming && !tx.blocksCuts {
		tx.ks.cutBlockers.Add(1)
		if cut := tx.ks.everything.Load(); cut != nil && cut != tx.claim {
			tx.ks.cutBlockers.Add(-1)
			<-cut.ended()
		} else {
			tx.blocksCuts = true
		}
	}
}

func (tx *Tx) unblockCuts() {
	if tx.blocksCuts {
		tx.blocksCuts = false
		tx.ks.cutBlockers.Add(-1)
	}
}

// keepOriginal shares the record, so that the change is made to a copy.
func (tx *Tx) keepOriginal(key []byte, at location, r record) {
	u := tx.undo
	if _, kept := u.kept[databaseKey{tx.db, string(key)}]; kept {
		return
	}
	o := original{databaseKey: databaseKey{tx.db, string(key)}, at: at, record: r}
	u.kept[o.databaseKey] = struct{}{}
	if r != 0 {
		s := tx.enter(at.slot)
		r.retain()
		o.hidden, o.hasFieldExpiry = tx.ks.hidden[at.slot], tx.ks.tableLocked(tx.db, at.slot).timedHashes != nil
		tx.leave(s)
	}
	u.mu.Lock()
	u.originals = append(u.originals, o)
	u.mu.Unlock()
}

// endUndo makes the transaction's changes part of every later view.
func (tx *Tx) endUndo() {
	tx.blockCuts()
	u, undos := tx.undo, &tx.ks.undos
	undos.mu.Lock()
	undos.all = slices.DeleteFunc(undos.all, func(other *undo) bool { return other == u })
	undos.mu.Unlock()
	tx.undo = nil
	tx.garbage = append(tx.garbage, garbage{u.releaseJob(tx.ks.store), true})
}

// releaseJob ends one use of the undo record.
func (u *undo) releaseJob(store *value.Store) lazyfree.Job {
	return lazyfree.Job{Kind: lazyfree.View, Effort: lazyfree.InlineEffort + 1, Release: func() {
		if u.users.Add(-1) > 0 {
			return
		}
		var pacer pace.Pacer
		for _, o := range u.originals {
			if o.record != 0 {
				o.record.releaseWithValue(store, &pacer)
			}
			pacer.Step()
		}
	}}
}

// undoAtCut is the part of an undo record that existed at a cut.
type undoAtCut struct {
	*undo
	originals []original
}

// atCut must follow the capture of the tables. An original is kept before its key
// changes, so there is one for every unlogged change that was captured.
func (o *openUndos) atCut() (undos []undoAtCut) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, u := range o.all {
		u.users.Add(1)
		u.mu.Lock()
		undos = append(undos, undoAtCut{u, u.originals})
		u.mu.Unlock()
	}
	return undos
}

// revert takes the changes of running transactions out of the view.
func (v *View) revert(undos []undoAtCut, within slots.Set) {
	if len(undos) == 0 {
		return
	}
	var pacer pace.Pacer
	for _, u := range undos {
		for i := range u.originals {
			if o := &u.originals[i]; within.Has(o.at.slot) {
				v.restore(o, &pacer)
			}
			pacer.Step()
		}
		v.ks.free.Free(u.releaseJob(v.ks.store))
	}
	for i := range v.Databases {
		d := &v.Databases[i]
		for j := range d.Tables {
			if d.Tables[j].Keys == 0 {
				d.Tables[j].Release()
			}
		}
		d.Tables = slices.DeleteFunc(d.Tables, func(t FrozenTable) bool { return t.Keys == 0 })
	}
	v.Databases = slices.DeleteFunc(v.Databases, func(d FrozenDatabase) bool { return d.Keys == 0 })
}

// restore leaves the sizes alone, which are estimates: the transaction may be editing its value.
func (v *View) restore(o *original, pacer *pace.Pacer) {
	owner := page.Owner{Arena: v.ks.store.Arena()}
	d, t := v.ensureTable(o, &owner)
	count := func(r record, change int64) {
		t.Keys, d.Keys = t.Keys+change, d.Keys+change
		if r.volatile() {
			d.Volatile += change
		}
	}
	if changed := t.index.find(o.at.hash, []byte(o.key)); changed != 0 {
		count(changed, -1)
		t.index.remove(&owner, o.at.hash, changed)
		changed.releaseWithValue(v.ks.store, pacer)
	}
	if o.record != 0 {
		count(o.record, 1)
		o.record.retain()
		t.index.insert(&owner, o.at.hash, o.record)
		v.hasFieldExpiry = v.hasFieldExpiry || o.hasFieldExpiry
	}
}

func (v *View) ensureTable(o *original, owner *page.Owner) (*FrozenDatabase, *FrozenTable) {
	i, found := slices.BinarySearchFunc(v.Databases, o.db, compareNumber)
	if !found {
		v.Databases = slices.Insert(v.Databases, i, FrozenDatabase{Number: o.db})
	}
	d := &v.Databases[i]
	j, found := slices.BinarySearchFunc(d.Tables, o.at.slot, func(t FrozenTable, slot slots.Slot) int { return cmp.Compare(t.Slot, slot) })
	if !found {
		d.Tables = slices.Insert(d.Tables, j, FrozenTable{Slot: o.at.slot, Hidden: o.hidden, store: v.ks.store})
		d.Tables[j].index.buckets.Push(owner, 0)
	}
	return d, &d.Tables[j]
}

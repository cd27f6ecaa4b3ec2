package keyspace

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

// ErrTooManyViews means that a transaction needed a view while all were in use.
var ErrTooManyViews = errors.New("too many frozen views of the keyspace are open")

// View is the keyspace, or some of its slots, at one point in time. It is read
// with no lock, and costs memory only for what has changed since.
type View struct {
	// Databases lists those that have keys, in order.
	Databases []FrozenDatabase

	libraries      *Libraries
	staging        *Staging
	ks             *Keyspace
	ctx            context.Context
	hasFieldExpiry bool
}

// FrozenDatabase is one database in a View.
type FrozenDatabase struct {
	Number                    int
	Keys, Volatile, SizeBytes int64
	// Tables lists the slots that have keys, in order. Different goroutines may
	// read and release different tables.
	Tables []FrozenTable
}

func compareNumber(d FrozenDatabase, number int) int { return cmp.Compare(d.Number, number) }

// FrozenTable is one slot of one database in a View.
type FrozenTable struct {
	Slot slots.Slot
	// Hidden says that clients could not see the slot.
	Hidden          bool
	Keys, SizeBytes int64

	index index
	store *value.Store
}

// Freeze takes a view of some slots. atCut, if not nil, runs at the view's point
// in time: every change in the view is in the change log, and no other is. It
// must be brief, since nothing else runs meanwhile.
//
// Freeze waits for the long transactions that already have unlogged changes, and
// holds up no others. The caller must not be in a transaction itself.
func (ks *Keyspace) Freeze(ctx context.Context, within slots.Set, atCut func()) (*View, error) {
	select {
	case ks.viewPermits <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-ks.stop:
		return nil, ErrStopped
	}
	view := ks.prepareView(within)
	view.rehearse(within)
	cut := new(claim)
	if err := ks.awaitCut(ctx, cut); err != nil {
		<-ks.viewPermits
		return nil, err
	}
	view.capture(within)
	undos := ks.undos.atCut()
	ks.cuts.Add(1)
	if atCut != nil {
		atCut()
	}
	ks.everything.Store(nil)
	cut.end()
	view.revert(undos, within)
	return view, nil
}

func (ks *Keyspace) awaitCut(ctx context.Context, cut *claim) error {
	try := func() bool { return ks.claimEverything(cut, func() bool { return ks.cutBlockers.Load() == 0 }) }
	if try() {
		return nil
	}
	ks.waitingCuts.Add(1)
	defer ks.waitingCuts.Add(-1)
	return ks.pollUntil(ctx, try)
}

// PrepareCut waits for the long transactions that Freeze would wait for. Until end is called,
// which the caller does after an error too, new ones keep undo records, so Freeze is quick.
func (ks *Keyspace) PrepareCut(ctx context.Context) (end func(), err error) {
	ks.waitingCuts.Add(1)
	end = sync.OnceFunc(func() { ks.waitingCuts.Add(-1) })
	return end, ks.pollUntil(ctx, func() bool { return ks.cutBlockers.Load() == 0 })
}

// Freeze takes a view of all slots for a command, whether or not it runs inside a
// transaction. One that does is extended to all keys.
func (tx *Tx) Freeze(ctx context.Context) (*View, error) {
	ks := tx.ks
	if tx.mode == idle {
		return ks.Freeze(ctx, slots.Every(), tx.SeeWholeLog)
	}
	if err := tx.ReachEverything(); err != nil {
		return nil, err
	}
	select {
	case ks.viewPermits <- struct{}{}:
	default:
		return nil, ErrTooManyViews
	}
	tx.Settle()
	tx.SeeWholeLog()
	view := ks.prepareView(slots.Every())
	view.capture(slots.Every())
	return view, nil
}

// prepareView allocates ahead of the cut, to keep the cut short.
func (ks *Keyspace) prepareView(within slots.Set) *View {
	view := &View{ks: ks, ctx: ks.guard.views.Load().ctx}
	for number := range ks.dbs {
		if d := ks.dbs[number].Load(); d != nil {
			tables := make([]FrozenTable, 0, min(int64(within.Len()), d.keys.total()+d.hiddenKeys.Load()))
			view.Databases = append(view.Databases, FrozenDatabase{Number: number, Tables: tables})
		}
	}
	return view
}

// rehearse touches the memory that capture will. Page faults and cache misses are
// most of a cut that has not been rehearsed.
func (v *View) rehearse(within slots.Set) {
	var pacer pace.Pacer
	for _, frozen := range v.Databases {
		d, room := v.ks.dbs[frozen.Number].Load(), frozen.Tables[:cap(frozen.Tables)]
		if d == nil {
			continue
		}
		for slot := range d.occupied.all() {
			if !within.Has(slot) {
				continue
			}
			if len(room) == 0 {
				break
			}
			s := v.ks.lockSlot(slot)
			if t := v.ks.tableLocked(frozen.Number, slot); t != nil {
				t.index.buckets.Touch()
				room[0].SizeBytes, room = t.sizeBytes(), room[1:]
			}
			s.mu.Unlock()
			pacer.Step()
		}
	}
}

func (v *View) capture(within slots.Set) {
	ks := v.ks
	prepared := v.Databases
	v.Databases, v.libraries = make([]FrozenDatabase, 0, len(prepared)), ks.Libraries()
	v.staging = ks.Staging()
	for number := range ks.dbs {
		d := ks.dbs[number].Load()
		if d == nil {
			continue
		}
		frozen := FrozenDatabase{Number: number}
		// A database that is newer than the preparation has no room ready.
		if i, found := slices.BinarySearchFunc(prepared, number, compareNumber); found {
			frozen = prepared[i]
		}
		for slot := range d.occupied.all() {
			if !within.Has(slot) {
				continue
			}
			s := ks.lockSlot(slot)
			if t := d.tables[slot]; t != nil && t.index.keys > 0 {
				frozen.Tables = append(frozen.Tables, FrozenTable{
					Slot: slot, Hidden: ks.hidden[slot], Keys: int64(t.index.keys), SizeBytes: t.sizeBytes(),
					index: t.index.clone(), store: ks.store,
				})
				v.hasFieldExpiry = v.hasFieldExpiry || t.timedHashes != nil
				frozen.Keys += int64(t.index.keys)
				frozen.Volatile += int64(t.expiries.count)
				frozen.SizeBytes += t.sizeBytes()
			}
			s.mu.Unlock()
		}
		if frozen.Keys > 0 {
			v.Databases = append(v.Databases, frozen)
		}
	}
}

// All yields the table's entries, expired ones too but no drafts, and paces itself.
// The Entry is reused, but what it borrows lasts until the table is released.
func (t *FrozenTable) All() iter.Seq[*Entry] { return t.entries(false) }

// WithDrafts is All for a copy to which the change log will be applied.
func (t *FrozenTable) WithDrafts() iter.Seq[*Entry] { return t.entries(true) }

func (t *FrozenTable) entries(withDrafts bool) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) { t.walk(new(Entry), withDrafts, yield) }
}

// walk fills entry with each key in turn, and reports whether it came to the end.
func (t *FrozenTable) walk(entry *Entry, withDrafts bool, yield func(*Entry) bool) bool {
	var pacer pace.Pacer
	for bucket := range t.index.buckets.Len() {
		links := linksOf(t.index.buckets.Get(bucket))
		warm(links)
		for _, l := range links {
			if l == 0 || !withDrafts && IsDraft(l.record().key()) {
				continue
			}
			if entry.fill(t.store, l.record()); !yield(entry) {
				return false
			}
		}
		pacer.Steps(len(links))
	}
	return true
}

// All yields the entries of all tables, as FrozenTable.All does.
func (d *FrozenDatabase) All() iter.Seq2[*FrozenTable, *Entry] {
	return func(yield func(*FrozenTable, *Entry) bool) {
		var pacer pace.Pacer
		var entry Entry
		for i := range d.Tables {
			t := &d.Tables[i]
			if !t.walk(&entry, false, func(e *Entry) bool { return yield(t, e) }) {
				return
			}
			pacer.Steps(int(t.Keys))
		}
	}
}

// Release lets go of a table ahead of the view's Close, so that writers stop
// copying its pages. It frees on the caller's goroutine, which can take long.
func (t *FrozenTable) Release() {
	var pacer pace.Pacer
	t.index.release(t.store, &pacer)
}

// Close hands what is left of the view to the lazy-free worker. Closing again
// does nothing.
func (v *View) Close() {
	ks, databases := v.ks, v.Databases
	if ks == nil {
		return
	}
	v.ks, v.Databases = nil, nil
	var effort int64
	for _, d := range databases {
		effort += freeEffort(d.Keys, d.SizeBytes)
	}
	ks.free.Free(lazyfree.Job{Kind: lazyfree.View, Effort: effort, Release: func() {
		var pacer pace.Pacer
		for _, d := range databases {
			for i := range d.Tables {
				d.Tables[i].index.release(ks.store, &pacer)
				pacer.Step()
			}
		}
		<-ks.viewPermits
	}})
}

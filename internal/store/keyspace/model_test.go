package keyspace

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

type modelKey struct {
	db   int
	name string
}

// modelEntry is a string if fields is nil. Entries are replaced, never changed.
type modelEntry struct {
	text      string
	fields    map[string]string
	expiresAt int64
}

func (e modelEntry) equal(other modelEntry) bool {
	return e.text == other.text && e.expiresAt == other.expiresAt && maps.Equal(e.fields, other.fields)
}

func entryModel(e *Entry) modelEntry {
	m := modelEntry{expiresAt: e.ExpiresAt}
	if e.Value.Kind() == value.KindString {
		m.text = string(e.Value.Text().Bytes())
		return m
	}
	m.fields = map[string]string{}
	for field, data := range e.Value.Hash().All() {
		m.fields[string(field)] = string(data)
	}
	return m
}

type model map[modelKey]modelEntry

func viewModel(view *View) model {
	m := model{}
	for _, d := range view.Databases {
		for _, e := range d.All() {
			m[modelKey{d.Number, string(e.Key)}] = entryModel(e)
		}
	}
	return m
}

// modelRun drives a keyspace and a plain map with the same random operations.
type modelRun struct {
	*fixture
	random *rand.Rand
	want   model
	// Each open view is read by a goroutine while the writes go on.
	views []openView
}

type openView struct {
	view *View
	want model
	read chan model
}

func (r *modelRun) randomKey() modelKey {
	// Most keys share a slot, so that its table splits and merges.
	name := fmt.Sprintf("{tag}%d", r.random.IntN(1500))
	switch r.random.IntN(20) {
	case 0:
		name = fmt.Sprint(r.random.IntN(50))
	case 1:
		name = strings.Repeat("long", 80) + fmt.Sprint(r.random.IntN(5))
	}
	return modelKey{r.random.IntN(8) / 7, name}
}

func (r *modelRun) randomText() string {
	return strings.Repeat(string(rune('a'+r.random.IntN(26))), r.random.IntN(1<<r.random.IntN(10)))
}

func (r *modelRun) randomExpiry() int64 {
	if r.random.IntN(2) == 0 {
		return NoExpiry
	}
	return time.Now().Add(time.Hour).UnixMilli() + r.random.Int64N(1e6)
}

func (r *modelRun) changeKey(deleting bool) {
	k, other := r.randomKey(), r.randomKey()
	other.db = k.db
	key := []byte(k.name)
	tx := r.begin(&Scope{Keys: keysOf(k.name, other.name), Writes: true, Long: r.random.IntN(8) == 0})
	defer tx.End()
	tx.Select(k.db)
	old, exists := r.want[k]
	if e := tx.Peek(key); e.Exists() != exists || exists && !entryModel(&e).equal(old) {
		r.t.Fatalf("%v is %+v, want %+v", k, entryModel(&e), old)
	}
	if r.random.IntN(8) == 0 {
		tx.Long()
	}
	switch choice := r.random.IntN(8); {
	case deleting && choice > 0 || choice == 0:
		tx.Delete(key, Deletion(r.random.IntN(4)))
		delete(r.want, k)
	case choice <= 2:
		r.want[k] = modelEntry{text: r.randomText(), expiresAt: r.randomExpiry()}
		tx.Put(key, r.store.NewText([]byte(r.want[k].text)), r.want[k].expiresAt)
	case choice == 3 && exists:
		old.expiresAt = r.randomExpiry()
		tx.SetExpiry(key, old.expiresAt)
		r.want[k] = old
	case choice == 4 && exists && other != k:
		source := tx.Use(key)
		tx.Put([]byte(other.name), source.Clone(), KeepExpiry)
		old.expiresAt = r.want[other].expiresAt
		r.want[other] = old
	case exists && old.fields == nil:
		suffix := r.randomText()
		tx.Edit(key).Text().Append([]byte(suffix))
		old.text += suffix
		r.want[k] = old
	default:
		r.changeFields(editHash(tx, key), k, old)
	}
}

func (r *modelRun) changeFields(hash *value.Hash, k modelKey, old modelEntry) {
	old.fields = maps.Collect(maps.All(old.fields))
	for range r.random.IntN(1 << r.random.IntN(8)) {
		if field := fmt.Sprint(r.random.IntN(100)); r.random.IntN(3) == 0 {
			hash.Remove([]byte(field))
			delete(old.fields, field)
		} else {
			old.fields[field] = r.randomText()
			hash.Put([]byte(field), []byte(old.fields[field]))
		}
	}
	if r.want[k] = old; len(old.fields) == 0 {
		delete(r.want, k)
	}
}

func (r *modelRun) changeWide() {
	tx := r.begin(&Scope{Everything: true, Writes: true})
	defer tx.End()
	switch r.random.IntN(3) {
	case 0:
		tx.Flush(1, r.random.IntN(2) == 0)
		maps.DeleteFunc(r.want, func(k modelKey, _ modelEntry) bool { return k.db == 1 })
	case 1:
		tx.SwapDatabases(0, 1)
		swapped := model{}
		for k, e := range r.want {
			swapped[modelKey{1 - k.db, k.name}] = e
		}
		r.want = swapped
	case 2:
		dropped := slots.SetOf(slots.Range{First: 0, Last: slots.Slot(r.random.IntN(slots.Count))})
		tx.DropSlots(dropped)
		maps.DeleteFunc(r.want, func(k modelKey, _ modelEntry) bool { return dropped.Has(slots.ForKey([]byte(k.name))) })
	}
}

func (r *modelRun) openView() {
	view, err := r.Freeze(r.t.Context(), slots.Every(), nil)
	if err != nil {
		r.t.Fatal(err)
	}
	open := openView{view, maps.Clone(r.want), make(chan model, 1)}
	go func() { open.read <- viewModel(view) }()
	r.views = append(r.views, open)
}

func (r *modelRun) closeView(i int) {
	open := r.views[i]
	r.views = append(r.views[:i], r.views[i+1:]...)
	for _, got := range []model{<-open.read, viewModel(open.view)} {
		if !maps.EqualFunc(got, open.want, modelEntry.equal) {
			r.t.Fatalf("a view has %d keys where its model has %d, or they differ", len(got), len(open.want))
		}
	}
	open.view.Close()
}

func (r *modelRun) checkTotals() {
	tx := r.NewTx()
	for db := range 2 {
		var keys, volatile int64
		for k, e := range r.want {
			if k.db == db {
				keys++
				volatile += min(1, e.expiresAt)
			}
		}
		tx.Select(db)
		var scanned int64
		visit := func(key []byte, _ value.Kind) {
			if _, ok := r.want[modelKey{db, string(key)}]; ok {
				scanned++
			}
		}
		for cursor := tx.Scan(0, 7, visit); cursor != 0; {
			cursor = tx.Scan(cursor, 1+r.random.IntN(500), visit)
		}
		if stats := r.DatabaseStats(db); stats.Keys != keys || stats.Volatile != volatile || scanned != keys {
			r.t.Fatalf("database %d: %+v and %d scanned, want %d keys of which %d volatile", db, stats, scanned, keys, volatile)
		}
	}
	r.checkExpiryHeaps()
}

func (r *modelRun) checkExpiryHeaps() {
	slot := slots.ForKey([]byte("tag"))
	r.lockSlot(slot)
	defer r.slots[slot].mu.Unlock()
	if t := r.tableLocked(0, slot); t != nil {
		for i := range t.expiries.count {
			item := t.expiries.at(i)
			if int(*item.record.heapPlace()) != i || item.record.expiresAt() != item.expiresAt || t.expiries.at(max(0, i-1)/heapArity).expiresAt > item.expiresAt {
				r.t.Fatalf("the expiry heap is broken at %d", i)
			}
		}
	}
}

func TestKeyspaceMatchesAPlainModelWithViewsOpen(t *testing.T) {
	steps := 40_000
	if testing.Short() {
		steps = 12_000
	}
	for seed, options := range [][]string{
		nil,
		{"--value-page-size", "16", "--hash-max-listpack-entries", "2"},
		{"--value-page-size", "256", "--lazyfree-lazy-user-del", "no", "--lazyfree-lazy-server-del", "no"},
	} {
		t.Run(fmt.Sprintf("seed %d", seed), func(t *testing.T) {
			r := &modelRun{fixture: newFixture(t, options...), random: rand.New(rand.NewPCG(uint64(seed), 0)), want: model{}}
			for step := range steps {
				r.changeKey(step%12_000 >= 6000)
				switch n := r.random.IntN(4000); {
				case n == 0:
					r.changeWide()
				case n < 3:
					r.Compact()
				case n < 8:
					r.checkTotals()
				case n < 18 && len(r.views) < 4:
					r.openView()
				case n < 30 && len(r.views) > 0:
					r.closeView(r.random.IntN(len(r.views)))
				}
			}
			for r.openView(); len(r.views) > 0; {
				r.closeView(0)
			}
			r.checkTotals()
			r.Stop() // the arena counts a block twice while compaction moves it
			// Copies share pages, so each of them counts more than the arena holds.
			if r.drain(); r.UsedBytes() < r.store.Arena().Stats().UsedBytes {
				t.Errorf("the keys account for %d of %d bytes", r.UsedBytes(), r.store.Arena().Stats().UsedBytes)
			}
			for k := range r.want {
				tx := r.writing(k.name)
				tx.Select(k.db)
				tx.Delete([]byte(k.name), Unlink)
				tx.End()
			}
			if r.UsedBytes() != 0 {
				t.Errorf("no keys account for %d bytes", r.UsedBytes())
			}
		})
	}
}

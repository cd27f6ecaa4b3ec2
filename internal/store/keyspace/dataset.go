package keyspace

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

// Dataset is a set of databases that is filled beside the live ones, out of
// sight. It ends in Keyspace.Swap or in Discard.
type Dataset struct {
	ks        *Keyspace
	dbs       []atomic.Pointer[database]
	locks     [slots.Count]sync.Mutex
	libraries []string
	staging   *Staging
	sizeBytes atomic.Int64
}

// NewDataset returns an empty dataset.
func (ks *Keyspace) NewDataset() *Dataset {
	return &Dataset{ks: ks, dbs: make([]atomic.Pointer[database], len(ks.dbs))}
}

// Store returns the maker of values for Put.
func (d *Dataset) Store() *value.Store { return d.ks.store }

// Put adds a key, and takes v over even if it fails. An empty collection is
// skipped. Any number of goroutines may call Put at once.
func (d *Dataset) Put(db int, key []byte, v value.Value, expiresAt int64, access Access) error {
	if db < 0 || db >= len(d.dbs) {
		d.ks.Discard(v)
		return fmt.Errorf("key %.100q is in database %d, but this server has only %d", key, db, len(d.dbs))
	}
	if v.Vanishes() {
		v.Release()
		return nil
	}
	store, at := d.ks.store, locate(key)
	var word [8]byte
	var c contents
	c.fill(store, key, &v, expiresAt, &word)
	stamp := d.ks.stampOf(access)

	d.locks[at.slot].Lock()
	t := ensureDatabase(&d.dbs[db]).ensureTableLocked(store, at.slot)
	duplicate := t.index.find(at.hash, key) != 0
	if !duplicate {
		before := t.sizeBytes()
		t.write(store, at.hash, 0, &c, stamp)
		d.count(t.sizeBytes() - before)
	}
	d.locks[at.slot].Unlock()

	if duplicate {
		d.ks.Discard(v)
		return fmt.Errorf("key %.100q appears twice in database %d", key, db)
	}
	return nil
}

func (d *Dataset) count(sizeBytes int64) {
	d.sizeBytes.Add(sizeBytes)
	d.ks.loadingBytes.Add(sizeBytes)
}

// Discard gives the dataset to the lazy-free worker. After Swap it does nothing.
func (d *Dataset) Discard() {
	for i := range d.dbs {
		if db := d.dbs[i].Swap(nil); db != nil {
			db.publishAll()
			d.ks.free.Free(d.ks.databaseJob(lazyfree.ReplacedData, db))
		}
	}
	d.count(-d.sizeBytes.Load())
}

// publishAll computes the totals of a database that nobody else can reach.
func (d *database) publishAll() {
	for slot := range d.occupied.all() {
		d.publishLocked(slot, false)
	}
}

// Swap replaces all data by the dataset's, in one step. atCut, if not nil, runs
// in that step and must be brief. The old data goes to the lazy-free worker or,
// unless replica-lazy-flush is on, is freed before Swap returns. Nothing is
// logged. On an error the dataset is still the caller's.
func (ks *Keyspace) Swap(ctx context.Context, dataset *Dataset, atCut func()) error {
	for i := range dataset.dbs {
		if d := dataset.dbs[i].Load(); d != nil {
			d.publishAll()
		}
	}
	tx := ks.NewTx()
	if err := tx.Begin(ctx, &Scope{Everything: true}); err != nil {
		return err
	}
	defer tx.End()
	tx.WillChangeMore()
	ks.eachInterest(slots.Every(), tx.signalLocked)
	for i := range ks.dbs {
		if old := ks.dbs[i].Swap(dataset.dbs[i].Swap(nil)); old != nil {
			tx.garbage = append(tx.garbage, garbage{ks.databaseJob(lazyfree.ReplacedData, old), ks.config.Get().ReplicaLazyFlush})
		}
	}
	dataset.count(-dataset.sizeBytes.Load())
	ks.staging.Store(dataset.staging)
	for slot := range ks.slots {
		s := ks.lockSlot(slots.Slot(slot))
		ks.hidden[slot] = false // as the dataset's totals have it
		ks.updateHiddenLocked(slots.Slot(slot))
		s.mu.Unlock()
	}
	libraries := dataset.libraries
	ks.libraries.Store(&Libraries{func() []string { return libraries }})
	ks.notifyReplaced()
	if atCut != nil {
		atCut()
	}
	return nil
}

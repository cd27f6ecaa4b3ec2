package keyspace

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/slots"
)

func TestWorkOnAllSlotsLocksOnlyThoseInUse(t *testing.T) {
	f := newFixture(t)
	f.set("key", "x", NoExpiry)
	var watch Watch
	watcher := f.begin(&Scope{Keys: keysOf("watched")})
	watcher.Watch(&watch, []byte("watched"))
	watcher.End()
	defer watcher.Unwatch(&watch)

	// Nobody knows of these holders, so any pass over all the locks would hang.
	inUse := []slots.Slot{slots.ForKey([]byte("key")), slots.ForKey([]byte("watched"))}
	for slot := range slots.Every().All() {
		if !slices.Contains(inUse, slot) {
			f.slots[slot].mu.mutex.Lock()
			defer f.slots[slot].mu.Unlock()
		}
	}
	var isDone atomic.Bool
	go func() {
		f.freeze().Close()
		tx := f.begin(&Scope{Everything: true})
		tx.SwapDatabases(0, 1)
		tx.Flush(1, false)
		tx.End()
		isDone.Store(true)
	}()
	f.eventually("a view, a swap and a flush have ended", isDone.Load)
}

func TestHoldingEverythingExcludesShortTransactions(t *testing.T) {
	f := newFixture(t)
	var running atomic.Int64
	var isDone atomic.Bool
	var clients sync.WaitGroup
	for _, key := range []string{"a", "b", "c"} {
		clients.Go(func() {
			for !isDone.Load() {
				tx := f.writing(key)
				running.Add(1)
				setIn(tx, key, "x", NoExpiry)
				running.Add(-1)
				tx.End()
			}
		})
	}
	// Each flush is followed by a pass over the locks of its own, which races with the next claim's.
	for range 5000 {
		tx := f.begin(&Scope{Everything: true})
		tx.Flush(0, true)
		if n := running.Load(); n != 0 {
			t.Errorf("%d short transactions ran beside one that held everything", n)
		}
		tx.End()
	}
	isDone.Store(true)
	clients.Wait()
}

func TestAReleasedDatabaseIsAsGoodAsNew(t *testing.T) {
	f, d := newFixture(t), new(database)
	for i, key := range []string{"lasting", "volatile", "hidden", string(NewDraftName(7))} {
		at, v := locate([]byte(key)), f.store.NewText([]byte("x"))
		var c contents
		c.fill(f.store, []byte(key), &v, int64(i%2)*time.Now().UnixMilli(), new([8]byte))
		d.ensureTableLocked(f.store, at.slot).write(f.store, at.hash, 0, &c, 0)
		d.publishLocked(at.slot, key == "hidden")
	}
	d.release(f.store)
	if reuses := d.reuses.Swap(0); reuses != 1 {
		t.Errorf("it counts %d reuses", reuses)
	}
	if *d != (database{}) {
		t.Error("something is left in it")
	}
}

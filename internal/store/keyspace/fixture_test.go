package keyspace

import (
	"bytes"
	"context"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
)

// memoryJournal keeps the log in memory, and never settles.
type memoryJournal struct {
	mu  sync.Mutex
	log bytes.Buffer
	// onDelivery, if set, runs whenever a writer waits between the pieces of a big value.
	onDelivery func()
}

func (j *memoryJournal) Enabled() bool  { return true }
func (j *memoryJournal) Settled() int64 { return 0 }

func (j *memoryJournal) AwaitDelivery(int64, time.Duration) bool {
	if j.onDelivery != nil {
		j.onDelivery()
	}
	return true
}

func (j *memoryJournal) Append(_, _ int, effects []byte) int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.log.Write(effects)
	return int64(j.log.Len())
}

func (j *memoryJournal) Adopt(firstDB, lastDB int, effects []byte) int64 {
	return j.Append(firstDB, lastDB, effects)
}

func (j *memoryJournal) End() int64 { return j.Append(0, 0, nil) }

func (j *memoryJournal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.log.String()
}

type fixture struct {
	*Keyspace
	t   testing.TB
	log *memoryJournal
}

// newFixture returns a keyspace that is checked for leaks when the test ends.
func newFixture(t testing.TB, options ...string) *fixture {
	settings, _, err := config.Load(config.Sources{Args: options})
	if err != nil {
		t.Fatal(err)
	}
	free := lazyfree.Start()
	f := &fixture{New(config.NewLive(settings), free), t, &memoryJournal{}}
	f.SetJournal(f.log)
	t.Cleanup(func() {
		if !t.Failed() {
			if leak := f.emptyAndMeasure(); leak != 0 || f.interests.Load() != 0 {
				t.Errorf("leaked %d bytes and %d interests", leak, f.interests.Load())
			}
		}
		f.Stop()
		free.Stop()
		f.Close()
	})
	return f
}

// emptyAndMeasure flushes everything and returns the arena bytes still in use.
func (f *fixture) emptyAndMeasure() int64 {
	tx := f.begin(&Scope{Everything: true})
	for db := range f.Databases() {
		tx.Flush(db, true)
	}
	tx.End()
	f.drain()
	return f.store.Arena().Stats().UsedBytes
}

func (f *fixture) drain() {
	if err := f.free.DrainFree(context.Background()); err != nil {
		f.t.Fatal(err)
	}
}

// patience is how long a test waits for what should happen at once.
const patience = 30 * time.Second

func (f *fixture) begin(scope *Scope) *Tx {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	tx := f.NewTx()
	if err := tx.Begin(ctx, scope); err != nil {
		panic(err)
	}
	return tx
}

func keysOf(keys ...string) [][]byte {
	var converted [][]byte
	for _, key := range keys {
		converted = append(converted, []byte(key))
	}
	return converted
}

func (f *fixture) writing(keys ...string) *Tx {
	return f.begin(&Scope{Keys: keysOf(keys...), Writes: true})
}

func (f *fixture) set(key, text string, expiresAt int64) {
	tx := f.writing(key)
	defer tx.End()
	setIn(tx, key, text, expiresAt)
}

func setIn(tx *Tx, key, text string, expiresAt int64) {
	tx.Put([]byte(key), tx.ks.store.NewText([]byte(text)), expiresAt)
	tx.Changed([]byte(key), ClassString, "set")
	tx.Effect("SET", 2).String(key).String(text)
}

func (f *fixture) get(key string) string {
	tx := f.begin(&Scope{Keys: keysOf(key)})
	defer tx.End()
	v := tx.Get([]byte(key))
	return string(v.Text().Bytes())
}

func (f *fixture) delete(key string, why Deletion) {
	tx := f.writing(key)
	defer tx.End()
	tx.Delete([]byte(key), why)
}

func editHash(tx *Tx, key []byte) *value.Hash {
	v := tx.Edit(key)
	if !v.Exists() {
		tx.Create(key, v, value.KindHash)
	}
	return v.Hash()
}

// blocks reports whether Begin has to wait for the scope.
func (f *fixture) blocks(scope *Scope) bool {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	tx := f.NewTx()
	defer tx.End()
	return tx.Begin(ended, scope) != nil
}

func (f *fixture) eventually(what string, holds func() bool) {
	f.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// MakeRoom is that of a heavy writer.
func (f *fixture) MakeRoom(wantBytes int64) bool {
	return f.HasRoom(wantBytes) || f.makeRoom(wantBytes, true)
}

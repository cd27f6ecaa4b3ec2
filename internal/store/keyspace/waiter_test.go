package keyspace

import (
	"testing"

	"github.com/sluice/sluice/internal/store/value"
)

func TestOnlyTheReadersThatAStreamCanServeAreWoken(t *testing.T) {
	f, key := newFixture(t), []byte("s")
	change := func(edit func(*value.Stream)) {
		tx := f.writing("s")
		defer tx.End()
		stream := tx.ks.store.New(value.KindStream)
		if old := tx.Peek(key).Value; old.Exists() {
			stream.Release()
			stream = old.Clone()
		}
		edit(stream.Stream())
		tx.Put(key, stream, NoExpiry)
		tx.signal(key, tx.held(key))
	}
	first := value.StreamID{Millis: 1}
	change(func(s *value.Stream) {
		s.AddGroup([]byte("served"), first, 1)
		s.AddGroup([]byte("behind"), value.StreamID{}, 0)
	})
	needs := []StreamNeed{{Group: "served", Grouped: true}, {After: first}, {Group: "served", Grouped: true}, {Group: "behind", Grouped: true}}
	var waiters []*Waiter
	for _, need := range needs {
		tx := f.writing("s")
		w := tx.Enqueue(value.KindStream, keysOf("s"), need)
		tx.End()
		defer f.NewTx().Dequeue(w)
		waiters = append(waiters, w)
	}
	change(func(s *value.Stream) { s.Append(first, keysOf("field", "value")) })
	for i, w := range waiters {
		if woken := len(w.Woken()) > 0; woken != (i == 3) {
			t.Errorf("the reader that needs %+v: woken %t", needs[i], woken)
		}
	}
}

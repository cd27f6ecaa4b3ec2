package keyspace

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/sluice/sluice/slots"
)

type takenView struct {
	model
	keys, volatile, offset int64
}

// waitingCut starts a cut behind a long transaction. release ends that, and returns the view.
func (f *fixture) waitingCut() (release func() takenView) {
	blocker := f.begin(&Scope{Keys: keysOf("blocker"), Writes: true, Long: true})
	blocker.WillChangeMore()
	taken := make(chan takenView, 1)
	go func() {
		var got takenView
		view, err := f.Freeze(f.t.Context(), slots.Every(), func() { got.offset = f.log.End() })
		if err == nil {
			got.model = viewModel(view)
			for _, d := range view.Databases {
				got.keys, got.volatile = got.keys+d.Keys, got.volatile+d.Volatile
			}
			view.Close()
		}
		taken <- got
	}()
	f.eventually("the cut is waiting", func() bool { return f.waitingCuts.Load() > 0 })
	return func() takenView {
		blocker.End()
		return <-taken
	}
}

func (f *fixture) contents() model {
	view, err := f.Freeze(f.t.Context(), slots.Every(), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	defer view.Close()
	return viewModel(view)
}

func TestACutSeesALaterTransactionsKeysAsTheyWere(t *testing.T) {
	const farFuture = 1 << 50
	f := newFixture(t)
	f.set("changed", "old", farFuture)
	f.set("alone in its slot", "old", NoExpiry)
	tx := f.writing("hash")
	for i := range 2000 {
		editHash(tx, []byte("hash")).Put(fmt.Append(nil, i), []byte("old"))
	}
	tx.End()
	before, logged := f.contents(), f.log.End()

	release := f.waitingCut()
	tx = f.begin(&Scope{Keys: keysOf("changed", "alone in its slot", "hash", "new"), Writes: true, MayRunLong: true})
	setIn(tx, "changed", "first", NoExpiry)
	setIn(tx, "changed", "second", NoExpiry)
	setIn(tx, "new", "new", NoExpiry)
	tx.Delete([]byte("alone in its slot"), UserDelete)
	editHash(tx, []byte("hash")).Put([]byte("1"), []byte("new"))
	tx.Settle()
	tx.Select(1)
	setIn(tx, "new", "in an empty database", NoExpiry)
	tx.Select(0)
	openEdit := editHash(tx, []byte("hash"))

	view := release()
	if !maps.EqualFunc(view.model, before, modelEntry.equal) || view.keys != 3 || view.volatile != 1 || view.offset != logged {
		t.Errorf("the view has %d keys, counts %d and %d volatile, and is at %d; want the 3 from before, at %d",
			len(view.model), view.keys, view.volatile, view.offset, logged)
	}
	openEdit.Put([]byte("2"), []byte("new"))
	tx.End()
	after := f.contents()
	if hash := after[modelKey{0, "hash"}].fields; len(after) != 4 || hash["1"]+hash["2"]+hash["3"] != "newnewold" || f.get("changed") != "second" {
		t.Errorf("after the transaction there are %d keys, and changed is %q", len(after), f.get("changed"))
	}
}

func TestAWaitingCutHoldsBackNoLongTransaction(t *testing.T) {
	f := newFixture(t)
	release := f.waitingCut()
	for range 10_000 {
		if f.blocks(&Scope{Keys: keysOf("other"), Writes: true, Long: true}) {
			t.Fatal("a long transaction had to wait")
		}
	}
	release()
}

func (f *fixture) setBig(key string, text []byte) {
	tx := f.writing(key)
	defer tx.End()
	tx.Long()
	v := f.store.NewText(text)
	tx.LogValue([]byte(key), &v, NoExpiry)
	tx.Put([]byte(key), v, NoExpiry)
}

func TestOtherWritesComeBetweenThePiecesOfABigValue(t *testing.T) {
	f := newFixture(t)
	f.log.onDelivery = func() { f.set("bystander", "served", NoExpiry) }
	f.setBig("big", bytes.Repeat([]byte("x"), bigEffectBytes))
	stretches := strings.Split(f.log.String(), "bystander")
	if len(stretches) < 3 || len(stretches[0]) > 2*minWindowBytes || !strings.Contains(stretches[len(stretches)-1], "RENAME") {
		t.Errorf("the log has %d stretches of the value, the first of %d bytes", len(stretches), len(stretches[0]))
	}
}

func TestTheLogAfterACutHasAllPiecesOfABigValue(t *testing.T) {
	f := newFixture(t)
	release := f.waitingCut()
	var view takenView
	f.log.onDelivery = func() {
		f.log.onDelivery = nil
		view = release()
	}
	f.setBig("big", bytes.Repeat([]byte{1}, bigEffectBytes))
	if view.offset == 0 || len(view.model) != 0 {
		t.Fatalf("the view has %d keys at offset %d; want none, after the first pieces", len(view.model), view.offset)
	}
	if got := strings.Count(f.log.String()[view.offset:], "\x01"); got != bigEffectBytes {
		t.Errorf("the log after the cut has %d bytes of the value's %d", got, bigEffectBytes)
	}
}

// betweenPieces logs a big value, and calls visit after each of its commands.
func betweenPieces(tx *Tx, key string, visit func()) {
	v := tx.ks.store.NewText(bytes.Repeat([]byte{1}, bigEffectBytes))
	tx.LogValue([]byte(key), &v, NoExpiry)
	tx.Put([]byte(key), v, NoExpiry)
	commands := tx.effects.drafts[0].commands
	tx.effects.drafts[0].commands = func(yield func([][]byte) bool) {
		for args := range commands {
			if !yield(args) {
				return
			}
			visit()
		}
	}
	tx.End()
}

func TestACutMayFollowAnyPieceOfALaterBigValue(t *testing.T) {
	const pieces = 1 + bigEffectBytes/(32<<10)
	for _, cutAfter := range []int{2, pieces} {
		f := newFixture(t)
		release := f.waitingCut()
		var view takenView
		logged := 0
		betweenPieces(f.begin(&Scope{Keys: keysOf("big"), Writes: true, Long: true}), "big", func() {
			if logged++; logged != cutAfter {
				return
			}
			if f.cutBlockers.Load() != 1 {
				t.Fatalf("the writer blocks cuts after piece %d", logged)
			}
			view = release()
		})
		if got := strings.Count(f.log.String()[view.offset:], "\x01"); view.offset == 0 || len(view.model) != 0 || got != bigEffectBytes {
			t.Errorf("a cut after piece %d has %d keys, and %d bytes of the value follow it", cutAfter, len(view.model), got)
		}
	}
}

func TestNoCutFallsBetweenThePiecesAfterAChangeThatCannotBeUndone(t *testing.T) {
	f := newFixture(t)
	release := f.waitingCut()
	tx := f.begin(&Scope{Keys: keysOf("big"), Writes: true, Long: true})
	tx.WillChangeMore()
	open := 0
	check := func() {
		if !tx.blocksCuts {
			open++
		}
	}
	f.log.onDelivery = check
	betweenPieces(tx, "big", check)
	release()
	if open > 0 {
		t.Errorf("a cut had %d chances to see the change before it was logged", open)
	}
}

func TestWritesThatTurnLongDoNotKeepACutWaiting(t *testing.T) {
	f := newFixture(t)
	tx := f.NewTx()
	write := func(text string) {
		if err := tx.Begin(t.Context(), &Scope{Keys: keysOf("key"), Writes: true}); err != nil {
			t.Fatal(err)
		}
		setIn(tx, "key", text, NoExpiry)
		tx.Long()
	}
	release := f.waitingCut()
	write("first")
	tx.End()
	before := f.log.End()
	write("second")
	defer tx.End()
	if f.cutBlockers.Load() != 1 {
		t.Fatal("the client's second write blocks the cut too")
	}
	if view := release(); view.offset != before || len(view.model) != 1 {
		t.Errorf("the view has %d keys at offset %d; want one at %d", len(view.model), view.offset, before)
	}
}

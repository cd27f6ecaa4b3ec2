package keyspace

import (
	"iter"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/rebuild"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// No reply passes a byte of the log that a replica or the AOF lacks, so a big effect would
// hold up every writer. A big value is therefore logged as many small commands that build a
// draft, between other clients' writes. The transaction's own effect then renames the draft.
// The draft exists only where the log is replayed: this node has the value under its key.

const (
	// bigEffectBytes is the size from which an argument is logged in pieces.
	bigEffectBytes = 2 << 20

	// A window is the part of a draft that is logged before waiting for its delivery.
	minWindowBytes, maxWindowBytes = 256 << 10, 64 << 20
	// windowDelay is how much longer than the quickest one a window may take, and so
	// about how long it delays other writers.
	windowDelay = 2 * time.Millisecond
	// deliveryPatience bounds the wait for one window, and deliveryCheck how late a pause is noticed.
	deliveryPatience, deliveryCheck = time.Second, 5 * time.Millisecond
)

// loggedDraft is a draft that End will log.
type loggedDraft struct {
	db       int
	name     []byte
	commands iter.Seq[[][]byte]
	// source is the frozen clone that commands reads.
	source *value.Value
}

// IsBigEffect reports whether an argument of this size must be logged with LogValue.
func (tx *Tx) IsBigEffect(size int) bool {
	// A flush among the earlier effects would delete the draft.
	return size >= bigEffectBytes && !tx.HoldsEverything()
}

// LogValue logs that a key now has the value v and an expiry. It only borrows v.
func (tx *Tx) LogValue(key []byte, v *value.Value, expiresAt int64) {
	if !tx.Logging() {
		return
	}
	d := tx.addDraft(key, v)
	d.commands = rebuild.Value(d.name, d.source)
	if expiresAt != NoExpiry {
		tx.Effect("PEXPIREAT", 2).Bytes(key).Int(expiresAt)
	}
}

// LogTextChange logs that the bytes from start to end of a key's string have just been
// written. It reports false if that is left to the caller.
func (tx *Tx) LogTextChange(key []byte, start, end int) bool {
	if !tx.IsBigEffect(end-start) || !tx.Logging() {
		return false
	}
	switch entry := tx.Peek(key); {
	case entry.Value.Len() <= 2*(end-start):
		tx.LogValue(key, &entry.Value, entry.ExpiresAt)
	case tx.effects.count > 0:
		return false // the draft is logged first, so its copy of the key would miss those effects
	default:
		d := tx.addDraft(key, &entry.Value)
		d.commands = rebuild.ChangedText(d.name, pace.Append(nil, key), d.source.Text(), start, end)
	}
	return true
}

func (tx *Tx) addDraft(key []byte, v *value.Value) *loggedDraft {
	tx.Long()
	name, source := NewDraftName(slots.ForKey(key)), v.Clone()
	tx.Effect("RENAME", 2).Bytes(name).Bytes(key)
	tx.effects.drafts = append(tx.effects.drafts, loggedDraft{db: tx.db, name: name, source: &source})
	return &tx.effects.drafts[len(tx.effects.drafts)-1]
}

func (tx *Tx) dropDrafts() {
	for _, d := range tx.effects.drafts {
		tx.drop(d.source, true)
	}
	tx.effects.drafts = nil
}

// logDrafts returns with cuts blocked. A view never has a draft of this node's, so after a
// cut the drafts must be logged anew. That happens once at most.
func (tx *Tx) logDrafts() {
	defer tx.dropDrafts()
	// A transaction that blocks cuts by now has made a change that no undo record has.
	w := draftWriter{tx: tx, windowBytes: minWindowBytes, allowsCuts: tx.undo != nil && !tx.blocksCuts}
	tx.blockCuts()
	w.cuts = tx.ks.cuts.Load()
	if !tx.ks.journal.Enabled() || w.logAll() || !tx.ks.journal.Enabled() {
		return
	}
	w.allowsCuts = false
	for _, d := range tx.effects.drafts {
		w.log(d.db, [][]byte{[]byte("UNLINK"), d.name})
	}
	w.logAll()
}

// draftWriter logs commands no faster than the replicas and the AOF take them.
type draftWriter struct {
	tx *Tx
	// allowsCuts blocks them only while a command is appended. With any longer block,
	// writers that overlap would leave a cut no moment.
	allowsCuts bool
	cuts       int64 // the keyspace's count at the beginning

	buffer                 []byte
	logEnd                 int64
	windowBytes, usedBytes int
	quickest               time.Duration
	pacer                  pace.Pacer
}

// logAll returns with cuts blocked, and reports false if one has come since the beginning.
func (w *draftWriter) logAll() bool {
	for _, d := range w.tx.effects.drafts {
		for args := range d.commands {
			if !w.log(d.db, args) {
				return false
			}
			if w.usedBytes >= w.windowBytes {
				w.endWindow()
			}
		}
	}
	return w.blockCuts()
}

// blockCuts reports false if one has come since the beginning.
func (w *draftWriter) blockCuts() bool {
	w.tx.blockCuts()
	return !w.allowsCuts || w.cuts == w.tx.ks.cuts.Load()
}

// log reports false, and logs nothing, after a cut.
func (w *draftWriter) log(db int, args [][]byte) bool {
	w.buffer = resp.AppendCommand(w.buffer[:0], args...)
	size := len(w.buffer)
	if !w.blockCuts() {
		return false
	}
	if journal := w.tx.ks.journal; size < adoptBytes {
		w.logEnd = journal.Append(db, db, w.buffer)
	} else {
		w.logEnd, w.buffer = journal.Adopt(db, db, w.buffer), nil
	}
	if w.allowsCuts {
		w.tx.unblockCuts()
	}
	w.usedBytes += size
	w.pacer.Steps(len(args) + size>>8)
	return true
}

func (w *draftWriter) endWindow() {
	took := w.awaitDelivery()
	if w.quickest == 0 || took < w.quickest {
		w.quickest = took
	}
	// Growing after a timeout too bounds how long a stuck log makes the keys stay held.
	if took <= w.quickest*5/4+windowDelay || took >= deliveryPatience {
		w.windowBytes = min(2*w.windowBytes, maxWindowBytes)
	} else {
		w.windowBytes = max(w.windowBytes/2, minWindowBytes)
	}
	w.usedBytes = 0
}

// awaitDelivery does not wait while others wait for the transaction.
func (w *draftWriter) awaitDelivery() time.Duration {
	ks, start := w.tx.ks, time.Now()
	for !ks.WritesPaused() && !ks.IsFollower() && !ks.stopping() && !w.tx.HoldsEverything() && time.Since(start) < deliveryPatience {
		if ks.journal.AwaitDelivery(w.logEnd, deliveryCheck) {
			break
		}
	}
	return time.Since(start)
}

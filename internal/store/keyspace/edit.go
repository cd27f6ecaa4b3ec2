package keyspace

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/store/value"
)

// maxIdleEdits bounds the edits that a transaction keeps for reuse.
const maxIdleEdits = 4

// edit is a value taken out of its record to be changed.
type edit struct {
	value     value.Value
	key       []byte
	at        location
	db        int
	record    record
	existed   bool
	expiresAt int64
	// takenFrom is set if the value itself has left its record, rather than a copy.
	takenFrom *table
	// text is a private copy of a short string.
	text []byte
}

// Edit returns a key's value for changing in place. For a missing key it returns
// a missing value, to which the caller may assign a new one. Never assign over a
// value that exists: use Put.
//
// The value goes back to the keyspace at Settle, or at any other access to the
// key, and the pointer must not be used after that. An empty collection then
// deletes the key. Values of this key that were borrowed earlier are invalid, and
// key must stay valid until then.
func (tx *Tx) Edit(key []byte) *value.Value { return &tx.openEdit(key).value }

func (tx *Tx) openEdit(key []byte) *edit {
	at := tx.held(key)
	if i := tx.findEdit(key, at); i >= 0 {
		return tx.edits[i]
	}
	live, expired := tx.lookupOrExpired(key, at)
	tx.willChangeKey(key, at, live|expired)
	if tx.openEdits == len(tx.edits) {
		tx.edits = append(tx.edits, &edit{})
	}
	e := tx.edits[tx.openEdits]
	tx.openEdits++
	e.key, e.at, e.db, e.record, e.existed, e.expiresAt = key, at, tx.db, live|expired, live != 0, NoExpiry
	if live == 0 {
		return e
	}
	e.expiresAt = live.expiresAt()
	live.setStamp(tx.nextStamp(live))
	if !live.holdsWord() {
		// The slack spares a short APPEND a buffer of its own.
		text := live.payload()
		e.text = append(slices.Grow(e.text[:0], len(text)+len(text)/4), text...)
		e.value = tx.ks.store.FromShort(e.text)
		return e
	}
	s := tx.enter(at.slot)
	t := tx.ks.tableLocked(tx.db, at.slot)
	var taken bool
	e.value, taken = t.takeValue(tx.ks.store, at.hash, live)
	tx.leave(s)
	if taken {
		e.takenFrom = t
	}
	if e.value.Usage().Coarse {
		tx.Long()
	}
	return e
}

// EditShort returns the bytes of a string that lives in its key's record, or else nil. They may
// be changed until the next access to the key. Unlike Edit, it copies them only if a view has them.
func (tx *Tx) EditShort(key []byte) []byte {
	at := tx.held(key)
	r := tx.lookup(key, at)
	if r == 0 || r.kind() != value.KindString || r.holdsWord() {
		return nil
	}
	tx.willChangeKey(key, at, r)
	s := tx.enter(at.slot)
	isPrivate := tx.ks.tableLocked(tx.db, at.slot).index.private(at.hash, r)
	tx.leave(s)
	if !isPrivate {
		v := r.value(tx.ks.store)
		tx.write(key, at, r, &v, r.expiresAt(), r.stamp())
		r = tx.find(key, at)
	}
	return r.payload()
}

func (tx *Tx) findEdit(key []byte, at location) int {
	for i, e := range tx.edits[:tx.openEdits] {
		if e.at == at && e.db == tx.db && bytes.Equal(e.key, key) {
			return i
		}
	}
	return -1
}

func (tx *Tx) settleKey(key []byte, at location) {
	if i := tx.findEdit(key, at); i >= 0 {
		last := tx.openEdits - 1
		tx.edits[i], tx.edits[last] = tx.edits[last], tx.edits[i]
		tx.settleLast()
	}
}

// Settle ends all edits. The dispatcher calls it after each command.
func (tx *Tx) Settle() {
	for tx.openEdits > 0 {
		tx.settleLast()
	}
	if len(tx.edits) > maxIdleEdits {
		tx.edits = append([]*edit(nil), tx.edits[:maxIdleEdits]...)
	}
}

func (tx *Tx) settleLast() {
	tx.openEdits--
	e := tx.edits[tx.openEdits]
	selected := tx.db
	tx.db = e.db
	switch {
	case e.value.Vanishes():
		tx.drop(&e.value, true)
		if e.existed {
			tx.remove(e.at, e.record, true)
		}
	case e.takenFrom != nil && tx.returnValue(e):
	case e.existed:
		tx.write(e.key, e.at, e.record, &e.value, e.expiresAt, e.record.stamp())
	default:
		tx.write(e.key, e.at, e.record, &e.value, e.expiresAt, tx.nextStamp(0))
	}
	tx.db = selected
	e.value, e.key, e.takenFrom = value.Value{}, nil, nil
}

// returnValue reports false if the record needs more than its new word.
func (tx *Tx) returnValue(e *edit) bool {
	_, short := e.value.Text().Short()
	if short && e.value.Kind() == value.KindString || e.value.Kind() != e.record.kind() ||
		e.expiresAt != e.record.expiresAt() || e.value.NextFieldExpiry() != 0 {
		return false
	}
	s, t := tx.enter(e.at.slot), e.takenFrom
	t.unindexFields(e.record)
	t.returnValue(e.record, &e.value)
	if t.sizeBytes() != t.published.sizeBytes || t.published.timedHashes != 0 {
		tx.ks.dbs[e.db].Load().publishLocked(e.at.slot, tx.ks.hidden[e.at.slot])
	}
	tx.leave(s)
	return true
}

// Create makes the missing value that Edit returned for key an empty one of kind.
func (tx *Tx) Create(key []byte, v *value.Value, kind value.Kind) {
	*v = tx.ks.store.New(kind)
	tx.notify(key, ClassNew, "new")
}

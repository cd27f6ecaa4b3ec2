package keyspace

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/slots"
)

type txMode uint8

const (
	idle txMode = iota
	locking
	claiming
)

// location is where a key belongs.
type location struct {
	hash uint64
	slot slots.Slot
}

func locate(key []byte) location { return location{page.Hash(key), slots.ForKey(key)} }

// Tx is one client's way into the keyspace. It is reused for transaction after
// transaction, and belongs to one goroutine at a time.
type Tx struct {
	// Origin identifies the client to the Observer.
	Origin int64
	// Replays is for applying another node's effects, or a log of our own: keys do
	// not expire, and freeing is always lazy.
	Replays bool
	// Unjournaled keeps the effects out of the change log.
	Unjournaled bool
	// NoTouch leaves access times and counts alone.
	NoTouch bool

	ks *Keyspace
	db int

	mode     txMode
	writes   bool
	isSerial bool
	// waiting is the only field that other goroutines may read.
	waiting atomic.Bool
	// changed says that data or effects have been written. A long transaction then
	// blocks cuts, or has an undo record.
	changed, blocksCuts bool
	// turnsLong says that some transaction of this client became long after its first
	// change, too late for an undo record. While a cut waits, its writes begin long.
	turnsLong bool
	undo      *undo
	// keys is the scope, in slot order. first and laterKeys spare locating its keys again.
	keys       []location
	firstKey   []byte
	first      location
	laterKeys  locatedKeys
	claim      *claim
	claimed    []slots.Slot
	claimedAt  time.Duration // since clockStart
	lockedWork invariants.LockedWork

	nowMillis int64
	edits     []*edit
	openEdits int
	wordBytes [8]byte
	effects   effects
	ready     []*interest
	sequel    Sequel
	garbage   []garbage
	appetite  appetite

	foreseen     []foreseenKey
	nextForeseen int
	prefetched   int64

	changes                    int64
	seenOffset, surveyedOffset int64
	lastWrite                  int64
	unflushed                  Counts
}

// NewTx returns an idle transaction on database 0.
func (ks *Keyspace) NewTx() *Tx { return &Tx{ks: ks} }

// Active reports whether Begin has been called and End has not.
func (tx *Tx) Active() bool { return tx.mode != idle }

// DB returns the selected database.
func (tx *Tx) DB() int { return tx.db }

// Select changes the database. The scope's keys are held in all databases.
func (tx *Tx) Select(db int) {
	if db < 0 || db >= len(tx.ks.dbs) {
		panic(fmt.Sprintf("keyspace: database %d of %d", db, len(tx.ks.dbs)))
	}
	tx.db = db
}

// Slot returns the slot of the scope's keys. ok is false if there are no keys or
// they are in several slots.
func (tx *Tx) Slot() (slot slots.Slot, ok bool) {
	if len(tx.keys) == 0 {
		return 0, false
	}
	return tx.keys[0].slot, tx.keys[0].slot == tx.keys[len(tx.keys)-1].slot
}

// NowMillis returns the Unix time, which stands still during a transaction.
func (tx *Tx) NowMillis() int64 {
	if tx.nowMillis == 0 || tx.mode == idle {
		now := time.Now().UnixMilli()
		if tx.mode == idle {
			return now
		}
		tx.nowMillis = now
	}
	return tx.nowMillis
}

// End logs the transaction's effects, lets go of its keys, and then frees or
// queues what it dropped. It does nothing to an idle transaction.
func (tx *Tx) End() {
	if tx.mode == idle {
		return
	}
	tx.Settle()
	tx.finishSequel()
	tx.seenOffset = max(tx.seenOffset, tx.ks.wideOffset.Load())
	if len(tx.effects.drafts) > 0 {
		tx.logDrafts()
	}
	if tx.undo != nil {
		tx.endUndo()
		if !tx.Logging() {
			tx.effects.count = 0
		}
	}
	var logEnd int64
	if tx.effects.count > 0 {
		logEnd = tx.commit()
	}
	if len(tx.ready) > 0 {
		tx.startTurns()
	}
	if tx.mode == claiming {
		tx.endClaim(logEnd)
	} else {
		tx.unlockSlots()
	}
	tx.endSerial()
	tx.mode, tx.changed, tx.nowMillis, tx.firstKey = idle, false, 0, nil
	tx.laterKeys.forget()
	if cap(tx.keys) > 4*maxLockedKeys {
		tx.keys = nil
	}
	if len(tx.garbage) > 0 {
		tx.disposeGarbage()
	}
}

// commit logs the effects and returns where they end.
func (tx *Tx) commit() int64 {
	logEnd := tx.commitEffects()
	tx.seenOffset, tx.lastWrite = logEnd, logEnd
	if tx.mode == locking {
		for _, k := range tx.keys {
			tx.ks.slots[k.slot].noteWriteLocked(tx.ks.journal, keyBit(k.hash), logEnd)
		}
	}
	return logEnd
}

func keyBit(hash uint64) uint64 { return 1 << (hash >> 40 & 63) }

func (s *slotState) noteWriteLocked(journal Journal, keyBits uint64, logEnd int64) {
	if s.recentOffset > journal.Settled() {
		keyBits |= s.recentKeys.Load()
	}
	s.recentKeys.Store(keyBits)
	s.recentOffset = max(s.recentOffset, logEnd)
}

// TakeSeenOffsets returns the end of the latest change that this client has made or may
// have seen since the last call: in keys that it named, and through SeeWholeLog. Its replies
// must wait for both.
func (tx *Tx) TakeSeenOffsets() (named, surveyed int64) {
	named, surveyed = tx.seenOffset, tx.surveyedOffset
	tx.seenOffset, tx.surveyedOffset = 0, 0
	return named, surveyed
}

// LastWriteOffset returns where the client's latest effects end in the log.
func (tx *Tx) LastWriteOffset() int64 { return tx.lastWrite }

// SeeWholeLog is for replies that depend on any number of keys.
func (tx *Tx) SeeWholeLog() {
	if tx.ks.journal != nil {
		tx.surveyedOffset = tx.ks.journal.End()
	}
}

// enter locks a slot for one access, unless the transaction has it locked.
func (tx *Tx) enter(slot slots.Slot) *slotState {
	if tx.mode != locking {
		tx.ks.lockSlot(slot)
		tx.lockedWork.Begin()
	}
	return &tx.ks.slots[slot]
}

func (tx *Tx) leave(s *slotState) {
	if tx.mode != locking {
		tx.lockedWork.End()
		s.mu.Unlock()
	}
}

// held locates a key that the transaction must be holding.
func (tx *Tx) held(key []byte) location {
	if tx.firstKey != nil && bytes.Equal(key, tx.firstKey) {
		return tx.first
	}
	if at, found := tx.laterKeys.find(key); found {
		return at
	}
	at := locate(key)
	if !tx.holds(at) {
		panic(fmt.Sprintf("keyspace: key %q is outside the transaction's scope", key))
	}
	return at
}

func (tx *Tx) holds(at location) bool {
	switch tx.mode {
	case locking:
		_, found := slices.BinarySearchFunc(tx.keys, at.slot, func(k location, slot slots.Slot) int { return cmp.Compare(k.slot, slot) })
		return found
	case claiming:
		if !invariants.Enabled || tx.HoldsEverything() {
			return true
		}
		s := tx.enter(at.slot)
		defer tx.leave(s)
		own := s.ownClaimLocked(tx.claim)
		return own != nil && own.covers(at)
	}
	return false
}

package keyspace

import "github.com/sluice/sluice/slots"

// Class is a class of keyspace notification.
type Class uint16

// The classes, as notify-keyspace-events groups them.
const (
	ClassGeneric Class = 1 << iota
	ClassString
	ClassList
	ClassSet
	ClassHash
	ClassZSet
	ClassStream
	ClassExpired
	ClassEvicted
	// ClassMiss and ClassNew do not by themselves mean that a key has changed.
	ClassMiss
	ClassNew
)

// Event is something that happened to a key.
type Event struct {
	DB int
	// Key is valid only during the call.
	Key   []byte
	Class Class
	// Name is the notification's name, such as "hset". It is empty for a change that
	// Redis does not announce.
	Name   string
	Origin int64
	// Sequel is the transaction's place for what the observer puts off, or nil.
	Sequel *Sequel
}

// Sequel is work that an observer gathers during a transaction.
type Sequel interface {
	// Finish runs when the transaction ends, while its keys are still held.
	Finish()
}

func (tx *Tx) finishSequel() {
	if tx.sequel != nil {
		tx.sequel.Finish()
		tx.sequel = nil
	}
}

// fieldsExpired names the event for the expiry of a hash's fields.
const fieldsExpired = "hexpired"

// Reaped reports whether the change is expiry or eviction, which the client at
// Origin only came across.
func (e *Event) Reaped() bool {
	return e.Class&(ClassExpired|ClassEvicted) != 0 || e.Name == fieldsExpired
}

// Observer hears of every change, for notifications and client-side caching. Its
// methods run while the key is held, often under a slot lock, and must not block.
type Observer interface {
	KeyEvent(Event)
	// KeysReplaced means that any number of keys changed: a flush, a swap of
	// databases, a full sync or the loss of slots.
	KeysReplaced()
}

// SetObserver installs the observer, or removes it if given nil.
func (ks *Keyspace) SetObserver(observer Observer) {
	if observer == nil {
		ks.observer.Store(nil)
	} else {
		ks.observer.Store(&observer)
	}
}

// Changed announces that the command changed a key. This is the one path to
// WATCH, blocked clients, notifications, tracking and the count of changes, so
// every command that changes a key calls it, once per notification.
func (tx *Tx) Changed(key []byte, class Class, name string) {
	tx.CountChange()
	tx.signal(key, tx.held(key))
	tx.notify(key, class, name)
}

// CountChange records a change that concerns no single key.
func (tx *Tx) CountChange() {
	tx.changes++
	tx.unflushed.Changes++
}

// Changes counts the calls of Changed and CountChange over the life of tx.
func (tx *Tx) Changes() int64 { return tx.changes }

func (tx *Tx) notify(key []byte, class Class, name string) {
	if observer := tx.ks.observer.Load(); observer != nil && !IsDraft(key) && !tx.stages(key) {
		event := Event{DB: tx.db, Key: key, Class: class, Name: name, Origin: tx.Origin}
		if tx.Active() {
			event.Sequel = &tx.sequel
		}
		(*observer).KeyEvent(event)
	}
}

// stages reports whether the key is a hidden copy, whose events its owner has announced.
func (tx *Tx) stages(key []byte) bool {
	if !tx.Replays {
		return false
	}
	slot := slots.ForKey(key)
	defer tx.leave(tx.enter(slot))
	return tx.ks.hidden[slot]
}

func (ks *Keyspace) notifyReplaced() {
	if observer := ks.observer.Load(); observer != nil {
		(*observer).KeysReplaced()
	}
}

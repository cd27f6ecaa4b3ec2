package keyspace

import (
	"fmt"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/page"
)

const (
	multiCommand = "*1\r\n$5\r\nMULTI\r\n"
	execCommand  = "*1\r\n$4\r\nEXEC\r\n"
	// adoptBytes is the size from which the log takes the buffer instead of copying
	// it, so that its lock is never held for long.
	adoptBytes = 64 << 10
)

// effects collects a transaction's entries for the change log.
type effects struct {
	// buffer starts with multiCommand, which is sent only if count is above one.
	buffer          []byte
	count           int
	firstDB, lastDB int
	// missingArgs is how many arguments the latest effect still lacks.
	missingArgs int
	// independent leaves out MULTI and EXEC.
	independent bool
	// drafts are the big values that the effects refer to.
	drafts []loggedDraft
}

// Effect is a command being written to the change log. Its methods each add one
// argument, and do nothing if the log is off.
type Effect struct{ tx *Tx }

// Logging reports whether effects are kept, so that costly ones can be skipped.
func (tx *Tx) Logging() bool {
	if tx.Unjournaled || tx.ks.journal == nil {
		return false
	}
	// The answer must not change before End, and only a cut turns the log on.
	tx.willChange()
	return tx.ks.journal.Enabled() || tx.undo != nil
}

// Effect starts a log entry: a command with argCount arguments after its name.
// It must give the same result wherever and whenever it is replayed.
func (tx *Tx) Effect(name string, argCount int) Effect {
	return tx.startEffect(argCount + 1).String(name)
}

// Log writes a whole command to the change log.
func (tx *Tx) Log(args ...[]byte) {
	if e := tx.startEffect(len(args)); e.tx != nil {
		for _, arg := range args {
			e.Bytes(arg)
		}
	}
}

func (tx *Tx) startEffect(length int) Effect {
	if !tx.Logging() {
		return Effect{}
	}
	e := &tx.effects
	e.checkComplete()
	if e.count == 0 {
		e.buffer, e.firstDB = append(e.buffer[:0], multiCommand...), tx.db
	} else if e.lastDB != tx.db {
		e.buffer = resp.AppendBulkInt(resp.AppendBulkString(resp.AppendArray(e.buffer, 2), "SELECT"), int64(tx.db))
	}
	e.buffer, e.lastDB, e.missingArgs = resp.AppendArray(e.buffer, length), tx.db, length
	e.count++
	return Effect{tx}
}

func (e *effects) checkComplete() {
	if e.missingArgs != 0 {
		panic(fmt.Sprintf("keyspace: an effect is off by %d arguments", e.missingArgs))
	}
}

// Bytes adds an argument.
func (e Effect) Bytes(arg []byte) Effect {
	if e.tx != nil {
		log := &e.tx.effects
		if len(log.buffer)+len(arg) > page.CoarseBytes {
			e.tx.Long()
		}
		log.buffer = resp.AppendBulk(log.buffer, arg)
		log.missingArgs--
	}
	return e
}

// String adds a short argument.
func (e Effect) String(arg string) Effect {
	if e.tx != nil {
		e.tx.effects.buffer = resp.AppendBulkString(e.tx.effects.buffer, arg)
		e.tx.effects.missingArgs--
	}
	return e
}

// Int adds a number.
func (e Effect) Int(arg int64) Effect {
	if e.tx != nil {
		e.tx.effects.buffer = resp.AppendBulkInt(e.tx.effects.buffer, arg)
		e.tx.effects.missingArgs--
	}
	return e
}

// Abandon keeps all that this client does out of the log, the transaction's changes
// so far included, and stops other writers for good, since they would build on
// those changes. It is only for a node that is closing.
func (tx *Tx) Abandon() {
	tx.effects.count, tx.Unjournaled = 0, true
	tx.dropDrafts()
	tx.ks.paused.shut()
	tx.ks.abandoned.Store(true)
}

// HasAbandonedChanges reports whether any transaction has called Abandon. One that was
// running then, and has reached for more keys since, may have seen those changes.
func (ks *Keyspace) HasAbandonedChanges() bool { return ks.abandoned.Load() }

func (tx *Tx) commitEffects() int64 {
	e := &tx.effects
	e.checkComplete()
	entry := e.buffer[len(multiCommand):]
	if e.count > 1 && !e.independent {
		e.buffer = append(e.buffer, execCommand...)
		entry = e.buffer
	}
	e.count = 0
	if len(entry) < adoptBytes {
		return tx.ks.journal.Append(e.firstDB, e.lastDB, entry)
	}
	e.buffer = nil
	return tx.ks.journal.Adopt(e.firstDB, e.lastDB, entry)
}

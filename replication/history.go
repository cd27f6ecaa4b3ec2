package replication

import (
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/base/randomid"
)

// idLength is that of a replication id, and of the mark that ends a diskless snapshot.
const idLength = randomid.Length

var errPrivateChange = errors.New("slots have moved, which a Redis replica cannot replay")

// Position names one exact state of the data.
type Position struct {
	// ID names the history. It is empty if the data is not a known point of any:
	// nothing has consumed the log, or a replica took a write of its own.
	ID string
	// Offset is the replication offset: the bytes of that history applied so far.
	Offset int64
	// DB is the database in which the stream goes on.
	DB int
	// PreviousID names the history that this one continues, if any. The two
	// agree up to the replication offset ForkOffset.
	PreviousID string
	ForkOffset int64
	// LogOffset is the same point as a log offset.
	LogOffset int64
}

// history says which stream the log's bytes belong to.
type history struct {
	id, previousID string
	forkOffset     int64
	shift          int64 // replication offset minus log offset
	origin         int64 // the log offset at which the log last restarted
	db             int
	owned          bool // this node writes the stream, and does not relay it
	strayed        bool // the data differs from the stream
	damaged        bool // it has strayed by lacking one of the stream's changes

	// Stock replicas must not continue from privateEnd or before.
	privateEnd     int64
	privatePending bool // privateEnd moves up to the end of the next relay
}

func newID() string { return randomid.New[string]() }

// Position returns where the log ends. It matches the data only within a cut.
// Its ID is right for all that a Reader has returned so far, since a history
// includes the one that it continues.
func (l *Log) Position() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.positionLocked()
}

func (l *Log) positionLocked() Position {
	h := &l.history
	p := Position{Offset: l.End() + h.shift, DB: max(h.db, 0), LogOffset: l.End()}
	if l.Enabled() && !h.strayed {
		p.ID, p.PreviousID, p.ForkOffset = h.id, h.previousID, h.forkOffset
	}
	return p
}

// restartLocked empties the log and carries on from p. The log offset moves by
// one, so that nothing acknowledged before counts for the data after.
func (l *Log) restartLocked(p Position) {
	for _, r := range l.readers {
		r.err = ErrLogRestarted
	}
	l.wakeReadersLocked()
	l.readers = nil
	for len(l.chunks) > 0 {
		l.dropHeadLocked()
	}
	origin := l.end.Add(1)
	l.history = history{
		id: p.ID, previousID: p.PreviousID, forkOffset: p.ForkOffset,
		shift: p.Offset - origin, origin: origin, db: p.DB, owned: l.history.owned,
	}
	l.enabled.Store(p.ID != "")
	if p.ID == "" {
		l.history.id = newID() // for INFO alone
	}
	l.checkRoomLocked()
}

func (l *Log) restart(p Position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.restartLocked(p)
}

// beginLocked starts a history that no other node knows.
func (l *Log) beginLocked() {
	l.restartLocked(Position{ID: newID(), Offset: l.positionLocked().Offset, DB: noDB})
}

// disableIfUnread stops logging unless a reader is open. It runs at a cut.
func (l *Log) disableIfUnread() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.readers) == 0 && l.history.owned {
		l.restartLocked(Position{Offset: l.positionLocked().Offset})
		l.spare = nil
	}
}

// own makes this node the writer of the stream, under a new id: the former
// writer may have gone further under the old one.
func (l *Log) own() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.owned = true
	switch {
	case l.history.strayed:
		l.beginLocked()
	case l.Enabled():
		l.renameLocked(newID())
		l.history.db = noDB
	}
}

// disown ends this node's writing, and returns the position to resume from.
func (l *Log) disown() (p Position, strayed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.owned = false
	p = l.positionLocked()
	if l.Enabled() {
		p.ID = l.history.id
	}
	return p, l.history.strayed
}

// damage records that a change of the stream could not be applied.
func (l *Log) damage() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.strayed, l.history.damaged = true, true
}

func (l *Log) rename(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.renameLocked(id)
}

func (l *Log) renameLocked(id string) {
	h := &l.history
	h.id, h.previousID, h.forkOffset = id, h.id, l.End()+h.shift
}

func (l *Log) markPrivate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.privateEnd, l.history.privatePending = l.End(), !l.history.owned
}

// cut returns the position and, if asked, a reader from there. No write may be
// between its change and its append.
func (l *Log) cut(withReader bool) (Position, *Reader) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !withReader {
		return l.positionLocked(), nil
	}
	if !l.Enabled() {
		l.beginLocked()
	}
	p := l.positionLocked()
	if l.history.owned {
		l.history.db = noDB
	}
	return p, l.openLocked(l.End())
}

// resume opens a reader for a replica that has history id up to a replication
// offset, and returns the current id. The error says why that cannot be done.
func (l *Log) resume(id string, offset int64, stock bool) (*Reader, string, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.history
	first, last := l.startLocked()+h.shift, l.End()+h.shift
	switch {
	case !l.Enabled() || (id != h.id && (id != h.previousID || id == "")):
		return nil, "", errors.New("the replica has another history")
	case id != h.id && offset > h.forkOffset:
		return nil, "", fmt.Errorf("the replica is at %d, past the change of primary at %d", offset, h.forkOffset)
	case offset < first || offset > last:
		return nil, "", fmt.Errorf("the replica is at %d, and the backlog holds %d to %d", offset, first, last)
	case stock && (h.privatePending || offset-h.shift <= h.privateEnd):
		return nil, "", errPrivateChange
	}
	return l.openLocked(offset - h.shift), h.id, nil
}

// logState is a consistent look at the log.
type logState struct {
	history
	enabled                 bool
	start, end              int64
	readers                 int
	resident, onDisk, holds int64
}

func (l *Log) state() logState {
	l.mu.Lock()
	defer l.mu.Unlock()
	return logState{
		history: l.history, enabled: l.Enabled(), start: l.startLocked(), end: l.End(),
		readers: len(l.readers), resident: l.resident, onDisk: l.onDisk, holds: l.holds,
	}
}

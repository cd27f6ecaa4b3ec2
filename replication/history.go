package replication

import (
	"errors"
	"fmt"
	"strings"
)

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

// history says which stream the log's bytes belong to, and how much of it is in the data.
type history struct {
	forks   forkTable
	shift   int64 // replication offset minus log offset
	origin  int64 // the log offset at which the log last restarted
	db      int   // selected where the data ends
	owned   bool  // this node writes the stream, and does not receive it
	strayed bool  // the data differs from the stream

	// applied is where the data ends, unless the stream is owned.
	applied int64
	// writeAhead lets the AOF take changes that are received but not yet applied.
	writeAhead bool

	// Stock replicas must not continue from privateEnd or before.
	privateEnd     int64
	privatePending bool // privateEnd moves up to the end of what is being applied
}

// Position returns how far the data has got. On a primary that is where the log ends.
// It matches the data only within a cut.
func (l *Log) Position() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.positionLocked(l.dataEndLocked())
}

// dataEndLocked returns the log offset of the latest change that the data has.
func (l *Log) dataEndLocked() int64 {
	if l.history.owned {
		return l.End()
	}
	return l.history.applied
}

func (l *Log) positionLocked(offset int64) Position {
	h := &l.history
	p := Position{Offset: offset + h.shift, DB: max(h.db, 0), LogOffset: offset}
	if l.Enabled() && !h.strayed {
		i := h.forks.indexAt(offset)
		if p.ID = h.forks[i].id; i > 0 {
			p.PreviousID, p.ForkOffset = h.forks[i-1].id, h.forks[i].at+h.shift
		}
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
	l.enabled.Store(p.ID != "")
	if p.ID == "" {
		p.ID = newID("") // for INFO alone
	}
	shift := p.Offset - origin
	l.history = history{forks: newForkTable(p, shift), shift: shift, origin: origin, applied: origin, db: p.DB, owned: l.history.owned}
	l.gate.setOrigin(origin)
	l.checkRoomLocked()
	l.appliedMoved.notify()
}

// restart returns the log's new origin.
func (l *Log) restart(p Position) (origin int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.restartLocked(p)
	return l.history.origin
}

// beginLocked starts a history that no other node knows.
func (l *Log) beginLocked() {
	l.restartLocked(Position{ID: newID(l.idPrefix), Offset: l.dataEndLocked() + l.history.shift, DB: noDB})
}

// forkLocked goes on under a new id. Where ids rank data, it says so in the stream.
func (l *Log) forkLocked() {
	h := &l.history
	m, marked := marker{from: h.forks.newest().id, to: newID(l.idPrefix)}, l.idPrefix != ""
	if h.forks, h.db = h.forks.with(m.to, l.End(), marked), noDB; marked {
		l.storeLocked(m.command(), false)
		l.wakeReadersLocked()
	}
}

// setIDPrefix sets how the ids of this node's own histories start. With leading set,
// a history that does not start so is left at once.
func (l *Log) setIDPrefix(prefix string, leading bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.idPrefix = prefix
	if leading && l.Enabled() && !strings.HasPrefix(l.history.forks.newest().id, prefix) {
		l.forkLocked()
	}
}

// adjustLogging starts to log if ids have a prefix, and otherwise stops unless a reader
// is open. It runs at a cut.
func (l *Log) adjustLogging() {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch wanted := l.idPrefix != "" || len(l.readers) > 0; {
	case !l.history.owned || wanted == l.Enabled():
	case wanted:
		l.beginLocked()
	default:
		l.restartLocked(Position{Offset: l.End() + l.history.shift})
		l.spare = nil
	}
}

// own makes this node the writer of the stream, under a new id: the former
// writer may have gone further under the old one. All must have been applied.
func (l *Log) own() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.owned = true
	switch {
	case l.history.strayed, !l.Enabled() && l.idPrefix != "":
		l.beginLocked()
	case l.Enabled():
		l.forkLocked()
	}
}

// disown ends this node's writing. No write may be running.
func (l *Log) disown() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.applied, l.history.owned, l.idPrefix = l.dataEndLocked(), false, ""
}

func (l *Log) markPrivate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.privateEnd, l.history.privatePending = l.dataEndLocked(), !l.history.owned
}

// cut returns the position and, unless purpose is noReader, a reader from there. No
// write may be between its change and its append.
func (l *Log) cut(purpose readerPurpose) (Position, *Reader) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if purpose == noReader {
		return l.positionLocked(l.dataEndLocked()), nil
	}
	if !l.Enabled() {
		l.beginLocked()
	}
	p := l.positionLocked(l.dataEndLocked())
	if l.history.owned {
		l.history.db = noDB
	}
	return p, l.openLocked(p.LogOffset, purpose)
}

// resume opens a reader for a replica that has history id up to a replication offset,
// and returns the history that it is to be told. The error says why that cannot be done.
func (l *Log) resume(id string, offset int64, peer Peer) (*Reader, fork, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.history
	at := offset - h.shift
	switch left, known := h.forks.endOf(id); {
	case !l.Enabled() || !known:
		return nil, fork{}, errors.New("the replica has another history")
	case at > left:
		return nil, fork{}, fmt.Errorf("the replica is at %d, past the change of primary at %d", offset, left+h.shift)
	case at < l.startLocked() || at > l.End():
		return nil, fork{}, fmt.Errorf("the replica is at %d, and the backlog holds %d to %d", offset, l.startLocked()+h.shift, l.End()+h.shift)
	case !peer.sluice && (h.privatePending || at <= h.privateEnd):
		return nil, fork{}, errPrivateChange
	}
	return l.openLocked(at, forReplica), h.forks.tellTo(at, peer.readsMarkers), nil
}

// logState is a consistent look at the log.
type logState struct {
	// data is how far the data has got, and logged how far the log has.
	data, logged Position
	// id is that of the log's end, even if the data has strayed or the log is off.
	id                      string
	shift, origin, start    int64
	enabled, owned, strayed bool
	mustLog                 bool
	readers                 int
	resident, onDisk, holds int64
}

func (l *Log) state() logState {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.history
	return logState{
		data: l.positionLocked(l.dataEndLocked()), logged: l.positionLocked(l.End()), id: h.forks.newest().id,
		shift: h.shift, origin: h.origin, start: l.startLocked(),
		enabled: l.Enabled(), owned: h.owned, strayed: h.strayed, mustLog: l.idPrefix != "",
		readers: len(l.readers), resident: l.resident, onDisk: l.onDisk, holds: l.holds,
	}
}

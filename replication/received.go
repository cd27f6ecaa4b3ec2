package replication

import "context"

// This file is the log of a replica. A change is logged when it has arrived whole, and
// applied later. Each method names the origin of the log that its caller knew, so that
// nothing meant for the data before a restart of the log reaches the data after.

// receive adds whole changes from the primary. Readers sleep on until wakeReaders.
func (l *Log) receive(origin int64, changes []byte, adopt bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.history.origin != origin {
		return ErrLogRestarted
	}
	l.storeLocked(changes, adopt)
	return nil
}

// receiveMarker is receive for the command that opens a history.
func (l *Log) receiveMarker(origin int64, m marker, command []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.history
	if h.origin != origin {
		return ErrLogRestarted
	}
	if h.forks.newest().id == m.from { // or else the primary has told the id already
		h.forks = h.forks.with(m.to, l.End(), true)
	}
	l.storeLocked(command, false)
	return nil
}

// rename goes on under the id that a primary gave in its answer to PSYNC.
func (l *Log) rename(origin int64, id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if h := &l.history; h.origin == origin {
		h.forks = h.forks.with(id, l.End(), false)
	}
}

func (l *Log) setWriteAhead(origin int64, writeAhead bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.history.origin == origin {
		l.history.writeAhead = writeAhead
		l.wakeReadersLocked()
	}
}

// openUnapplied returns a reader of what the data lacks, and the database in which that starts.
func (l *Log) openUnapplied(origin int64) (r *Reader, db int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.history.origin != origin {
		return nil, 0, ErrLogRestarted
	}
	return l.openLocked(l.history.applied, forApplier), max(l.history.db, 0), nil
}

// setApplied records that the data has the changes up to a log offset.
func (l *Log) setApplied(offset int64, db int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.history
	h.applied, h.db = offset, db
	if h.privatePending {
		h.privateEnd, h.privatePending = offset, false
	}
	l.wakeReadersLocked()
	l.appliedMoved.notify()
}

// progress is how far a replica has got, in log offsets.
type progress struct {
	origin, applied, logged int64
	// backlogBytes is the weight of what is logged and not applied.
	backlogBytes int64
}

func (l *Log) progress() progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := progress{origin: l.history.origin, applied: l.dataEndLocked(), logged: l.End()}
	if p.applied < p.logged {
		p.backlogBytes = min(p.logged-p.applied, l.totalWeight-l.chunkAtLocked(p.applied).weightBefore)
	}
	return p
}

// awaitRoom holds a replica's receiver as the Gate holds a primary's writers.
func (l *Log) awaitRoom(ctx context.Context) {
	for l.isCrowded() && ctx.Err() == nil {
		if made := l.roomMade.next(); l.isCrowded() {
			select {
			case <-made:
			case <-ctx.Done():
			}
		}
	}
}

package aof

import (
	"sync"

	"github.com/sluice/sluice/replication"
)

// tally tells the gate how far the files have got. While a manifest is being replaced, a
// crash may leave either of two increments in effect, so a change counts once both have it.
type tally struct {
	gate      *replication.Gate
	testimony testimony

	// syncMu orders the reports of syncs. It is held while the witness writes.
	syncMu sync.Mutex

	mu      sync.Mutex // guards the rest; comes after an increment's, and before the gate's
	counted map[*increment]reach
	failure error
}

// reach is how far one increment has got, in log offsets.
type reach struct {
	written, synced int64
	// syncedPoint is the end of the last whole change on disk.
	syncedPoint point
}

func (t *tally) count(inc *increment, r reach) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counted[inc] = r
	t.reportWrittenLocked()
}

func (t *tally) forget(inc *increment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.counted, inc)
	t.reportWrittenLocked()
}

// hold counts nothing further until release, for when it is unknown which manifest is in effect.
func (t *tally) hold() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if least, found := t.leastLocked(); found {
		t.counted[nil] = least
	}
}

func (t *tally) release() { t.forget(nil) }

func (t *tally) reportWrittenLocked() {
	if least, found := t.leastLocked(); found {
		t.gate.SetWritten(least.written)
	}
}

func (t *tally) leastLocked() (least reach, found bool) {
	for _, r := range t.counted {
		if !found || r.written < least.written {
			least.written = r.written
		}
		if !found || r.synced < least.synced {
			least.synced, least.syncedPoint = r.synced, r.syncedPoint
		}
		found = true
	}
	return least, found
}

// reportSynced tells the witness first, so that nothing is acknowledged beyond its record.
func (t *tally) reportSynced() {
	t.syncMu.Lock()
	defer t.syncMu.Unlock()
	t.mu.Lock()
	least, found := t.leastLocked()
	t.mu.Unlock()
	if !found || least.synced == nothing {
		return
	}
	t.testimony.synced(least.syncedPoint)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.gate.SetFsynced(least.synced)
	if t.failure != nil {
		t.gate.FailFsync(t.failure) // the gate takes a sync for the end of a failure
	}
}

// setFailure fails the writes that wait for the files, or with nil lets them wait again.
func (t *tally) setFailure(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failure = err
	t.gate.FailFsync(err)
}

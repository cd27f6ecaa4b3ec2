package aof

import (
	"sync"

	"github.com/sluice/sluice/internal/base/holdings"
)

// Witness keeps a record, apart from the files, that they hold every write which this run
// of the node has acknowledged. A later run can then prove that it lacks none.
type Witness interface {
	// Vouch makes or renews the record. The files reach a replication offset of a history.
	Vouch(history string, offset int64)
	// Retract removes the record durably.
	Retract() error
}

// testimony tells a Witness of each sync, for as long as acknowledgements wait for syncs.
type testimony struct {
	witness Witness // may be nil

	mu sync.Mutex // held across calls of the witness
	// from is the log offset beyond which nothing was acknowledged before its sync.
	from int64
}

// point is a place in the log at which a change ends.
type point struct {
	history   string
	offset    int64
	logOffset int64
}

func (t *testimony) begin(logEnd int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.from = min(t.from, logEnd)
}

func (t *testimony) synced(at point) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.witness != nil && at.logOffset >= t.from {
		t.witness.Vouch(at.history, at.offset)
	}
}

func (t *testimony) end() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.witness != nil && t.from != holdings.Unlimited {
		if err := t.witness.Retract(); err != nil {
			return err
		}
	}
	t.from = holdings.Unlimited
	return nil
}

package keyspace

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
)

const (
	// spareSlabBytes of empty slabs stay resident, so that steady churn does not
	// pay for page faults. A node that takes no writes keeps none.
	spareSlabBytes = 2 << 20
	// minWasteBytes is the least growth in unused slab space that starts a compaction.
	minWasteBytes = 2 << 20
	// stubbornFor is how long waste that a compaction could not recover is left alone.
	// The cause may have been a passing one, such as a big reply that shared the pages.
	stubbornFor = time.Minute
)

// housekeepingLoop evicts down to the limit, compacts, and returns memory to the OS.
func (ks *Keyspace) housekeepingLoop() {
	var waste wasteWatch
	var lastChanges int64
	for {
		select {
		case <-time.After(tick.Until(tick.Chores)):
			waste.noteChange(ks.store.Arena().Stats().UsedBytes)
			ks.evictDown()
			waste.compactIfDue(ks)
			var keepBytes int64
			if changes := ks.counters.changes.Load(); changes != lastChanges {
				keepBytes, lastChanges = spareSlabBytes, changes
			}
			var pacer pace.Pacer
			ks.store.Arena().Trim(keepBytes, pacer.Check)
		case <-ks.housekeepingWanted:
			waste.compactIfDue(ks)
		case <-ks.stop:
			return
		}
	}
}

// wasteWatch decides when the unused space in slabs is worth a compaction.
type wasteWatch struct {
	lastUsedBytes int64
	// isChanging is set while a load is about to fill the gaps, or a mass delete to make new ones.
	isChanging bool
	// stubbornBytes is what the last compaction could not recover, with so many views open.
	stubbornBytes int64
	stubbornViews int
	stubbornUntil time.Time
}

func (w *wasteWatch) noteChange(usedBytes int64) {
	change := usedBytes - w.lastUsedBytes
	w.lastUsedBytes, w.isChanging = usedBytes, max(change, -change) > minWasteBytes/2
}

func (w *wasteWatch) compactIfDue(ks *Keyspace) {
	heap, views := ks.store.Arena(), ks.OpenViews()
	stats := heap.Stats()
	waste, tolerated := stats.SlabBytes-stats.UsedBytes, stats.UsedBytes/16
	if ks.guard.isPressed.Load() {
		tolerated = stats.UsedBytes / 32
	} else if w.isChanging || ks.free.Stats().PendingBytes > 0 {
		tolerated = max(stats.UsedBytes/2, 16*minWasteBytes)
	}
	if w.stubbornBytes = min(w.stubbornBytes, waste); time.Now().After(w.stubbornUntil) || views < w.stubbornViews {
		w.stubbornBytes = 0
	}
	if waste <= w.stubbornBytes+max(minWasteBytes, tolerated) {
		return
	}
	start, movedBefore := time.Now(), heap.MovedBytes()
	ks.Compact()
	if w.stubbornBytes = 0; heap.MovedBytes()-movedBefore < minWasteBytes/8 {
		after := heap.Stats()
		w.stubbornBytes, w.stubbornViews = min(waste, after.SlabBytes-after.UsedBytes), views
		// However much data there is, passes in vain take at most a hundredth of the time.
		w.stubbornUntil = time.Now().Add(max(stubbornFor, 100*time.Since(start)))
	}
}

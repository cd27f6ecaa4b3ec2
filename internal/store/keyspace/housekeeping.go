package keyspace

import (
	"math"
	"runtime/debug"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
)

const (
	// spareSlabBytes of empty slabs stay resident, so that steady churn does not
	// pay for page faults.
	spareSlabBytes = 2 << 20
	// minWasteBytes is the least growth in unused slab space that starts a compaction.
	minWasteBytes = 2 << 20
	// stubbornFor is how long waste that a compaction could not recover is left alone.
	// The cause may have been a passing one, such as a big reply that shared the pages.
	stubbornFor = time.Minute
)

// housekeepingLoop evicts down to maxmemory, compacts, and returns memory to the OS.
func (ks *Keyspace) housekeepingLoop() {
	var waste wasteWatch
	for tick.Next(ks.stop, tick.Chores) {
		if limit := ks.config.Get().MaxMemory; limit > 0 && ks.UsedBytes() > limit && !ks.follower.Load() {
			ks.evict(math.MaxInt64)
		}
		waste.compactIfDue(ks)
		var pacer pace.Pacer
		ks.store.Arena().Trim(spareSlabBytes, pacer.Check)
	}
}

// wasteWatch decides when the unused space in slabs is worth a compaction.
type wasteWatch struct {
	lastUsedBytes int64
	// stubbornBytes is what the last compaction could not recover.
	stubbornBytes int64
	stubbornUntil time.Time
	shrank        bool
}

func (w *wasteWatch) compactIfDue(ks *Keyspace) {
	heap := ks.store.Arena()
	stats := heap.Stats()
	waste, tolerated := stats.SlabBytes-stats.UsedBytes, stats.UsedBytes/16
	if change := stats.UsedBytes - w.lastUsedBytes; max(change, -change) > minWasteBytes/2 {
		// A load is about to fill the gaps, or a mass delete to make new ones.
		tolerated = max(stats.UsedBytes/2, 16*minWasteBytes)
	}
	w.lastUsedBytes, w.stubbornBytes = stats.UsedBytes, min(w.stubbornBytes, waste)
	if time.Now().After(w.stubbornUntil) {
		w.stubbornBytes = 0
	}
	settled := len(ks.viewPermits) == 0 && ks.free.Stats().PendingBytes == 0
	if !settled || waste <= w.stubbornBytes+max(minWasteBytes, tolerated) {
		if w.shrank {
			// The Go heap has the garbage of the mass delete, and an idle node would not
			// collect it for minutes.
			debug.FreeOSMemory()
			w.shrank = false
		}
		return
	}
	start, movedBefore := time.Now(), heap.MovedBytes()
	ks.Compact()
	after := heap.Stats()
	if w.stubbornBytes = 0; heap.MovedBytes()-movedBefore < minWasteBytes/8 {
		// However much data there is, passes in vain take at most a hundredth of the time.
		w.stubbornBytes, w.stubbornUntil = min(waste, after.SlabBytes-after.UsedBytes), time.Now().Add(max(stubbornFor, 100*time.Since(start)))
	}
	w.shrank = w.shrank || stats.SlabBytes-after.SlabBytes > minWasteBytes
}

package keyspace

import (
	"math"
	"runtime/debug"

	"github.com/sluice/sluice/internal/pace"
	"github.com/sluice/sluice/internal/tick"
)

const (
	// spareSlabBytes of empty slabs stay resident, so that steady churn does not
	// pay for page faults.
	spareSlabBytes = 2 << 20
	// minWasteBytes is the least growth in unused slab space that starts a compaction.
	minWasteBytes = 2 << 20
)

// housekeepingLoop evicts down to maxmemory, compacts, and returns memory to the OS.
func (ks *Keyspace) housekeepingLoop() {
	heap := ks.store.Arena()
	// stubbornWaste is what the last compaction could not recover.
	var stubbornWaste, usedBefore int64
	shrank := false
	for tick.Next(ks.stop, tick.Chores) {
		if limit := ks.config.Get().MaxMemory; limit > 0 && ks.UsedBytes() > limit && !ks.follower.Load() {
			ks.evict(math.MaxInt64)
		}
		stats := heap.Stats()
		waste := stats.SlabBytes - stats.UsedBytes
		stubbornWaste = min(stubbornWaste, waste)
		settled := len(ks.viewPermits) == 0 && ks.free.Stats().PendingBytes == 0
		tolerated := stats.UsedBytes / 16
		if max(stats.UsedBytes-usedBefore, usedBefore-stats.UsedBytes) > minWasteBytes/2 {
			// A load is about to fill the gaps, or a mass delete to make new ones.
			tolerated = stats.UsedBytes / 2
		}
		usedBefore = stats.UsedBytes
		if settled && waste > stubbornWaste+max(minWasteBytes, tolerated) {
			ks.Compact()
			stubbornWaste = 0
			// A pass shows what cannot be recovered only if nothing else changed meanwhile.
			after := heap.Stats()
			if max(stats.SlabBytes-after.SlabBytes, stats.UsedBytes-after.UsedBytes) < minWasteBytes/8 {
				stubbornWaste = after.SlabBytes - after.UsedBytes
			}
			shrank = shrank || stats.SlabBytes-after.SlabBytes > minWasteBytes
		} else if shrank {
			// The Go heap has the garbage of the mass delete, and an idle node would not
			// collect it for minutes.
			debug.FreeOSMemory()
			shrank = false
		}
		var pacer pace.Pacer
		heap.Trim(spareSlabBytes, pacer.Check)
	}
}

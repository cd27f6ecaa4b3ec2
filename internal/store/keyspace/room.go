package keyspace

import (
	"context"
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/config"
)

// This file is what writers and loaders ask before they take memory. The answers come
// from the latest look of the guard, in guard.go.

const (
	// maxRoomWait bounds a writer's wait for memory that is on its way back.
	maxRoomWait  = 64 * time.Millisecond
	roomWaitStep = 2 * time.Millisecond
	// bigWriteBytes is the size from which a write must show that it fits under the ceiling.
	bigWriteBytes = 1 << 20
)

// Plan returns the present shares of the process's memory. It must not be changed.
func (ks *Keyspace) Plan() *budget.Plan { return ks.guard.plan.Load() }

// MaxBytes returns the limit of UsedBytes: maxmemory or the data's share of the process's
// limit. With neither it is budget.Unlimited.
func (ks *Keyspace) MaxBytes() int64 { return ks.Plan().DataBytes(ks.config.Get().MaxMemory) }

// isFarFromLimits spares the usual write a look at UsedBytes, which every other writer is changing.
func (ks *Keyspace) isFarFromLimits() bool {
	return ks.config.Get().MaxMemory == 0 && ks.store.Arena().ResidentBytes() <= ks.guard.carefreeBytes.Load()
}

// HasRoom reports whether MakeRoom would have nothing to do.
func (ks *Keyspace) HasRoom(wantBytes int64) bool {
	if wantBytes < bigWriteBytes && ks.isFarFromLimits() {
		return true
	}
	resident := ks.store.Arena().ResidentBytes()
	return ks.UsedBytes() <= ks.maxBytesBefore(wantBytes) && resident <= min(ks.guard.allowedBytes.Load(), ks.Plan().CeilingBytes)
}

// maxBytesBefore is MaxBytes, less what a big write needs for its bytes and their copy in the log.
func (ks *Keyspace) maxBytesBefore(wantBytes int64) int64 {
	if wantBytes < bigWriteBytes {
		return ks.MaxBytes()
	}
	return min(ks.MaxBytes(), ks.Plan().CeilingBytes-2*wantBytes)
}

// MakeRoom precedes a command that may add about wantBytes, and reports whether it may go
// ahead. A transaction that has begun becomes long if there is work to do. Claimed keys are
// spared, the caller's too; see upkeep for claims on whole slots.
func (tx *Tx) MakeRoom(wantBytes int64) bool {
	if tx.ks.HasRoom(wantBytes) {
		return true
	}
	if tx.Active() {
		tx.Long()
	}
	return tx.ks.makeRoom(wantBytes, tx.isHeavy(wantBytes))
}

// makeRoom has a writer evict only its own share, twice what it brings, and housekeeping
// does the rest; so lowering maxmemory stalls nobody. Memory that is on its way back does
// not count as used, but slows heavy writers down.
func (ks *Keyspace) makeRoom(wantBytes int64, isHeavy bool) bool {
	if ks.follower.Load() {
		return true
	}
	limit, shareBytes := ks.maxBytesBefore(wantBytes), 2*wantBytes+minEvictionShareBytes
	if limit < 0 || ks.UsedBytes() > limit && !ks.evict(shareBytes, limit) {
		return false
	}
	if !isHeavy && ks.isWithinMargin() {
		return true
	}
	ks.awaitTurn()
	if ks.store.Arena().ResidentBytes() <= ks.Plan().CeilingBytes {
		return true
	}
	// Evicted keys leave gaps that this write can fill, unless a view keeps them.
	return ks.isWithinMargin() && ks.OpenViews() == 0 && ks.evict(shareBytes, 0)
}

// isWithinMargin reports whether the arena is at most a little past its ceiling. Light
// writers live on that margin while heavy ones wait, and views are given up.
func (ks *Keyspace) isWithinMargin() bool {
	ceiling := ks.Plan().CeilingBytes
	return ks.store.Arena().ResidentBytes() <= ceiling+ceiling/32
}

// AwaitRoom is MakeRoom for a write that cannot be refused, before its transaction begins.
func (tx *Tx) AwaitRoom(wantBytes int64) {
	if ks := tx.ks; ks.isAheadOfRation() && (tx.isHeavy(wantBytes) || !ks.isWithinMargin()) {
		ks.awaitTurn()
	}
}

func (ks *Keyspace) isAheadOfRation() bool {
	return ks.store.Arena().ResidentBytes() > ks.guard.allowedBytes.Load()
}

// awaitTurn waits, briefly, if the arena is growing faster than memory comes back.
func (ks *Keyspace) awaitTurn() {
	if !ks.isAheadOfRation() {
		return
	}
	start := time.Now()
	for ks.isAheadOfRation() && time.Since(start) < maxRoomWait {
		tick.Nudge(ks.guard.wake)
		time.Sleep(roomWaitStep)
	}
	ks.guard.waited.Add(int64(time.Since(start)))
}

// MakeRoomToGoOn is MakeRoom for a script that has been admitted. That should not fail
// half-way, so it may pass maxmemory, and is refused only what the process cannot hold.
func (tx *Tx) MakeRoomToGoOn(ctx context.Context) bool {
	ks, plan := tx.ks, tx.ks.Plan()
	switch {
	case plan.LimitBytes == 0:
		return true
	case tx.effects.count > 0 && int64(len(tx.effects.buffer)) > plan.ScratchBytes:
		return false
	case ks.isFarFromLimits(), ks.UsedBytes() <= plan.PeakDataBytes && tx.ArenaBytes() <= plan.CeilingBytes:
		return true
	}
	tx.Long()
	ks.evict(budget.Unlimited, plan.PeakDataBytes)
	return ks.UsedBytes() <= plan.PeakDataBytes && (ks.isWithinMargin() || ks.awaitCeiling(ctx) == nil)
}

// AwaitRoomToLoad slows the filling of a Dataset as if it were a heavy writer. At the ceiling
// it waits for as long as memory may come back, and then fails with budget.ErrNoRoom.
func (ks *Keyspace) AwaitRoomToLoad(ctx context.Context) error {
	ks.awaitTurn()
	return ks.awaitCeiling(ctx)
}

func (ks *Keyspace) awaitCeiling(ctx context.Context) error {
	for ks.store.Arena().ResidentBytes() > ks.Plan().CeilingBytes {
		if ks.guard.isStuck.Load() {
			return fmt.Errorf("%w: the data does not fit in %d bytes", budget.ErrNoRoom, ks.Plan().CeilingBytes)
		}
		tick.Nudge(ks.guard.wake)
		if !tick.Sleep(ctx, roomWaitStep) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// MakeRoomToStart is called again and again while a node loads its own files. It fails, with
// budget.ErrNoRoom, only if going on would get the process killed.
func (ks *Keyspace) MakeRoomToStart(ctx context.Context) error {
	heap, plan := ks.store.Arena(), ks.Plan()
	if heap.ResidentBytes() <= plan.StartBytes {
		return nil
	}
	for ks.free.Stats().PendingBytes > 0 {
		if !tick.Sleep(ctx, roomWaitStep) {
			return context.Cause(ctx)
		}
	}
	ks.Compact()
	heap.Trim(0, func() {})
	// A smaller gain would have each of the next few keys cost a compaction.
	if heap.ResidentBytes() <= plan.StartBytes-plan.StartBytes/64 {
		return nil
	}
	return fmt.Errorf("%w: the data needs more than the %s that a limit of %s leaves for it; the files are unchanged, so start with more memory",
		budget.ErrNoRoom, words.Bytes(plan.StartBytes), words.Bytes(plan.LimitBytes))
}

// RoomToBuild returns how many more bytes would be under the ceiling now.
func (ks *Keyspace) RoomToBuild() int64 {
	return ks.Plan().CeilingBytes - ks.store.Arena().Stats().UsedBytes
}

// RoomToStore returns how much one command may add to the data, so that replicas can hold it too.
func (ks *Keyspace) RoomToStore() int64 { return ks.Plan().PeakDataBytes - ks.UsedBytes() }

// IsFull reports whether no more data fits, and no eviction could change that.
func (ks *Keyspace) IsFull() bool {
	_, evictable := ks.pickDatabase(onlyVolatile(ks.config.Get().MaxMemoryPolicy))
	mayEvict := evictable > 0 && ks.config.Get().MaxMemoryPolicy != config.NoEviction
	return ks.UsedBytes() > ks.MaxBytes() && !mayEvict || ks.guard.isStuck.Load()
}

// HasOutgrown reports whether the data is more than a replica should hold. It costs one load.
func (ks *Keyspace) HasOutgrown() bool { return ks.guard.hasOutgrown.Load() }

// IsCrowded reports whether the arena is near its ceiling because of memory that will come
// back, so that work which opens a view had better wait.
func (ks *Keyspace) IsCrowded() bool { return ks.guard.isCrowded.Load() }

// Context ends, with budget.ErrNoRoom as its cause, when the view costs more memory than
// there is. Its reader should then give up and close it. v may be nil.
func (v *View) Context() context.Context {
	if v == nil {
		return context.Background()
	}
	return v.ctx
}

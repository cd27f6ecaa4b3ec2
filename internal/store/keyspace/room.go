package keyspace

import (
	"context"
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/tick"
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

// MakeRoom precedes a command that may add about wantBytes, and reports whether
// it may go ahead. The caller must hold no slot lock. Claimed keys are spared, the
// caller's too; see upkeep for claims on whole slots.
//
// A writer evicts only its own share, twice what it brings, and housekeeping does
// the rest; so lowering maxmemory stalls nobody. Memory that is on its way back does
// not count as used, but slows writers down.
func (ks *Keyspace) MakeRoom(wantBytes int64) bool {
	if ks.HasRoom(wantBytes) || ks.follower.Load() {
		return true
	}
	limit, shareBytes := ks.maxBytesBefore(wantBytes), 2*wantBytes+minEvictionShareBytes
	if limit < 0 || ks.UsedBytes() > limit && !ks.evict(shareBytes, limit) {
		return false
	}
	ks.AwaitRoom()
	resident, ceiling := ks.store.Arena().ResidentBytes(), ks.Plan().CeilingBytes
	if resident <= ceiling {
		return true
	}
	// Evicted keys leave gaps that this write can fill, unless a view keeps them.
	return resident <= ceiling+ceiling/32 && ks.OpenViews() == 0 && ks.evict(shareBytes, 0)
}

// MakeRoom is Keyspace.MakeRoom inside a transaction, which becomes long if there is work to do.
func (tx *Tx) MakeRoom(wantBytes int64) bool {
	if tx.ks.HasRoom(wantBytes) {
		return true
	}
	tx.Long()
	return tx.ks.MakeRoom(wantBytes)
}

// AwaitRoom is MakeRoom for a write that cannot be refused. It only waits, briefly, if
// the arena is growing faster than memory comes back.
func (ks *Keyspace) AwaitRoom() {
	mustWait := func() bool { return ks.store.Arena().ResidentBytes() > ks.guard.allowedBytes.Load() }
	if !mustWait() {
		return
	}
	start := time.Now()
	for mustWait() && time.Since(start) < maxRoomWait {
		nudge(ks.guard.wake)
		time.Sleep(roomWaitStep)
	}
	ks.guard.waited.Add(int64(time.Since(start)))
}

// AwaitRoomToLoad is AwaitRoom for filling a Dataset. At the ceiling it waits for as long
// as memory may come back, and then fails with budget.ErrNoRoom.
func (ks *Keyspace) AwaitRoomToLoad(ctx context.Context) error {
	ks.AwaitRoom()
	for ks.store.Arena().ResidentBytes() > ks.Plan().CeilingBytes {
		if ks.guard.isStuck.Load() {
			return fmt.Errorf("%w: the data does not fit in %d bytes", budget.ErrNoRoom, ks.Plan().CeilingBytes)
		}
		nudge(ks.guard.wake)
		if !tick.Sleep(ctx, roomWaitStep) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// Fits reports whether so many more bytes would be under the ceiling now.
func (ks *Keyspace) Fits(sizeBytes int64) bool {
	return sizeBytes < bigWriteBytes || ks.store.Arena().Stats().UsedBytes+sizeBytes <= ks.Plan().CeilingBytes
}

// IsFull reports whether no more data fits, and no eviction could change that.
func (ks *Keyspace) IsFull() bool {
	_, _, evictable := ks.pickDatabase(onlyVolatile(ks.config.Get().MaxMemoryPolicy))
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

package replication

import (
	"context"
	"math"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

const (
	// easyBacklogBytes may wait to be applied with no slowing of the primary. A promotion
	// works that much off in about a second.
	easyBacklogBytes = 32 << 20
	// longCommandTime without progress shows that the applier is in one long command.
	longCommandTime = 20 * time.Millisecond
	// readerPatience is how long the primary's writers are slowed before scripts that
	// may be in the applier's way are stopped.
	readerPatience = time.Second
)

// throttle bounds what a replica has received and not applied, by reading more slowly.
// It never stops reading, since the primary takes silence for a failure.
type throttle struct {
	node *Node
	// applied is the applier's place, and movedAt when that was seen to change.
	applied int64
	movedAt time.Time
}

// admit waits in proportion to the last read, and returns how much the next may take.
//
// An applier that is merely slower than the primary gets two bytes ahead for each one
// received, so the backlog stays near the easy size. One long command would stop all
// writers that way, so then the backlog may go on towards the buffer's size, ever more slowly.
func (t *throttle) admit(ctx context.Context, lastRead int) (limit int) {
	log, buffer := t.node.log, t.node.settings.Load().BufferBytes
	easy := min(easyBacklogBytes, buffer/8)
	at := log.progress()
	if at.backlogBytes <= easy {
		t.movedAt = time.Time{}
		return math.MaxInt
	}
	for target := at.applied + 2*int64(lastRead); ctx.Err() == nil; {
		moved := log.appliedMoved.next()
		if at = log.progress(); at.applied != t.applied || t.movedAt.IsZero() {
			t.applied, t.movedAt = at.applied, time.Now()
		}
		stuck := time.Since(t.movedAt)
		switch {
		case at.backlogBytes <= easy || at.applied >= target:
			return math.MaxInt
		case stuck >= longCommandTime:
			if stuck > readerPatience {
				t.node.interruptReaders()
			}
			return crawl(ctx, lastRead, buffer-at.backlogBytes, buffer)
		}
		select {
		case <-moved:
		case <-time.After(longCommandTime - stuck):
		case <-ctx.Done():
		}
	}
	return math.MaxInt
}

// crawl paces reads at a rate that falls with the square of the room that is left. The
// room then shrinks with the inverse of the time, and never runs out.
func crawl(ctx context.Context, lastRead int, room, buffer int64) (limit int) {
	const period = 10 * time.Millisecond
	share := float64(max(room, 0)) / float64(buffer)
	limit = max(int(share*share*float64(buffer)*period.Seconds()), 1)
	tick.Sleep(ctx, period*time.Duration(min(lastRead, limit))/time.Duration(limit))
	return limit
}

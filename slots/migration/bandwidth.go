package migration

import (
	"context"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

// bandwidthSlice is the time's worth of bytes sent at once. A changed limit takes
// effect, and the target hears from the source, at least this often.
const bandwidthSlice = 20 * time.Millisecond

// bandwidth keeps to one limit, for one export or for all of a node's.
type bandwidth struct {
	mu sync.Mutex
	// free is when the bytes granted so far will have been paid for.
	free time.Time
}

// take waits until some of the wanted bytes may be sent, and returns how many.
func (b *bandwidth) take(ctx context.Context, wanted int, bytesPerSecond int64) int {
	if bytesPerSecond == 0 {
		return wanted
	}
	granted := min(int64(wanted), max(1, bytesPerSecond/int64(time.Second/bandwidthSlice)))
	b.mu.Lock()
	now := time.Now()
	if earliest := now.Add(-bandwidthSlice); b.free.Before(earliest) {
		b.free = earliest
	}
	b.free = b.free.Add(time.Duration(float64(granted) / float64(bytesPerSecond) * float64(time.Second)))
	wait := b.free.Sub(now)
	b.mu.Unlock()
	if wait > 0 {
		tick.Sleep(ctx, wait)
	}
	return int(granted)
}

// maxBandwidth returns the job's own limit as it is now, or 0.
func (a *attempt) maxBandwidth() int64 {
	job, _ := a.opts.Agent.View().Job(a.job.ID)
	return job.MaxBandwidth
}

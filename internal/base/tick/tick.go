// Package tick has the waits that can be cut short: a plain sleep, and one that puts
// a node's periodic jobs on one grid of time.
//
// Waking an idle process costs far more than any of these jobs. Tickers of their
// own would each wake it; on the grid, one wake-up serves all jobs that are due.
package tick

import (
	"context"
	"time"
)

// Chores is the interval of jobs that need not be prompt.
const Chores = 200 * time.Millisecond

var origin = time.Now()

// Origin returns the moment from which the grid counts.
func Origin() time.Time { return origin }

// Until returns the time left to the next multiple of interval.
func Until(interval time.Duration) time.Duration { return interval - time.Since(origin)%interval }

// Next waits for the next multiple of interval, and reports false if done closes first.
func Next(done <-chan struct{}, interval time.Duration) bool {
	timer := time.NewTimer(Until(interval))
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-done:
		return false
	}
}

// Sleep waits for d, off the grid, or until ctx ends. It reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Nudge leaves a wake-up in a channel of capacity one.
func Nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

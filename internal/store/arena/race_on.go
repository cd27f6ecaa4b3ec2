//go:build race

package arena

import "sync/atomic"

var raceOrder atomic.Uint32

// The race detector ignores atomics outside the Go heap, so it would miss the
// order that off-heap reference counts give to the Go objects they protect.
func showOrderToRaceDetector() { raceOrder.Add(1) }

//go:build race

package arena

import "sync/atomic"

// The race detector ignores atomics outside the Go heap, so it would miss the order
// that off-heap reference counts give to the Go objects they protect. Each count
// therefore has a stand-in that the detector sees. Goroutines that share a stand-in
// count as ordered, and their races go unreported, so there are many.
const standInBits = 16

var standIns [1 << standInBits]atomic.Uint32

func (r Ref) standIn() *atomic.Uint32 {
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads addresses that are a block size apart
	return &standIns[uint64(r)*goldenRatio>>(64-standInBits)]
}

// showWriteToRaceDetector comes before a change of the count at r.
func (r Ref) showWriteToRaceDetector() { r.standIn().Add(1) }

// showReadToRaceDetector comes after a reading of the count at r.
func (r Ref) showReadToRaceDetector() { r.standIn().Load() }

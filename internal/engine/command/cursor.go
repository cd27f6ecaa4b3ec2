package command

import (
	"math"

	"github.com/sluice/sluice/internal/store/page"
)

// The cursor of a collection is, from its lowest bits up, a position, a count of restarts
// and the tag of the process. It stays below 2^53, which some clients need.
const (
	positionBits = 30
	restartBits  = 2
	tagBits      = 21
	// maxRestarts lets a scan end although its client asks another replica each time.
	maxRestarts = 1<<restartBits - 1
)

// resume returns where a scan goes on in this process, and how many elements it takes. One
// that has started over too often takes them all.
func (s *Scan) resume() (position, restarts uint64, count int) {
	position, restarts = s.Cursor%(1<<positionBits), s.Cursor>>positionBits&maxRestarts
	switch {
	case s.Cursor == 0 || s.Cursor>>(positionBits+restartBits) == page.Tag(tagBits):
		return position, restarts, s.Count
	case restarts == maxRestarts:
		return 0, restarts, math.MaxInt
	}
	return 0, restarts + 1, s.Count
}

func cursorAt(position, restarts uint64) uint64 {
	if position == 0 {
		return 0
	}
	return (page.Tag(tagBits)<<restartBits|restarts)<<positionBits | position
}

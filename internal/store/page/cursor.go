package page

import "math/rand/v2"

// A position among hashes means nothing under another seed. So the cursors that clients get
// carry a tag of this process, and a scan that comes here from another one, after a failover
// or a slot move, starts over. The tag is drawn apart from the seed, and tells nothing of it.
//
// A cursor is, from its lowest bits up, the tag, a count of restarts and the position. That
// order keeps it as short as the table allows: Lua's tostring and cjson keep only 14 digits.

var processTag = rand.Uint64()

const (
	restartBits = 2
	// maxRestarts lets a scan end although its client asks another replica each time.
	maxRestarts = 1<<restartBits - 1
)

// Scan is how far a client has come in one table.
type Scan struct {
	Position uint64
	// MustFinish says that the scan has started over too often, and takes all the rest at once.
	MustFinish bool

	restarts uint64
	tagBits  int
}

// ResumeScan reads a cursor that has so many bits for the tag.
func ResumeScan(cursor uint64, tagBits int) Scan {
	s := Scan{restarts: cursor >> tagBits & maxRestarts, tagBits: tagBits}
	switch {
	case cursor == 0 || cursor%(1<<tagBits) == s.tag():
		s.Position = cursor >> (tagBits + restartBits)
	case s.restarts == maxRestarts:
		s.MustFinish = true
	default:
		s.restarts++
	}
	return s
}

// CursorAt returns the cursor with which the scan goes on at a position. It is 0 at the end.
func (s Scan) CursorAt(position uint64) uint64 {
	if position == 0 {
		return 0
	}
	return (position<<restartBits|s.restarts)<<s.tagBits | s.tag()
}

func (s Scan) tag() uint64 { return processTag % (1 << s.tagBits) }

package page

import "math/rand/v2"

// A position among hashes means nothing under another seed. So the cursors that clients get
// carry a tag of this process, and a scan that comes here from another one, after a failover
// or a slot move, starts over. The tag is drawn apart from the seed, and tells nothing of it.

var processTag = rand.Uint64()

// Tag returns this process's tag in so many bits. It is never zero, which is that of older builds.
func Tag(width int) uint64 { return 1 + processTag%(1<<width-1) }

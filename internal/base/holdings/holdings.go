// Package holdings is the record of how far a node's changes have got: into its own
// files, and to its replicas. It decides from that whether a reply may leave, and what
// a replica may acknowledge.
//
// It takes no lock and reads no clock, so the simulator runs the same rules as a node.
// All offsets are places in the node's change log.
package holdings

import "math"

const (
	// Nothing is an offset below every reply's, even one that saw no change.
	Nothing = -1
	// Unlimited is an offset that every change is below.
	Unlimited = math.MaxInt64
)

// Files says how far the append-only file has got.
type Files struct {
	// Written is how much has been handed to the operating system. It is Unlimited
	// on a node that keeps no such file.
	Written int64
	Synced  int64
	// MustSync is set under appendfsync always.
	MustSync bool
	// Origin is where the log last restarted from other data. Until Written reaches
	// it, the files are of the data before.
	Origin int64
	// Failure is why the file takes no more, if that is so.
	Failure error
}

// Safe returns the offset up to which changes are as durable as the node's options ask.
func (f Files) Safe() int64 {
	safe := f.Written
	if f.MustSync {
		safe = min(safe, f.Synced)
	}
	if safe < f.Origin {
		return Nothing
	}
	return safe
}

// Held returns what a node may acknowledge whose log ends at logged, and which has
// received bytes up to received. The bytes between the two are the start of a change.
// No reply can wait for just those, so they count only to show progress.
func (f Files) Held(logged, received int64) int64 {
	if safe := f.Safe(); safe < logged {
		return safe
	}
	return received
}

// areOutOfService reports whether waiting for the files might take very long.
func (f Files) areOutOfService() bool { return f.Failure != nil || f.Written < f.Origin }

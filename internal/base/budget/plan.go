// Package budget divides the memory that a process may have among the parts of a node, and
// keeps Go's runtime within its share.
//
// The shares that decide how much data a node takes depend on the limit alone, so that a
// replica can hold whatever a primary with the same limit has accepted.
package budget

import (
	"errors"
	"math"
)

// ErrNoRoom is the cause of any work that is given up for want of memory.
var ErrNoRoom = errors.New("the node is too near its memory limit")

const (
	// MinLimitBytes is the least limit in which a node can be of use.
	MinLimitBytes = 64 << 20
	// Unlimited is every share of a process with no limit. It leaves room for sums.
	Unlimited = math.MaxInt64 / 16
)

// Use is what a process has at one moment.
type Use struct {
	// DataBytes is the live keys, and ArenaBytes all the memory that holds or held data.
	DataBytes, ArenaBytes int64
	// RuntimeBytes is what Go's runtime would need with little garbage.
	RuntimeBytes int64
}

// Plan says how much each part may have.
type Plan struct {
	// LimitBytes is the process's limit, or 0 if it has none.
	LimitBytes int64
	// UsableBytes is for the arena and Go's runtime together. The rest of the limit is for the
	// program's code, the kernel's buffers, and what arrives before anybody can react.
	UsableBytes int64
	// CeilingBytes bounds the arena. It falls when the runtime needs more than its share.
	CeilingBytes int64
	// MaxDataBytes bounds maxmemory, and DefaultDataBytes stands in for a maxmemory of 0.
	MaxDataBytes, DefaultDataBytes int64
	// PeakDataBytes is as far as one command or script may take the data once it is admitted.
	PeakDataBytes int64
	// ReplicaDataBytes is the most data that a node takes from its primary.
	ReplicaDataBytes int64
	// StartBytes bounds the arena while a node loads its own files. It is above the ceiling,
	// since a node that refuses writes is of more use than one that does not start.
	StartBytes int64

	// RuntimeBytes is the soft limit of Go's runtime, which holds all that follows.
	RuntimeBytes int64
	// ScratchBytes bounds the buffers of all clients together, and likewise the values of all scripts.
	ScratchBytes int64
	// ConnectionBytes bounds what all connections take beside their buffers.
	ConnectionBytes int64
	// LogBytes bounds the part of the change log that waits in memory for its readers.
	LogBytes int64
	// CacheBytes bounds the table of tracked keys, and likewise the cache of scripts.
	CacheBytes int64
}

// Divide returns the plan for a process with a limit, or with none if that is 0.
func Divide(limitBytes int64, use Use) Plan {
	if limitBytes == 0 || limitBytes >= Unlimited {
		return Plan{
			UsableBytes: Unlimited, CeilingBytes: Unlimited, MaxDataBytes: Unlimited, DefaultDataBytes: Unlimited, ReplicaDataBytes: Unlimited,
			PeakDataBytes: Unlimited, StartBytes: Unlimited, RuntimeBytes: Unlimited, ScratchBytes: Unlimited,
			ConnectionBytes: Unlimited, LogBytes: Unlimited, CacheBytes: Unlimited,
		}
	}
	const fixedBytes = 16 << 20
	usable := max(limitBytes-fixedBytes-limitBytes/32, limitBytes/2)
	runtimeShare := min(fixedBytes+limitBytes/16, usable/2)
	arenaShare := usable - runtimeShare
	ceiling := max(usable-max(runtimeShare, use.RuntimeBytes), arenaShare/2)
	// A big argument is in a buffer, in the change log and in the arena at once.
	scratch := max((usable-runtimeShare/2-use.DataBytes)/3, runtimeShare/4)
	return Plan{
		LimitBytes: limitBytes, UsableBytes: usable, CeilingBytes: ceiling,
		MaxDataBytes: ceiling / 8 * 7, DefaultDataBytes: min(arenaShare/4*3, ceiling/8*7), ReplicaDataBytes: arenaShare / 32 * 31,
		PeakDataBytes: ceiling / 16 * 15, StartBytes: usable - runtimeShare/2,
		// Below its need, the collector would run all the time and gain nothing.
		RuntimeBytes: max(usable-use.ArenaBytes, runtimeShare, use.RuntimeBytes),
		ScratchBytes: scratch, ConnectionBytes: 2 * scratch,
		LogBytes:   limitBytes / 16,
		CacheBytes: limitBytes / 32,
	}
}

// DataBytes returns the limit of the live keys under a maxmemory, which is 0 for none.
func (p *Plan) DataBytes(maxMemory int64) int64 {
	if maxMemory == 0 {
		return p.DefaultDataBytes
	}
	return min(maxMemory, p.MaxDataBytes)
}

// Package promise states what a cluster owes its clients while faults strike it. It
// does no I/O, and knows nothing of how the server keeps the promises.
//
// A Ledger says whether the faults left a copy of a write. A Situation says whether a
// shard must be serving. Claims checks what the nodes say of themselves.
//
// The lab knows its faults exactly, but the cluster only from samples. Where they
// leave a doubt, these rules demand less.
package promise

import (
	"slices"
	"time"
)

// Files is how a node's options make it keep its data on disk.
type Files int

// The settings, from the weakest.
const (
	NoFiles     Files = iota
	Snapshots         // it saves when it shuts down
	Appended          // appendonly, with appendfsync no
	EverySecond       // appendfsync everysec
	Always
)

// Blow is a fault that ends a node's run, or changes its files.
type Blow int

// The blows.
const (
	Kill Blow = iota
	CleanStop
	PowerCut
	Wipe     // nothing is left of the node's data
	RollBack // its data files are replaced with older ones
)

// Member is a node of the in-sync set.
type Member struct {
	Node int
	// Sick means that its disk has a fault, or that a script holds up its applier.
	Sick bool
}

// Service is a primary's proof that it served at some time, and with whom in sync.
// So each of these nodes had every write that was acknowledged before.
type Service struct {
	At      time.Duration
	Shard   int
	Primary int
	Members []Member // the primary too
	Slots   []int    // those of the workload that it owned
	// Calm means that no fault was in force that could drive a member out of the set.
	Calm bool
}

// Ledger records, in order, what happens to the copies of a cluster's data.
type Ledger struct {
	entries []entry
	// splits has the times during which a slot's keys were moving one by one.
	splits []split
}

type entryKind int

const (
	served entryKind = iota
	struck
	configured
	saved
	disturbed
	takenOver
)

type entry struct {
	kind        entryKind
	from, until time.Duration
	shard       int // of served, struck and takenOver
	nodes       []int
	service     Service
	blow        Blow
	files       Files
}

type split struct {
	slot, source, target int
	from, until          time.Duration
}

// Served records a proof of service.
func (l *Ledger) Served(s Service) {
	l.entries = append(l.entries, entry{kind: served, from: s.At, until: s.At, shard: s.Shard, service: s})
}

// Struck records that a blow hit some nodes of a shard, at some time between from and until.
func (l *Ledger) Struck(blow Blow, shard int, nodes []int, from, until time.Duration) {
	l.entries = append(l.entries, entry{kind: struck, from: from, until: until, shard: shard, nodes: nodes, blow: blow})
}

// Configured records a node's setting.
func (l *Ledger) Configured(node int, files Files, at time.Duration) {
	l.entries = append(l.entries, entry{kind: configured, from: at, until: at, nodes: []int{node}, files: files})
}

// Saved records a finished snapshot, which began at from.
func (l *Ledger) Saved(node int, from, until time.Duration) {
	l.entries = append(l.entries, entry{kind: saved, from: from, until: until, nodes: []int{node}})
}

// Disturbed records a fault that destroys nothing, but may change an in-sync set.
func (l *Ledger) Disturbed(at time.Duration) {
	l.entries = append(l.entries, entry{kind: disturbed, from: at, until: at})
}

// TakenOver records an operator's order to go on with whatever one node has.
func (l *Ledger) TakenOver(shard int, from, until time.Duration) {
	l.entries = append(l.entries, entry{kind: takenOver, from: from, until: until, shard: shard})
}

// Split records a key-by-key move.
func (l *Ledger) Split(slot, source, target int, from, until time.Duration) {
	l.splits = append(l.splits, split{slot, source, target, from, until})
}

// custody is a time during which a shard may have had a slot's keys.
type custody struct {
	shard       int
	from, until time.Duration
}

const forever = time.Duration(1<<63 - 1)

// custodies overlap, since a slot changes hands at some time between two proofs of service.
func (l *Ledger) custodies(slot int) (spans []custody) {
	var lastServed time.Duration
	for _, e := range l.entries {
		if e.kind != served || !slices.Contains(e.service.Slots, slot) {
			continue
		}
		if len(spans) == 0 || spans[len(spans)-1].shard != e.shard {
			if len(spans) > 0 {
				spans[len(spans)-1].until = e.from
			}
			spans = append(spans, custody{e.shard, lastServed, forever})
		}
		lastServed = e.from
	}
	return spans
}

package topology

import "slices"

// maxLineage bounds a Lineage. Data from further back counts as unknown.
const maxLineage = 8

// Lineage lists the last histories that a shard's data has been in, oldest
// first. A history is a stream of changes, named by its replication id. Offsets
// compare only within one, so this is what tells newer data from older, and from
// another shard's.
//
// The methods take an empty history for data that was changed with the log off.
// Such data has no id, and is listed under the node that has it.
type Lineage []string

// Unplaced is the place of data that a Lineage does not know: below all others.
const Unplaced = -1

func lineageName(node NodeID, history string) string {
	if history == "" {
		return "unlogged on " + string(node)
	}
	return history
}

// EndsWith reports whether recording a node's history would add nothing.
func (l Lineage) EndsWith(node NodeID, history string) bool {
	if len(l) == 0 {
		return history == ""
	}
	return l[len(l)-1] == lineageName(node, history)
}

// Place ranks a node's data, which is in a history that continues previous.
// Higher is newer. A primary starts a history before it can record it, so one
// that is not listed comes just after what it grew from.
func (s Shard) Place(node NodeID, history, previous string) int {
	l := s.Lineage
	if i := slices.Index(l, lineageName(node, history)); i >= 0 {
		return 2 * i
	}
	// A snapshot does not say what its history continues.
	if s.Unrecorded && node == s.Primary && history != "" && previous == "" {
		return 2 * len(l)
	}
	if i := slices.Index(l, lineageName(node, previous)); i >= 0 {
		return 2*i + 1
	}
	return Unplaced
}

// with makes a history the newest, even if it is listed: a shard that goes back
// to old data has given up what came after.
func (l Lineage) with(node NodeID, history string) Lineage {
	if l.EndsWith(node, history) {
		return l
	}
	name := lineageName(node, history)
	l = append(slices.DeleteFunc(slices.Clone(l), func(old string) bool { return old == name }), name)
	return l[max(0, len(l)-maxLineage):]
}

package topology

import (
	"cmp"
	"maps"
	"slices"
)

const (
	// MaxGlobalBytes bounds the global entries together. They travel with every new
	// state, a promotion's too.
	MaxGlobalBytes = 256 << 10
	// globalOverheadBytes is about what an entry takes in a state, beside its name and value.
	globalOverheadBytes = 64
	// maxRecentChanges covers the changes that can commit while a proposer tries again.
	maxRecentChanges = 16
)

// GlobalKind is what a global entry is about.
type GlobalKind string

// The kinds of global entries.
const (
	GlobalOption  GlobalKind = "option"
	GlobalUser    GlobalKind = "user"
	GlobalLibrary GlobalKind = "library"
)

// GlobalKey names a global entry.
type GlobalKey struct {
	Kind GlobalKind
	Name string
}

// OtherLibraries names the removal of every library that has no entry of its own.
var OtherLibraries = GlobalKey{GlobalLibrary, "*"}

// Global is an option, a user or a function library that holds on every node. It is an
// outcome and not a command, so a node that has missed changes needs only the latest.
type Global struct {
	GlobalKey
	// Value means nothing to this package.
	Value []byte `json:",omitempty"`
	// Removed says that no node is to have the user or the library.
	Removed bool `json:",omitempty"`
	// Revision is that of the change which last set the entry.
	Revision uint64 `json:",omitempty"`
}

// Globals is a cluster's global entries. A nil *Globals is empty.
type Globals struct {
	// Revision counts the changes.
	Revision uint64
	// Entries are in the order of their keys.
	Entries []Global `json:",omitempty"`
	// Recent holds the ids of the last changes, so that proposing one twice succeeds.
	Recent []string `json:",omitempty"`
	// Swept says up to which revision each shard has removed libraries. They are part of its
	// data, so a later primary must not remove one that has been loaded again since.
	Swept map[ShardID]uint64 `json:",omitempty"`
}

// OrEmpty returns a value whose fields can be read.
func (g *Globals) OrEmpty() Globals {
	if g == nil {
		return Globals{}
	}
	return *g
}

// Find returns the entry with a key.
func (g *Globals) Find(key GlobalKey) (Global, bool) {
	entries := g.OrEmpty().Entries
	if i, found := slices.BinarySearchFunc(entries, key, compareGlobal); found {
		return entries[i], true
	}
	return Global{}, false
}

func compareGlobal(entry Global, key GlobalKey) int {
	return cmp.Or(cmp.Compare(entry.Kind, key.Kind), cmp.Compare(entry.Name, key.Name))
}

// ErrGlobalsOvertaken refuses a change that was worked out from older entries.
const ErrGlobalsOvertaken = Refusal("another global change came in between")

// ChangeGlobals drops and sets global entries, from level 2 on.
type ChangeGlobals struct {
	// ID is the proposer's name for the change.
	ID string
	// Base is the revision from which the change was worked out.
	Base uint64
	Drop []GlobalKey `json:",omitempty"`
	// Set is carried out in order. OtherLibraries replaces the entries of all libraries.
	Set []Global `json:",omitempty"`
}

func (e ChangeGlobals) apply(s *State) error {
	next := s.Globals.OrEmpty()
	switch {
	case s.Level < Level2:
		return refuse("global entries need level 2, and the cluster is at level %d", s.Level.OrFirst())
	case slices.Contains(next.Recent, e.ID):
		return errNoChange
	case e.Base != next.Revision:
		return ErrGlobalsOvertaken
	}
	next.Revision++
	next.Recent = append(slices.Clone(next.Recent[max(0, len(next.Recent)-maxRecentChanges+1):]), e.ID)
	next.Entries = slices.DeleteFunc(slices.Clone(next.Entries), func(old Global) bool { return slices.Contains(e.Drop, old.GlobalKey) })
	for _, entry := range e.Set {
		next.set(entry)
	}
	if size := next.sizeBytes(); size > MaxGlobalBytes {
		return refuse("the global entries would take %d bytes, and may take %d: CLUSTER GLOBAL DROP makes room", size, MaxGlobalBytes)
	}
	s.Globals = &next
	return nil
}

func (g *Globals) set(entry Global) {
	if entry.GlobalKey == OtherLibraries {
		g.Entries = slices.DeleteFunc(g.Entries, func(old Global) bool { return old.Kind == GlobalLibrary })
	}
	entry.Revision = g.Revision
	if i, found := slices.BinarySearchFunc(g.Entries, entry.GlobalKey, compareGlobal); found {
		g.Entries[i] = entry
	} else {
		g.Entries = slices.Insert(g.Entries, i, entry)
	}
}

func (g *Globals) sizeBytes() (size int) {
	for _, entry := range g.Entries {
		size += globalOverheadBytes + len(entry.Name) + len(entry.Value)
	}
	return size
}

// SweepLibraries records that a shard has safely removed the libraries which the global
// entries up to a revision remove.
type SweepLibraries struct {
	Shard    ShardID
	Revision uint64
}

func (e SweepLibraries) apply(s *State) error {
	next := s.Globals.OrEmpty()
	if _, exists := s.Shards[e.Shard]; !exists || e.Revision <= next.Swept[e.Shard] || e.Revision > next.Revision {
		return errNoChange
	}
	swept := map[ShardID]uint64{}
	maps.Copy(swept, next.Swept)
	maps.DeleteFunc(swept, func(id ShardID, _ uint64) bool { return s.Shards[id].ID == "" })
	swept[e.Shard] = e.Revision
	next.Swept, s.Globals = swept, &next
	return nil
}

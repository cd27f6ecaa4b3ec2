package value

import (
	"bytes"
	"iter"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/btree"
	"github.com/sluice/sluice/internal/store/page"
)

// Stream is a Value of KindStream. Entries have positions, counted from 0 in the
// order of their ids. A range runs from its first position up to, but not
// including, its second.
type Stream Value

// Stream gives access to a stream.
func (v *Value) Stream() *Stream { return (*Stream)(v) }

// StreamHistory is what a stream remembers of entries that may be gone.
type StreamHistory struct {
	LastID       StreamID
	MaxDeletedID StreamID
	EntriesAdded int64
}

// The trees of a stream. All groups share the last four, so that Clone does not
// grow with the number of groups or consumers.
const (
	entryTree = iota
	groupTree
	consumerTree
	pendingTree
	ownedTree
	streamTrees
)

// pagedStream is the only form of a stream that has ever been written to.
type pagedStream struct {
	trees   [streamTrees]btree.Tree
	history StreamHistory
	// usualPage holds the usualFields.
	usualPage page.Page
	// baseMillis is the time of the entry that was added when the stream was last empty.
	baseMillis uint64
	// lastNumber numbers groups and consumers from 1.
	lastNumber uint64
}

func (s *pagedStream) word() Word               { return wordOf(s, formStream) }
func (s *pagedStream) length() int              { return s.trees[entryTree].Len() }
func (s *pagedStream) usualFields() usualFields { return s.usualPage.Bytes() }

func (s *pagedStream) usage() (total page.Usage) {
	total.Bytes = int64(s.usualPage.BlockBytes())
	for i := range s.trees {
		total = addUsage(total, s.trees[i].Usage())
	}
	return total
}

func (s *pagedStream) clone(a *arena.Arena) paged {
	clone := arena.Place(a, *s)
	s.usualPage.Retain()
	for i := range s.trees {
		clone.trees[i] = s.trees[i].Clone()
	}
	return clone
}

func (s *pagedStream) release(a *arena.Arena) {
	s.usualPage.Release(a)
	for i := range s.trees {
		s.trees[i].Release()
	}
}

// compact keeps the tree's number in the cursor's remainder.
func (s *pagedStream) compact(a *arena.Arena, cursor int) int {
	if cursor == 0 {
		owner := page.Owner{Arena: a}
		s.usualPage = owner.Compact(s.usualPage)
	}
	tree := cursor % streamTrees
	if next := s.trees[tree].CompactStep(cursor / streamTrees); next != 0 {
		return next*streamTrees + tree
	}
	return (tree + 1) % streamTrees
}

var blankStream pagedStream

func (s *Stream) read() *pagedStream {
	if s.paged == nil {
		return &blankStream
	}
	return s.paged.(*pagedStream)
}

func (s *Stream) write() *pagedStream {
	if s.paged == nil {
		fresh := arena.Place(s.store.arena, pagedStream{})
		dataBytes := [streamTrees]int{groupTree: groupDataBytes, consumerTree: consumerDataBytes, pendingTree: pendingDataBytes}
		for i := range fresh.trees {
			fresh.trees[i] = btree.New(s.store.arena, s.store.Limits().PageBytes, dataBytes[i])
		}
		s.paged = fresh
	}
	return s.read()
}

func (s *Stream) tree(which int) *btree.Tree { return &s.read().trees[which] }

// Len returns the number of entries.
func (s *Stream) Len() int { return s.read().length() }

// Pages returns the number of pages that the entries take.
func (s *Stream) Pages() int { return int(s.tree(entryTree).Usage().Blocks) }

// History returns the stream's counters.
func (s *Stream) History() StreamHistory { return s.read().history }

// SetHistory replaces the counters. LastID must not be below the last entry's.
func (s *Stream) SetHistory(history StreamHistory) { s.write().history = history }

// FirstID returns the id of the first entry, or 0-0 if there is none.
func (s *Stream) FirstID() StreamID {
	if s.Len() == 0 {
		return StreamID{}
	}
	return s.At(0).ID
}

// At returns the entry at a position.
func (s *Stream) At(position int) StreamEntry {
	return s.read().usualFields().decode(s.tree(entryTree).At(position), s.read().baseMillis)
}

// Find returns how many entries come before id, and whether the next one has it.
func (s *Stream) Find(id StreamID) (position int, found bool) {
	if s.History().LastID.Before(id) {
		return s.Len(), false
	}
	baseMillis, entries := s.read().baseMillis, s.tree(entryTree)
	if id.Millis < baseMillis {
		return 0, false
	}
	var room [maxEntryKeyBytes]byte
	key := appendEntryKey(room[:0], id, baseMillis)
	position = entries.Search(key, nil)
	return position, position < entries.Len() && bytes.HasPrefix(entries.At(position), key)
}

// CountThrough returns how many entries have an id up to and including id.
func (s *Stream) CountThrough(id StreamID) int {
	position, found := s.Find(id)
	if found {
		position++
	}
	return position
}

// All yields every entry. The stream's entries must not change meanwhile.
func (s *Stream) All() iter.Seq[StreamEntry] { return s.Range(0, s.Len(), false) }

// Range yields the entries of a range, last first if reverse is set. The stream's
// entries must not change meanwhile.
func (s *Stream) Range(from, to int, reverse bool) iter.Seq[StreamEntry] {
	return func(yield func(StreamEntry) bool) { s.walk(from, to, reverse, yield) }
}

func (s *Stream) walk(from, to int, reverse bool, yield func(StreamEntry) bool) {
	usual, baseMillis := s.read().usualFields(), s.read().baseMillis
	visit := func(item []byte) bool { return yield(usual.decode(item, baseMillis)) }
	if reverse {
		s.tree(entryTree).Descend(from, to, visit)
	} else {
		s.tree(entryTree).Ascend(from, to, visit)
	}
}

// Append adds an entry, whose id must be above all others, and counts it in the
// history.
func (s *Stream) Append(id StreamID, fieldsAndValues [][]byte) {
	stream := s.write()
	var scratch [512]byte
	if stream.length() == 0 && !stream.usualFields().match(fieldsAndValues) {
		usual, owner := newUsualFields(scratch[:0], fieldsAndValues), (*Value)(s).owner()
		stream.usualPage = owner.Splice(stream.usualPage, 0, stream.usualPage.Len(), len(usual))
		copy(stream.usualPage.Bytes(), usual)
	}
	if stream.length() == 0 {
		stream.baseMillis = id.Millis
	}
	head, tail := stream.usualFields().encode(appendEntryKey(scratch[:0], id, stream.baseMillis), fieldsAndValues)
	stream.trees[entryTree].Insert(stream.length(), head, tail)
	stream.history.LastID = id
	stream.history.EntriesAdded++
}

// Cut removes a range of entries, in time that does not grow with its length.
// The caller must discard the result, which holds whatever is slow to free.
func (s *Stream) Cut(from, to int) (scraps Value) {
	var detached btree.Tree
	s.write().trees[entryTree].Cut(from, to, &detached)
	return s.store.scrapValue(detached)
}

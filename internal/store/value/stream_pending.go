package value

import (
	"iter"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/btree"
)

// Items of the pending and owned trees, as data | key:
//
//	pending: owner's number, delivered at, deliveries | group's number, id, owner's name
//	owned:                                            | group's number, owner's number, id
const (
	pendingDataBytes = 3 * numberBytes
	pendingHeadBytes = pendingDataBytes + numberBytes + streamIDBytes
	ownedBytes       = 2*numberBytes + streamIDBytes
)

// Delivery says when, in Unix milliseconds, an entry was last delivered, and how
// often in all.
type Delivery struct{ At, Count int64 }

// Pending is an entry that a group has delivered and not seen acknowledged. The
// entry itself may have been deleted since.
type Pending struct {
	ID StreamID
	Delivery
	// Owner is the consumer's name. It is valid until the pending entries change.
	Owner        []byte
	group, owner uint64
}

// Nobody stands for the owner of pending entries that are being loaded, until
// their consumers follow.
func (g Group) Nobody() Consumer { return Consumer{group: g.number} }

// IsOwned reports whether the entry's owner is not Nobody.
func (p Pending) IsOwned() bool { return p.owner != 0 }

func decodePending(item []byte) Pending {
	return Pending{
		owner: numberAt(item, 0), Delivery: Delivery{At: int64(numberAt(item, 1)), Count: int64(numberAt(item, 2))},
		group: numberAt(item, 3), ID: decodeStreamID(item[pendingDataBytes+numberBytes:]), Owner: item[pendingHeadBytes:],
	}
}

func (s *Stream) findPending(group uint64, id StreamID) (p Pending, position int, found bool) {
	position = s.countBefore(pendingTree, group, id.Millis, id.Seq)
	if pending := s.tree(pendingTree); position < pending.Len() {
		p = decodePending(pending.At(position))
	}
	return p, position, p.group == group && p.ID == id
}

// Pending looks up one of a group's pending entries.
func (s *Stream) Pending(g Group, id StreamID) (Pending, bool) {
	p, _, found := s.findPending(g.number, id)
	return p, found
}

// PendingList is some pending entries in the order of their ids. It is valid
// until the stream's pending entries change.
type PendingList struct {
	stream *Stream
	// tree is pendingTree or ownedTree, in which the list is the range from, to.
	tree, from, to int
}

// GroupPending lists a group's pending entries with ids from first to last.
func (s *Stream) GroupPending(g Group, first, last StreamID) PendingList {
	from := s.countBefore(pendingTree, g.number, first.Millis, first.Seq)
	number, millis, seq := pastID(g.number, last)
	to := s.countBefore(pendingTree, number, millis, seq)
	return PendingList{s, pendingTree, from, max(from, to)}
}

// pastID returns the key that follows an id of the group or consumer with a number.
func pastID(number uint64, id StreamID) (nextNumber, millis, seq uint64) {
	next, ok := id.Next()
	if !ok {
		return number + 1, 0, 0
	}
	return number, next.Millis, next.Seq
}

// ConsumerPending lists a consumer's pending entries with ids from first to last.
func (s *Stream) ConsumerPending(c Consumer, first, last StreamID) PendingList {
	from := s.countBefore(ownedTree, c.group, c.number, first.Millis, first.Seq)
	number, millis, seq := pastID(c.number, last)
	to := s.countBefore(ownedTree, c.group, number, millis, seq)
	return PendingList{s, ownedTree, from, max(from, to)}
}

// AllPending lists all of a group's pending entries.
func (s *Stream) AllPending(g Group) PendingList { return s.GroupPending(g, StreamID{}, MaxStreamID) }

// AllOwned lists all of a consumer's pending entries.
func (s *Stream) AllOwned(c Consumer) PendingList {
	return s.ConsumerPending(c, StreamID{}, MaxStreamID)
}

// Len returns the length of the list.
func (l PendingList) Len() int { return l.to - l.from }

// First returns the first n entries, or all if there are fewer.
func (l PendingList) First(n int) PendingList {
	l.to = l.from + min(n, l.Len())
	return l
}

// At returns entry i.
func (l PendingList) At(i int) Pending { return l.decode(l.stream.tree(l.tree).At(l.from + i)) }

// All yields the entries.
func (l PendingList) All() iter.Seq[Pending] {
	return func(yield func(Pending) bool) {
		if l.tree == pendingTree {
			l.each(yield)
			return
		}
		for rest := l; rest.Len() > 0; rest.from += ownedBatch {
			if !rest.First(ownedBatch).eachOwned(yield) {
				return
			}
		}
	}
}

// each reports whether it reached the end of the list.
func (l PendingList) each(yield func(Pending) bool) bool {
	more := true
	l.stream.tree(l.tree).Ascend(l.from, l.to, func(item []byte) bool {
		more = yield(l.decode(item))
		return more
	})
	return more
}

const (
	// ownedBatch bounds the entries of other consumers that are passed between two yields.
	ownedBatch = 64
	// passesPerLookup is how many entries are passed in less time than it takes to look one up.
	passesPerLookup = 8
)

// eachOwned is each for a consumer's entries, whose details are in the group's list. Where
// they lie close together there, it walks that list instead of looking each one up.
func (l PendingList) eachOwned(yield func(Pending) bool) bool {
	first := l.stream.tree(ownedTree).At(l.from)
	last, owner := l.stream.tree(ownedTree).At(l.to-1), numberAt(first, 1)
	from, to := l.stream.positionOfOwned(first), l.stream.positionOfOwned(last)+1
	if to-from > passesPerLookup*l.Len() {
		return l.each(yield)
	}
	more := true
	l.stream.tree(pendingTree).Ascend(from, to, func(item []byte) bool {
		more = numberAt(item, 0) != owner || yield(decodePending(item))
		return more
	})
	return more
}

// positionOfOwned returns where an item of the owned tree is in the pending tree.
func (s *Stream) positionOfOwned(item []byte) int {
	return s.countBefore(pendingTree, numberAt(item, 0), numberAt(item, 2), numberAt(item, 3))
}

func (l PendingList) decode(item []byte) Pending {
	if l.tree == pendingTree {
		return decodePending(item)
	}
	return decodePending(l.stream.tree(pendingTree).At(l.stream.positionOfOwned(item)))
}

// Assign makes id pending for a consumer, and takes it from any other in the group.
func (s *Stream) Assign(c Consumer, id StreamID, delivery Delivery) {
	var scratch [pendingHeadBytes]byte
	head := putNumbers(scratch[:], c.number, uint64(delivery.At), uint64(delivery.Count), c.group, id.Millis, id.Seq)
	old, position, found := s.findPending(c.group, id)
	if found && old.owner == c.number {
		copy(s.tree(pendingTree).Edit(position), head)
		return
	}
	if found {
		s.removePending(old, position)
	}
	s.tree(pendingTree).Insert(position, head, c.Name)
	if c.number != 0 {
		owned, key := s.tree(ownedTree), putNumbers(scratch[:ownedBytes], c.group, c.number, id.Millis, id.Seq)
		owned.Insert(owned.Search(key, nil), key, nil)
	}
}

func (s *Stream) removePending(p Pending, position int) {
	if p.IsOwned() {
		s.tree(ownedTree).Delete(s.countBefore(ownedTree, p.group, p.owner, p.ID.Millis, p.ID.Seq))
	}
	s.tree(pendingTree).Delete(position)
}

// Acknowledge removes a pending entry and reports whether there was one.
func (s *Stream) Acknowledge(g Group, id StreamID) bool {
	p, position, found := s.findPending(g.number, id)
	if found {
		s.removePending(p, position)
	}
	return found
}

// RemoveConsumer removes a consumer that exists and each of its pending entries,
// pacing itself. The caller must discard the result.
func (s *Stream) RemoveConsumer(c Consumer) (scraps Value) {
	var pacer pace.Pacer
	owned := s.AllOwned(c)
	s.tree(ownedTree).Ascend(owned.from, owned.to, func(item []byte) bool {
		s.tree(pendingTree).Delete(s.positionOfOwned(item))
		pacer.Step()
		return true
	})
	var detached btree.Tree
	s.tree(ownedTree).Cut(owned.from, owned.to, &detached)
	at := s.consumerPosition(c.group, c.Name)
	s.tree(consumerTree).Cut(at, at+1, &detached)
	return s.store.scrapValue(detached)
}

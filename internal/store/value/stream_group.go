package value

import (
	"bytes"
	"encoding/binary"
	"iter"

	"github.com/sluice/sluice/internal/store/btree"
)

// Items of the group and consumer trees, as data | key:
//
//	group:    number, last id, entries read | name
//	consumer: number, seen at, active at    | group's number, name
const (
	numberBytes       = 8
	groupDataBytes    = 4 * numberBytes
	consumerDataBytes = 3 * numberBytes
)

// UnknownEntriesRead is the EntriesRead of a group that has lost count.
const UnknownEntriesRead = -1

// Group is a copy of a consumer group's record. UpdateGroup writes it back.
type Group struct {
	Name        []byte
	LastID      StreamID
	EntriesRead int64
	number      uint64
}

// Consumer is a copy of a consumer's record. UpdateConsumer writes it back.
type Consumer struct {
	Name []byte
	// SeenAt and ActiveAt are Unix milliseconds. ActiveAt is -1 until the consumer
	// first gets an entry.
	SeenAt, ActiveAt int64
	group, number    uint64
}

// putNumbers writes big-endian words, whose bytes sort as the numbers do.
func putNumbers(dst []byte, numbers ...uint64) []byte {
	for i, n := range numbers {
		binary.BigEndian.PutUint64(dst[i*numberBytes:], n)
	}
	return dst[:len(numbers)*numberBytes]
}

func numberAt(item []byte, i int) uint64 { return binary.BigEndian.Uint64(item[i*numberBytes:]) }

// countBefore returns how many keys of a tree sort before the given numbers.
func (s *Stream) countBefore(tree int, numbers ...uint64) int {
	var key [4 * numberBytes]byte
	return s.tree(tree).Search(putNumbers(key[:], numbers...), nil)
}

// span returns the range of a tree that belongs to a group.
func (s *Stream) span(tree int, g Group) (from, to int) {
	return s.countBefore(tree, g.number), s.countBefore(tree, g.number+1)
}

func (s *Stream) nextNumber() uint64 {
	s.write().lastNumber++
	return s.read().lastNumber
}

func decodeGroup(item []byte) Group {
	return Group{
		Name: item[groupDataBytes:], number: numberAt(item, 0),
		LastID: decodeStreamID(item[numberBytes:]), EntriesRead: int64(numberAt(item, 3)),
	}
}

func (g Group) encode(dst []byte) []byte {
	return putNumbers(dst, g.number, g.LastID.Millis, g.LastID.Seq, uint64(g.EntriesRead))
}

// GroupCount returns the number of groups.
func (s *Stream) GroupCount() int { return s.tree(groupTree).Len() }

// Groups yields the groups by name. They must not change meanwhile.
func (s *Stream) Groups() iter.Seq[Group] {
	return func(yield func(Group) bool) {
		s.tree(groupTree).Ascend(0, s.GroupCount(), func(item []byte) bool { return yield(decodeGroup(item)) })
	}
}

// Group looks a group up. The result's Name is name itself.
func (s *Stream) Group(name []byte) (Group, bool) {
	groups := s.tree(groupTree)
	if at := groups.Search(name, nil); at < groups.Len() {
		if g := decodeGroup(groups.At(at)); bytes.Equal(g.Name, name) {
			g.Name = name
			return g, true
		}
	}
	return Group{}, false
}

// AddGroup adds a group, unless there is one of that name.
func (s *Stream) AddGroup(name []byte, lastID StreamID, entriesRead int64) (g Group, added bool) {
	if existing, exists := s.Group(name); exists {
		return existing, false
	}
	g = Group{Name: name, LastID: lastID, EntriesRead: entriesRead, number: s.nextNumber()}
	var data [groupDataBytes]byte
	groups := s.tree(groupTree)
	groups.Insert(groups.Search(name, nil), g.encode(data[:]), name)
	return g, true
}

// UpdateGroup stores the LastID and EntriesRead of a group that exists.
func (s *Stream) UpdateGroup(g Group) {
	groups := s.tree(groupTree)
	g.encode(groups.Edit(groups.Search(g.Name, nil)))
}

// RemoveGroup removes a group that exists, with its consumers and pending
// entries, in time that does not grow with them. The caller must discard the result.
func (s *Stream) RemoveGroup(g Group) (scraps Value) {
	var detached btree.Tree
	for _, tree := range [...]int{consumerTree, pendingTree, ownedTree} {
		from, to := s.span(tree, g)
		s.tree(tree).Cut(from, to, &detached)
	}
	at := s.tree(groupTree).Search(g.Name, nil)
	s.tree(groupTree).Cut(at, at+1, &detached)
	return s.store.scrapValue(detached)
}

func decodeConsumer(item []byte) Consumer {
	return Consumer{
		Name: item[consumerDataBytes+numberBytes:], number: numberAt(item, 0),
		SeenAt: int64(numberAt(item, 1)), ActiveAt: int64(numberAt(item, 2)), group: numberAt(item, 3),
	}
}

func (c Consumer) encode(dst []byte) []byte {
	return putNumbers(dst, c.number, uint64(c.SeenAt), uint64(c.ActiveAt), c.group)
}

func (s *Stream) consumerPosition(group uint64, name []byte) int {
	var key [numberBytes]byte
	return s.tree(consumerTree).Search(putNumbers(key[:], group), name)
}

// ConsumerCount returns the number of a group's consumers.
func (s *Stream) ConsumerCount(g Group) int {
	from, to := s.span(consumerTree, g)
	return to - from
}

// Consumers yields a group's consumers by name. They must not change meanwhile.
func (s *Stream) Consumers(g Group) iter.Seq[Consumer] {
	return func(yield func(Consumer) bool) {
		from, to := s.span(consumerTree, g)
		s.tree(consumerTree).Ascend(from, to, func(item []byte) bool { return yield(decodeConsumer(item)) })
	}
}

// Consumer looks a consumer up. The result's Name is name itself.
func (s *Stream) Consumer(g Group, name []byte) (Consumer, bool) {
	consumers := s.tree(consumerTree)
	if at := s.consumerPosition(g.number, name); at < consumers.Len() {
		if c := decodeConsumer(consumers.At(at)); c.group == g.number && bytes.Equal(c.Name, name) {
			c.Name = name
			return c, true
		}
	}
	return Consumer{}, false
}

// AddConsumer adds a consumer to a group, unless there is one of that name.
func (s *Stream) AddConsumer(g Group, name []byte, seenAt int64) (c Consumer, added bool) {
	if existing, exists := s.Consumer(g, name); exists {
		return existing, false
	}
	c = Consumer{Name: name, SeenAt: seenAt, ActiveAt: -1, group: g.number, number: s.nextNumber()}
	var head [consumerDataBytes + numberBytes]byte
	s.tree(consumerTree).Insert(s.consumerPosition(g.number, name), c.encode(head[:]), name)
	return c, true
}

// UpdateConsumer stores the times of a consumer that exists.
func (s *Stream) UpdateConsumer(c Consumer) {
	c.encode(s.tree(consumerTree).Edit(s.consumerPosition(c.group, c.Name)))
}

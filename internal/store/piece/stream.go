package piece

import (
	"encoding/binary"
	"math"

	"github.com/sluice/sluice/internal/store/value"
)

// A stream's items start with one of these tags. The history follows the entries,
// and a group or consumer precedes the items that name it.
const (
	// id, number of fields, each field and its value
	tagEntry = 'e'
	// last id, greatest deleted id, entries added
	tagHistory = 'h'
	// name, last id, entries read
	tagGroup = 'g'
	// group, name, time seen, time active
	tagConsumer = 'c'
	// group, consumer, id, time delivered, deliveries
	tagPending = 'p'
)

func appendID(dst []byte, id value.StreamID) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, id.Millis), id.Seq)
}

func appendNumbers(dst []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

func (in *input) id() value.StreamID { return value.StreamID{Millis: in.number(), Seq: in.number()} }

func (in *input) signed() int64 { return in.atLeast(math.MinInt64) }

func (c *Cutter) cutStream(s *value.Stream) {
	for entry := range s.All() {
		if !c.nextItem(1) {
			return
		}
		c.open = appendNumbers(appendID(append(c.open, tagEntry), entry.ID), int64(entry.Len()))
		for field, data := range entry.All() {
			c.open = appendString(appendString(c.open, field), data)
		}
	}
	history := s.History()
	c.open = appendID(appendID(append(c.open, tagHistory), history.LastID), history.MaxDeletedID)
	c.open = appendNumbers(c.open, history.EntriesAdded)
	for group := range s.Groups() {
		if !c.nextItem(0) {
			return
		}
		c.open = appendNumbers(appendID(appendString(append(c.open, tagGroup), group.Name), group.LastID), group.EntriesRead)
		c.cutConsumers(s, group)
	}
}

func (c *Cutter) cutConsumers(s *value.Stream, group value.Group) {
	for consumer := range s.Consumers(group) {
		start := func(tag byte) bool {
			goOn := c.nextItem(0)
			c.open = appendString(appendString(append(c.open, tag), group.Name), consumer.Name)
			return goOn
		}
		if !start(tagConsumer) {
			return
		}
		c.open = appendNumbers(c.open, consumer.SeenAt, consumer.ActiveAt)
		for pending := range s.AllOwned(consumer).All() {
			if !start(tagPending) {
				return
			}
			c.open = appendNumbers(appendID(c.open, pending.ID), pending.At, pending.Count)
		}
	}
}

func addStreamItem(s *value.Stream, in *input) {
	var fits bool
	switch in.byte() {
	case tagEntry:
		fits = addEntry(s, in)
	case tagHistory:
		history := value.StreamHistory{LastID: in.id(), MaxDeletedID: in.id(), EntriesAdded: in.signed()}
		if fits = !history.LastID.Before(s.History().LastID); fits {
			s.SetHistory(history)
		}
	case tagGroup:
		_, fits = s.AddGroup(in.string(), in.id(), in.signed())
	case tagConsumer:
		fits = addConsumer(s, in)
	case tagPending:
		fits = addPending(s, in)
	}
	if !fits {
		in.fail()
	}
}

func addEntry(s *value.Stream, in *input) bool {
	id := in.id()
	var fieldsAndValues [][]byte
	for fields := in.number(); fields > 0 && !in.damaged; fields-- {
		fieldsAndValues = append(fieldsAndValues, in.string(), in.string())
	}
	if in.damaged || !s.History().LastID.Before(id) {
		return false
	}
	s.Append(id, fieldsAndValues)
	return true
}

func addConsumer(s *value.Stream, in *input) bool {
	group, found := s.Group(in.string())
	if !found {
		return false
	}
	consumer, added := s.AddConsumer(group, in.string(), in.signed())
	consumer.ActiveAt = in.signed()
	s.UpdateConsumer(consumer)
	return added
}

func addPending(s *value.Stream, in *input) bool {
	group, found := s.Group(in.string())
	if !found {
		return false
	}
	consumer, found := s.Consumer(group, in.string())
	if found {
		s.Assign(consumer, in.id(), value.Delivery{At: in.signed(), Count: in.signed()})
	}
	return found
}

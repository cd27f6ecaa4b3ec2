package zsetcmd

import (
	"math/rand/v2"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// maxShuffledMembers bounds the memory for picking distinct members. More are
// picked in one walk over the set, and so come in order of rank.
const maxShuffledMembers = 4096

func randomMembers(c *command.Call) {
	if len(c.Args) == 2 {
		randomMember(c)
		return
	}
	request, ok := c.SampleCount("withscores")
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindZSet)
	switch s := (sample{layoutFor(c, request.WithData), request.Size(v.Len())}); {
	case !ok:
	case request.Repeats:
		c.Stream(&v, s.size, s.writeWithRepeats)
	case s.size == v.Len():
		s.reply(c, &v, command.Span{To: v.Len(), Reverse: true})
	case s.size <= maxShuffledMembers:
		c.Stream(&v, s.size, s.writeShuffled)
	default:
		c.Stream(&v, v.Len(), s.writeInOrder)
	}
}

func randomMember(c *command.Call) {
	switch v, ok := c.Read(c.Args[1], value.KindZSet); {
	case !ok:
	case v.Exists():
		member, _ := v.ZSet().At(rand.IntN(v.Len()))
		c.Out.Bulk(member)
	default:
		c.Out.Null()
	}
}

// sample is a reply of so many random members.
type sample struct {
	layout
	size int
}

func (s sample) writeWithRepeats(w *resp.Writer, v value.Value) error {
	return s.writeRanks(w, v.ZSet(), func(int) int { return rand.IntN(v.Len()) })
}

// writeShuffled does the first steps of a shuffle of the ranks, and remembers only
// the places that those steps change.
func (s sample) writeShuffled(w *resp.Writer, v value.Value) error {
	moved := map[int]int{}
	rankAt := func(place int) int {
		if rank, ok := moved[place]; ok {
			return rank
		}
		return place
	}
	return s.writeRanks(w, v.ZSet(), func(i int) int {
		place := i + rand.IntN(v.Len()-i)
		rank := rankAt(place)
		moved[place] = rankAt(i)
		return rank
	})
}

func (s sample) writeRanks(w *resp.Writer, zset *value.ZSet, pick func(i int) int) error {
	var pacer pace.Pacer
	s.open(w, s.size)
	for i := range s.size {
		member, score := zset.At(pick(i))
		if err := s.writeMember(w, member, score); err != nil {
			return err
		}
		pacer.Step()
	}
	return nil
}

func (s sample) writeInOrder(w *resp.Writer, v value.Value) error {
	var pacer pace.Pacer
	s.open(w, s.size)
	wanted, left := s.size, v.Len()
	for member, score := range v.ZSet().All() {
		if rand.IntN(left) < wanted {
			if err := s.writeMember(w, member, score); err != nil {
				return err
			}
			wanted--
		}
		left--
		pacer.Step()
	}
	return nil
}

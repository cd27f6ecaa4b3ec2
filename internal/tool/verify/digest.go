package verify

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"time"

	"github.com/sluice/sluice/internal/redis/rdb"
)

// seed is random, so that no data can be made to collide.
var seed = maphash.MakeSeed()

// state is all that is compared of a key. The zero value is a key that does not exist.
type state struct {
	Type     rdb.Type
	Digest   uint64
	ExpireAt int64
}

// digester sums a value up in a way that depends on no server's encoding.
type digester struct {
	// ordered takes the parts whose order counts, and unordered adds up the others.
	ordered, element maphash.Hash
	unordered        uint64
	elements         int
}

func stateOf(value *rdb.Value, expireAt int64) (state, error) {
	now := time.Now().UnixMilli()
	var d digester
	d.ordered.SetSeed(seed)
	d.element.SetSeed(seed)
	err := d.read(value, now)
	hasNoLiveField := value.Type() == rdb.Hash && d.elements == 0
	if err != nil || hasNoLiveField || hasPassed(expireAt, now) {
		return state{}, err
	}
	return state{Type: value.Type(), Digest: d.ordered.Sum64() + d.unordered, ExpireAt: expireAt}, nil
}

func hasPassed(expireAt, now int64) bool { return expireAt != rdb.NoExpiry && expireAt <= now }

func (d *digester) read(value *rdb.Value, now int64) error {
	switch value.Type() {
	case rdb.String:
		return value.ReadString(func(piece []byte, _ int64) error {
			_, err := d.ordered.Write(piece)
			return err
		})
	case rdb.List:
		return value.ReadList(func(element []byte) error {
			write(&d.ordered, 0, element)
			return nil
		})
	case rdb.Set:
		return value.ReadSet(func(member []byte) error { return d.add(0, member) })
	case rdb.SortedSet:
		// Adding zero turns -0 into 0, as some encodings do.
		return value.ReadSortedSet(func(member []byte, score float64) error { return d.add(math.Float64bits(score+0), member) })
	case rdb.Hash:
		return value.ReadHash(func(field, value []byte, expireAt int64) error {
			if hasPassed(expireAt, now) {
				return nil
			}
			return d.add(uint64(expireAt), field, value)
		})
	}
	return value.ReadStream(d.streamVisitor())
}

func write(h *maphash.Hash, number uint64, texts ...[]byte) {
	maphash.WriteComparable(h, number)
	for _, text := range texts {
		maphash.WriteComparable(h, len(text))
		_, _ = h.Write(text) // it never fails
	}
}

func (d *digester) add(number uint64, texts ...[]byte) error {
	d.element.Reset()
	write(&d.element, number, texts...)
	d.unordered += d.element.Sum64()
	d.elements++
	return nil
}

// streamVisitor leaves out the times and counts of deliveries, and consumers with nothing
// pending, which Redis does not always replicate either.
func (d *digester) streamVisitor() rdb.StreamVisitor {
	var group, consumer []byte
	text := func(id rdb.StreamID) []byte {
		return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, id.Millis), id.Seq)
	}
	return rdb.StreamVisitor{
		Entry: func(id rdb.StreamID, fieldsAndValues [][]byte) error {
			write(&d.ordered, uint64(len(fieldsAndValues)), text(id))
			write(&d.ordered, 0, fieldsAndValues...)
			return nil
		},
		Info: func(info rdb.StreamInfo) error { return d.add(0, text(info.LastID)) },
		Group: func(g rdb.StreamGroup) error {
			group = append(group[:0], g.Name...)
			return d.add(0, group, text(g.LastID))
		},
		Pending: func(rdb.StreamPending) error { return nil },
		Consumer: func(c rdb.StreamConsumer) error {
			consumer = append(consumer[:0], c.Name...)
			return nil
		},
		Owns: func(id rdb.StreamID) error { return d.add(0, group, consumer, text(id)) },
	}
}

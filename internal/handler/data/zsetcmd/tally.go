package zsetcmd

import (
	"bytes"
	"math/bits"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
)

// maxBatchMembers bounds the memory that a tally takes outside the arena.
const maxBatchMembers = 4096

// tally gathers the result of a combination. Members wait in a batch, where a score is cheap
// to change, and enter the sorted set in order. A reply that fits in one batch needs no set.
type tally struct {
	// batch borrows its members from the inputs.
	batch []scored
	// index is a hash table of positions in batch, plus one. Only a union uses it.
	index []uint16
	// settled has the earlier batches.
	settled value.Value
	step    func()
}

type scored struct {
	member []byte
	score  float64
}

var idleTallies = sync.Pool{New: func() any { return new(tally) }}

// newTally returns a tally that must end with toSet or write.
func newTally(store *value.Store, step func()) *tally {
	t := idleTallies.Get().(*tally)
	t.settled, t.step = store.New(value.KindZSet), step
	return t
}

// add takes a member that the tally does not have.
func (t *tally) add(member []byte, score float64) {
	t.batch = append(t.batch, scored{member, score})
	if len(t.batch) == maxBatchMembers {
		t.settle()
	}
}

// prepareIndex precedes so many calls of include.
func (t *tally) prepareIndex(calls int) {
	size := 2 << bits.Len(uint(min(calls, maxBatchMembers-1)))
	t.index = slices.Grow(t.index[:0], size)[:size]
	clear(t.index)
}

// include takes a member that the tally may have, and then combines the two scores.
func (t *tally) include(member []byte, score float64, how aggregate) {
	mask := uint64(len(t.index) - 1)
	place := page.Hash(member) & mask
	for ; t.index[place] != 0; place = (place + 1) & mask {
		if held := &t.batch[t.index[place]-1]; bytes.Equal(held.member, member) {
			held.score = how.apply(held.score, score)
			return
		}
	}
	if total, ok := t.settled.ZSet().Score(member); ok {
		score = how.apply(total, score)
	}
	t.index[place] = uint16(len(t.batch) + 1)
	t.add(member, score)
}

func (t *tally) sortBatch() {
	slices.SortFunc(t.batch, func(a, b scored) int {
		t.step()
		switch {
		case a.score < b.score:
			return -1
		case a.score > b.score:
			return 1
		}
		return bytes.Compare(a.member, b.member)
	})
}

func (t *tally) emptyBatch() {
	clear(t.batch)
	clear(t.index)
	t.batch = t.batch[:0]
}

// settle moves the batch into the sorted set, and returns that.
func (t *tally) settle() *value.ZSet {
	if t.settled.Len() == 0 && !t.settled.IsPaged() {
		t.settled.WillHold(len(t.batch))
	}
	t.sortBatch()
	for _, s := range t.batch {
		t.settled.ZSet().Put(s.member, s.score)
		t.step()
	}
	t.emptyBatch()
	return t.settled.ZSet()
}

// end returns the sorted set, which the caller owns.
func (t *tally) end() value.Value {
	t.emptyBatch()
	settled := t.settled
	*t = tally{batch: t.batch, index: t.index[:0]}
	idleTallies.Put(t)
	return settled
}

// toSet returns the result, which the caller owns.
func (t *tally) toSet() value.Value {
	t.settle()
	return t.end()
}

// write replies with the result.
func (t *tally) write(w *resp.Writer, shape layout, discard func(value.Value)) error {
	defer func() { discard(t.end()) }()
	if t.settled.Len() > 0 {
		members := t.settle().Len()
		return shape.writeSpan(w, t.settled, command.Span{To: members})
	}
	t.sortBatch()
	shape.open(w, len(t.batch))
	for _, s := range t.batch {
		if s.score == 0 {
			s.score = 0 // a sorted set has no negative zero
		}
		if err := shape.writeMember(w, s.member, s.score); err != nil {
			return err
		}
	}
	return nil
}

package topology

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/slots"
)

const (
	// maxLosses is far more shards than a cluster has. Only shards that are gone can fill it.
	maxLosses = 1024
	// maxGaps bounds how many lossy promotions a node can miss and still set its data aside.
	maxGaps = 16
)

// Loss says that a shard went on from a copy which was not proved complete. It stays
// until an operator clears it. Further losses of the shard are merged into it.
type Loss struct {
	Shard ShardID
	Slots slots.Set
	// Epoch began with the latest such promotion, at AtMs in Unix time.
	Epoch uint64
	AtMs  int64
	// Kept is where the copy ended. What was acknowledged after it may be missing.
	Kept Mark
	// Floor is how far the shard is known to have got before.
	Floor Mark
	Count int
}

// Span says in words which writes may be missing.
func (l Loss) Span() string {
	from := "since the shard began"
	switch l.Kept.Standing {
	case InEpoch:
		from = fmt.Sprintf("after offset %d of epoch %d", l.Kept.Offset, l.Kept.Epoch)
	case InLineage:
		from = fmt.Sprintf("after offset %d", l.Kept.Offset)
	case Foreign:
		from = "after the snapshot that was loaded"
	case Blank:
	}
	span := fmt.Sprintf("writes acknowledged %s and before %s may be missing", from, time.UnixMilli(l.AtMs).UTC().Format(time.RFC3339))
	if l.Floor.Offset > 0 && l.Kept.Compare(l.Floor) < 0 {
		span += fmt.Sprintf(" (the shard had reached offset %d of epoch %d)", l.Floor.Offset, l.Floor.Epoch)
	}
	return span
}

// Gap is the part of a shard's past that a lossy promotion gave up: all that came after
// Kept, and before Epoch.
type Gap struct {
	Kept  Mark
	Epoch uint64
}

func (g Gap) contains(data Mark) bool {
	return data.Standing >= InLineage && data.Compare(g.Kept) > 0 && data.Compare(Mark{Standing: InEpoch, Epoch: g.Epoch}) < 0
}

// HasGivenUp reports whether a copy has changes that the shard went on without, and
// that may have been acknowledged.
func (s Shard) HasGivenUp(data Mark) bool {
	return slices.ContainsFunc(s.Gaps, func(g Gap) bool { return g.contains(data) })
}

// reinstate ranks data that the shard gave up and later went back to. It counts as the
// start of the epoch that did so, and so outranks the epochs in between.
func (s Shard) reinstate(data Mark) Mark {
	for i, later := range s.Gaps {
		wasGivenUp := slices.ContainsFunc(s.Gaps[:i], func(g Gap) bool { return g.contains(data) })
		isOtherBranch := slices.ContainsFunc(s.Gaps[:i], func(g Gap) bool { return g.contains(data) && !g.contains(later.Kept) })
		if wasGivenUp && !isOtherBranch && data.Compare(later.Kept) <= 0 {
			data = Mark{InEpoch, later.Epoch, data.Offset}
		}
	}
	return data
}

// recordLoss notes that a shard's new epoch starts from a copy at kept.
func (s *State) recordLoss(shard *Shard, kept Mark, nowMs int64) {
	loss := Loss{Shard: shard.ID, Slots: s.Owners.Of(shard.ID), Epoch: shard.Epoch, AtMs: nowMs, Kept: kept, Floor: shard.Floor, Count: 1}
	if loss.Slots.IsEmpty() && !s.isReceiving(shard.ID) {
		return
	}
	shard.Gaps = append(slices.Clone(shard.Gaps[max(0, len(shard.Gaps)-maxGaps+1):]), Gap{Kept: kept, Epoch: shard.Epoch})
	losses := slices.Clone(s.Losses)
	if i := slices.IndexFunc(losses, func(l Loss) bool { return l.Shard == shard.ID }); i >= 0 {
		earlier := losses[i]
		loss.Slots, loss.Count = loss.Slots.Union(earlier.Slots), earlier.Count+1
		if earlier.Kept.Compare(kept) < 0 {
			loss.Kept, loss.Floor = earlier.Kept, earlier.Floor
		}
		losses = slices.Delete(losses, i, i+1)
	}
	s.Losses = append(losses[max(0, len(losses)-maxLosses+1):], loss)
}

// ClearLosses removes the losses that an operator has seen: those up to an epoch.
type ClearLosses struct {
	Epoch uint64
}

func (e ClearLosses) apply(s *State) error {
	before := len(s.Losses)
	if s.Losses = slices.DeleteFunc(slices.Clone(s.Losses), func(l Loss) bool { return l.Epoch <= e.Epoch }); len(s.Losses) == before {
		return errNoChange
	}
	return nil
}

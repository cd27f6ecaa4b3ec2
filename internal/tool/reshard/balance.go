package reshard

import (
	"math"
	"slices"

	"github.com/sluice/sluice/slots"
)

// Measure is what shards should have equal amounts of.
type Measure string

// The measures.
const (
	BySlots Measure = "slots"
	ByBytes Measure = "bytes"
	ByLoad  Measure = "load"
)

// weight counts an empty slot too, so that an empty cluster can be balanced.
func (m Measure) weight(size SlotSize) float64 {
	switch m {
	case ByBytes:
		return float64(size.Bytes + 1)
	case ByLoad:
		return float64(size.Load + 1)
	case BySlots:
	}
	return 1
}

// stake is a shard's part in a plan.
type stake struct {
	shard *Shard
	// A shard that leaves gives all of its slots. Otherwise it gives only if gives is set.
	leaves, gives bool
	// surplus is how far the shard is above an equal share.
	surplus float64
}

// balance plans the moves that bring the shards that stay closest to equal shares.
// It plans none if they are all within tolerance, a fraction of a share, and no
// shard leaves. Slots go in runs from the top of a shard's, to keep ranges few.
func balance(stakes []stake, all *sizes, by Measure, tolerance float64) (moves []Move) {
	if !slices.ContainsFunc(stakes, func(s stake) bool { return !s.leaves }) {
		return nil
	}
	share := setSurpluses(stakes, all, by)
	unbalanced := func(s stake) bool { return s.leaves || math.Abs(s.surplus) > tolerance*share }
	if !slices.ContainsFunc(stakes, unbalanced) {
		return nil
	}
	for i := range stakes {
		giver := &stakes[i]
		var taker *stake
		for _, slot := range slices.Backward(slices.Collect(giver.shard.Slots.All())) {
			weight := by.weight(all[slot])
			if taker == nil || -2*taker.surplus < weight {
				taker = neediest(stakes)
			}
			// Each test asks whether the slot takes a shard less far past the mark than
			// it is short of it.
			helps := giver.gives && weight < 2*giver.surplus && weight < giver.surplus-taker.surplus
			if giver.leaves || helps {
				giver.surplus, taker.surplus = giver.surplus-weight, taker.surplus+weight
				moves = addSlot(moves, giver.shard.Primary, taker.shard.Primary, slot)
			}
		}
	}
	return moves
}

func setSurpluses(stakes []stake, all *sizes, by Measure) (share float64) {
	total, staying := 0.0, 0.0
	for i := range stakes {
		for slot := range stakes[i].shard.Slots.All() {
			stakes[i].surplus += by.weight(all[slot])
		}
		if total += stakes[i].surplus; !stakes[i].leaves {
			staying++
		}
	}
	for i := range stakes {
		stakes[i].surplus -= total / staying
	}
	return total / staying
}

func neediest(stakes []stake) (found *stake) {
	for i := range stakes {
		if s := &stakes[i]; !s.leaves && (found == nil || s.surplus < found.surplus) {
			found = s
		}
	}
	return found
}

func addSlot(moves []Move, from, to Node, slot slots.Slot) []Move {
	i := slices.IndexFunc(moves, func(m Move) bool { return m.From == from && m.To == to })
	if i < 0 {
		i, moves = len(moves), append(moves, Move{From: from, To: to})
	}
	moves[i].Slots.Add(slot)
	return moves
}

package reshard

import (
	"cmp"
	"math"
	"slices"

	"github.com/sluice/sluice/slots"
)

// aimFraction of the tolerance is what a plan leaves. The rest is for the noise of the next
// sample, so that a second run finds nothing to do.
const aimFraction = 1.0 / 3

// bin is a shard while its load is being planned.
type bin struct {
	shard *Shard
	slots slots.Set
	load  float64
	// roomBytes is how much more its memory can take.
	roomBytes int64
	// settled says that it has given what it can.
	settled bool
}

// loadPlanner takes load off the shards that have more than their share.
type loadPlanner struct {
	bins            []bin
	all             *sizes
	mean, tolerance float64
	// unplaced holds the slots that would have moved, if any shard had room for them.
	unplaced slots.Set
}

// transfer is a slot on its way to a bin.
type transfer struct {
	slot slots.Slot
	to   *bin
}

// balanceLoad plans to bring every shard within tolerance of the mean load, or of its hottest
// slot if that is more, for few bytes. It also returns the slots that are too big to help.
func balanceLoad(bins []bin, all *sizes, tolerance float64) (moves []Move, tooBig slots.Set) {
	p := loadPlanner{bins: bins, all: all, tolerance: tolerance}
	for i := range bins {
		bins[i].slots = bins[i].shard.Slots
		for slot := range bins[i].slots.All() {
			bins[i].load += p.loadOf(slot)
		}
		p.mean += bins[i].load / float64(len(bins))
	}
	if !slices.ContainsFunc(bins, func(b bin) bool { return p.isOverloaded(&b) }) {
		return nil, tooBig
	}
	before := p.excess()
	for range 4 * len(bins) {
		giver := p.busiestUnsettled()
		if giver == nil {
			break
		}
		p.shed(giver)
		giver.settled = !p.isOverloaded(giver) || !p.passOnHotSlot(giver)
	}
	for i := range bins {
		if p.isOverloaded(&bins[i]) {
			tooBig = tooBig.Union(p.unplaced.Intersect(bins[i].slots))
		}
	}
	if before-p.excess() <= tolerance/2*p.mean {
		return nil, tooBig // it would only chase noise
	}
	return p.moves(), tooBig
}

func (p *loadPlanner) loadOf(slot slots.Slot) float64 { return float64(p.all[slot].Load) }

// priceOf counts an empty slot too, so that few are moved.
func (p *loadPlanner) priceOf(slot slots.Slot) int64 { return p.all[slot].Bytes + 1 }

// floor is the least load that a bin can be brought to.
func (p *loadPlanner) floor(b *bin) float64 {
	floor := p.mean
	for slot := range b.slots.All() {
		floor = max(floor, p.loadOf(slot))
	}
	return floor
}

func (p *loadPlanner) isOverloaded(b *bin) bool { return b.load > p.floor(b)*(1+p.tolerance) }

func (p *loadPlanner) aim(floor float64) float64 { return floor * (1 + aimFraction*p.tolerance) }

func (p *loadPlanner) excess() (sum float64) {
	for _, b := range p.bins {
		sum += max(0, b.load-p.mean)
	}
	return sum
}

func (p *loadPlanner) busiestUnsettled() (found *bin) {
	for i := range p.bins {
		if b := &p.bins[i]; !b.settled && b.load > p.aim(p.floor(b)) && (found == nil || b.load > found.load) {
			found = b
		}
	}
	return found
}

// takerFor returns the idlest bin that has room for a slot, and stays within a load with it.
func (p *loadPlanner) takerFor(slot slots.Slot, giver *bin, within float64) (found *bin) {
	lacksRoom := false
	for i := range p.bins {
		switch b := &p.bins[i]; {
		case b == giver || b.load+p.loadOf(slot) > within:
		case b.roomBytes < p.all[slot].Bytes:
			lacksRoom = true
		case found == nil || b.load < found.load:
			found = b
		}
	}
	if found == nil && lacksRoom {
		p.unplaced.Add(slot)
	}
	return found
}

func (p *loadPlanner) move(slot slots.Slot, from, to *bin) {
	from.slots.Remove(slot)
	from.load -= p.loadOf(slot)
	to.slots.Add(slot)
	to.load += p.loadOf(slot)
	// The giver gains no room, since the moves may run in any order.
	if to.shard.Slots.Has(slot) {
		from.roomBytes += p.all[slot].Bytes
	} else {
		to.roomBytes -= p.all[slot].Bytes
	}
}

// shed is the greedy way to fill a knapsack at least cost. It takes slots in the order of
// their load for each byte, and tries each one that would be enough as the last.
func (p *loadPlanner) shed(giver *bin) {
	aim := p.aim(p.floor(giver))
	candidates := slices.DeleteFunc(slices.Collect(giver.slots.All()), func(slot slots.Slot) bool { return p.loadOf(slot) == 0 })
	slices.SortStableFunc(candidates, func(a, b slots.Slot) int {
		return cmp.Compare(p.loadOf(b)/float64(p.priceOf(b)), p.loadOf(a)/float64(p.priceOf(a)))
	})
	var taken []transfer
	var last transfer
	price, bestPrice, bestLength := int64(0), int64(math.MaxInt64), 0
	// A slot that is enough by itself may no longer fit once others have gone ahead.
	for _, slot := range candidates {
		if taker := p.takerFor(slot, giver, p.aim(p.mean)); taker != nil && giver.load-p.loadOf(slot) <= aim && p.priceOf(slot) < bestPrice {
			last, bestPrice = transfer{slot, taker}, p.priceOf(slot)
		}
	}
	for _, slot := range candidates {
		switch taker := p.takerFor(slot, giver, p.aim(p.mean)); {
		case taker == nil:
		case giver.load-p.loadOf(slot) > aim:
			p.move(slot, giver, taker)
			taken, price = append(taken, transfer{slot, taker}), price+p.priceOf(slot)
		case price+p.priceOf(slot) < bestPrice:
			last, bestPrice, bestLength = transfer{slot, taker}, price+p.priceOf(slot), len(taken)
		}
	}
	if last.to == nil {
		return
	}
	for _, t := range taken[bestLength:] {
		p.move(t.slot, t.to, giver)
	}
	p.move(last.slot, giver, last.to)
	// The last slot may have made some of the others needless.
	for _, t := range slices.Backward(taken[:bestLength]) {
		if giver.load+p.loadOf(t.slot) <= aim {
			p.move(t.slot, t.to, giver)
		}
	}
}

// passOnHotSlot is for a giver whose slots are each too hot for any other bin as it is. One
// goes all the same, to a bin that then has cooler slots to give.
func (p *loadPlanner) passOnHotSlot(giver *bin) bool {
	best, lowestPeak := transfer{}, giver.load-p.tolerance/2*p.mean
	for slot := range giver.slots.All() {
		if taker := p.takerFor(slot, giver, lowestPeak); taker != nil {
			if peak := max(giver.load-p.loadOf(slot), taker.load+p.loadOf(slot)); peak < lowestPeak {
				best, lowestPeak = transfer{slot, taker}, peak
			}
		}
	}
	if best.to == nil {
		return false
	}
	p.move(best.slot, giver, best.to)
	best.to.settled = false
	return true
}

func (p *loadPlanner) moves() (moves []Move) {
	for _, from := range p.bins {
		for _, to := range p.bins {
			if set := from.shard.Slots.Intersect(to.slots); from.shard != to.shard && !set.IsEmpty() {
				moves = append(moves, Move{From: from.shard.Primary, To: to.shard.Primary, Slots: set})
			}
		}
	}
	return moves
}

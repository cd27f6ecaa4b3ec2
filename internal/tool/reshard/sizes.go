package reshard

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sluice/sluice/slots"
)

// SlotSize is what a slot holds.
type SlotSize struct {
	Slot  slots.Slot `json:"slot"`
	Keys  int64      `json:"keys"`
	Bytes int64      `json:"bytes"`
	// Load is what its commands cost during a sample, if one was taken.
	Load time.Duration `json:"-"`
}

// sizes is indexed by slot.
type sizes [slots.Count]SlotSize

func (s *sizes) sum(set slots.Set) (keys, bytes int64) {
	for slot := range set.All() {
		keys, bytes = keys+s[slot].Keys, bytes+s[slot].Bytes
	}
	return keys, bytes
}

func (s *sizes) load(set slots.Set) (load time.Duration) {
	for slot := range set.All() {
		load += s[slot].Load
	}
	return load
}

// heaviest returns the first few of the slots that weigh more than floor, heaviest first.
func (s *sizes) heaviest(set slots.Set, by Measure, floor float64) []slots.Slot {
	heavy := slices.DeleteFunc(slices.Collect(set.All()), func(slot slots.Slot) bool { return by.weight(s[slot]) <= floor })
	slices.SortStableFunc(heavy, func(a, b slots.Slot) int { return cmp.Compare(by.weight(s[b]), by.weight(s[a])) })
	return heavy[:min(len(heavy), maxNamedSlots)]
}

// measure asks the primaries that own any of the given slots.
func (c *Cluster) measure(ctx context.Context, layout Layout, set slots.Set) (*sizes, error) {
	all := new(sizes)
	for i := range layout {
		if layout[i].Slots.Intersect(set).IsEmpty() {
			continue
		}
		stats, err := c.slotStats(ctx, layout[i].Primary.Addr)
		if err != nil {
			return nil, err
		}
		for slot, fields := range stats {
			all[slot] = SlotSize{Slot: slot, Keys: fields.number("key-count"), Bytes: fields.number("memory-bytes")}
		}
	}
	return all, nil
}

func (c *Cluster) slotStats(ctx context.Context, addr string) (map[slots.Slot]record, error) {
	listed, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "SLOT-STATS", "SLOTSRANGE", 0, slots.Count-1).Slice()
	stats := make(map[slots.Slot]record, len(listed))
	for _, reply := range listed {
		if pair, _ := reply.([]any); len(pair) == 2 {
			number, _ := pair[0].(int64)
			stats[slots.Slot(number)%slots.Count] = recordOf(pair[1])
		}
	}
	return stats, err
}

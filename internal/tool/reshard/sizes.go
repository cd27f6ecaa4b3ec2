package reshard

import (
	"context"

	"github.com/sluice/sluice/slots"
)

// SlotSize is what a slot holds.
type SlotSize struct {
	Slot  slots.Slot `json:"slot"`
	Keys  int64      `json:"keys"`
	Bytes int64      `json:"bytes"`
}

// sizes is indexed by slot.
type sizes [slots.Count]SlotSize

func (s *sizes) sum(set slots.Set) (keys, bytes int64) {
	for slot := range set.All() {
		keys, bytes = keys+s[slot].Keys, bytes+s[slot].Bytes
	}
	return keys, bytes
}

// measure asks the primaries that own any of the given slots.
func (c *Cluster) measure(ctx context.Context, layout Layout, set slots.Set) (*sizes, error) {
	all := new(sizes)
	for i := range layout {
		if layout[i].Slots.Intersect(set).IsEmpty() {
			continue
		}
		listed, err := c.do(ctx, changeTimeout, layout[i].Primary.Addr, "CLUSTER", "SLOT-STATS", "SLOTSRANGE", 0, slots.Count-1).Slice()
		if err != nil {
			return nil, err
		}
		for _, reply := range listed {
			if pair, _ := reply.([]any); len(pair) == 2 {
				number, _ := pair[0].(int64)
				slot, stats := slots.Slot(number)%slots.Count, recordOf(pair[1])
				all[slot] = SlotSize{slot, stats.number("key-count"), stats.number("memory-bytes")}
			}
		}
	}
	return all, nil
}

package lab

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
)

// minHomeSlots is room for the slots of a home.
const minHomeSlots = 5

// slotRun is the slots from first to last.
type slotRun struct{ first, last int }

// home is the slots of a shard that the lab uses.
type home struct {
	first     int // names the shard, so it never moves
	resident  int // is busy, and stays
	traveller int // is busy, and moves from shard to shard
	scripted  int // is held by long scripts
	empty     int // has no keys, so it can be given away without them
}

func homeIn(run slotRun) home {
	h := home{first: run.first, scripted: run.last, empty: run.last - 1}
	first, last := run.first+1, run.last-2
	// Slots that short tags reach make short keys.
	_, h.resident = client.TagIn(first, (first+last)/2)
	_, h.traveller = client.TagIn((first+last)/2+1, last)
	return h
}

// longestRuns returns each shard's longest run of slots, in order.
func longestRuns(view local.View) (runs []slotRun, err error) {
	for _, primary := range view {
		if len(primary.Slots) == 0 {
			continue
		}
		var longest slotRun
		for first, last := range primary.Runs() {
			if last-first > longest.last-longest.first {
				longest = slotRun{first, last}
			}
		}
		if longest.last-longest.first+1 < minHomeSlots {
			return nil, fmt.Errorf("%s has no %d slots in a row", primary.Addr, minHomeSlots)
		}
		runs = append(runs, longest)
	}
	slices.SortFunc(runs, func(a, b slotRun) int { return cmp.Compare(a.first, b.first) })
	return runs, nil
}

// survey learns the shards of a cluster that is ready.
func (r *Rig) survey(view local.View) error {
	runs, err := longestRuns(view)
	if err != nil {
		return err
	}
	r.homes = nil
	for _, run := range runs {
		r.homes = append(r.homes, homeIn(run))
	}
	for _, addr := range r.cluster.Addrs() {
		member, _ := view.At(addr)
		if member.PrimaryID != "" {
			member, _ = view.WithID(member.PrimaryID)
		}
		r.shardOf = append(r.shardOf, r.shardLedBy(member))
	}
	return nil
}

func (r *Rig) shardLedBy(primary local.Member) int {
	return slices.IndexFunc(r.homes, func(h home) bool { return primary.Owns(h.first) })
}

func (r *Rig) membersOf(shard int) []int {
	return slices.DeleteFunc(r.present(), func(node int) bool { return r.shardOf[node] != shard })
}

func (r *Rig) busySlots() (slots []int) {
	for _, h := range r.homes {
		slots = append(slots, h.resident, h.traveller)
	}
	return slots
}

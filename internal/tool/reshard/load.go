package reshard

import (
	"context"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/slots"
)

// loadWindows is how many parts a sample has. The clock counts a command that the system
// has interrupted as a thousand others, and the quicker parts are free of that.
const loadWindows = 10

// counters is the running totals of one node's slots.
type counters map[slots.Slot]work.Load

// measureLoad watches every node for some time, replicas too, and fills in each slot's load.
func (c *Cluster) measureLoad(ctx context.Context, layout Layout, all *sizes, duration time.Duration) error {
	windows, last := make([][loadWindows]work.Load, slots.Count), map[string]counters{}
	start := time.Now()
	for window := range loadWindows + 1 {
		if !tick.Sleep(ctx, time.Until(start.Add(duration*time.Duration(window)/loadWindows))) {
			return ctx.Err()
		}
		for i := range layout {
			for _, node := range layout[i].nodes() {
				if layout[i].Slots.IsEmpty() || !node.Online && node != layout[i].Primary {
					continue
				}
				now, err := c.countersAt(ctx, node.Addr)
				if err != nil {
					return err
				}
				for slot, total := range now {
					// A slot's counters start again when it moves, and on CONFIG RESETSTAT.
					if before, seen := last[node.ID][slot]; seen && total.Commands > before.Commands {
						windows[slot][window-1].Add(since(before, total))
					}
				}
				last[node.ID] = now
			}
		}
	}
	for slot := range windows {
		all[slot].Load = steadyCost(windows[slot][:])
	}
	return nil
}

func since(before, now work.Load) work.Load {
	return work.Load{
		Commands: now.Commands - before.Commands, Time: max(0, now.Time-before.Time),
		BytesIn: max(0, now.BytesIn-before.BytesIn), BytesOut: max(0, now.BytesOut-before.BytesOut),
	}
}

// steadyCost gives every command the time of the windows' lower quartile. The zero among
// those keeps a slot with a single command from being judged by it.
func steadyCost(windows []work.Load) time.Duration {
	var total work.Load
	perCommand := []time.Duration{0}
	for _, window := range windows {
		if window.Commands > 0 {
			total.Add(window)
			perCommand = append(perCommand, window.Time/time.Duration(window.Commands))
		}
	}
	slices.Sort(perCommand)
	total.Time = perCommand[(len(perCommand)+1)/4] * time.Duration(total.Commands)
	return total.Cost()
}

func (c *Cluster) countersAt(ctx context.Context, addr string) (counters, error) {
	stats, err := c.slotStats(ctx, addr)
	found := make(counters, len(stats))
	for slot, fields := range stats {
		if _, kept := fields["commands"]; !kept {
			return nil, refuse("%s does not count the load of its slots: upgrade it, or run CLUSTER GLOBAL CONFIG SET cluster-slot-stats-enabled yes", addr)
		}
		found[slot] = fields.load()
	}
	return found, err
}

package migratecmd

import (
	"cmp"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

const (
	defaultSlotLimit = 16
	defaultKeyLimit  = 20
	maxKeyLimit      = 1000
)

type slotSize struct {
	slot        slots.Slot
	keys, bytes int64
	load        work.Load
}

// slotQuery is the arguments of SLOT-STATS.
type slotQuery struct {
	within slots.Set
	// order is nil for the order of the slots.
	order func(a, b slotSize) int
	limit int
}

// CLUSTER SLOT-STATS SLOTSRANGE start end | ORDERBY metric [LIMIT n] [ASC | DESC]
func (f *Family) slotStats(c *command.Call) {
	query, ok := parseSlotQuery(c)
	if !ok {
		return
	}
	withLoad := c.Config().ClusterSlotStatsEnabled
	var sizes []slotSize
	var pacer pace.Pacer
	step := func() {
		if c.Parent == nil {
			pacer.Step()
		}
	}
	for slot := range f.agent.View().Slots.Intersect(query.within).All() {
		keys, bytes := c.Keyspace().SlotStats(slot)
		sizes = append(sizes, slotSize{slot, keys, bytes, f.dispatcher.SlotLoad(slot)})
		step()
	}
	if query.order != nil {
		slices.SortFunc(sizes, func(a, b slotSize) int {
			step()
			return cmp.Or(query.order(a, b), cmp.Compare(a.slot, b.slot))
		})
	}
	sizes = sizes[:min(len(sizes), query.limit)]
	c.Out.Array(len(sizes))
	for _, size := range sizes {
		c.Out.Array(2)
		c.Out.Int(int64(size.slot))
		if withLoad {
			c.Out.Map(2 + loadFields)
		} else {
			c.Out.Map(2)
		}
		c.Out.IntField("key-count", size.keys)
		c.Out.IntField("memory-bytes", size.bytes)
		if withLoad {
			writeLoad(c, size.load)
		}
		step()
	}
}

func parseSlotQuery(c *command.Call) (query slotQuery, ok bool) {
	if c.Is(2, "slotsrange") && len(c.Args) == 5 {
		r, ok := rangeAt(c, 3)
		if ok {
			query = slotQuery{within: slots.SetOf(r), limit: slots.Count}
		}
		return query, ok
	}
	var metric func(slotSize) int64
	switch {
	case !c.Is(2, "orderby"):
		c.Out.Error(command.ErrSyntax)
		return query, false
	case c.Is(3, "key-count"):
		metric = func(s slotSize) int64 { return s.keys }
	case c.Is(3, "memory-bytes"):
		metric = func(s slotSize) int64 { return s.bytes }
	case !c.Config().ClusterSlotStatsEnabled:
		c.Out.Error("ERR Unrecognized sort metric for ORDERBY. Without cluster-slot-stats-enabled there are KEY-COUNT and MEMORY-BYTES.")
		return query, false
	case c.Is(3, "cpu-usec"):
		metric = func(s slotSize) int64 { return s.load.Time.Microseconds() }
	case c.Is(3, "network-bytes-in"):
		metric = func(s slotSize) int64 { return s.load.BytesIn }
	case c.Is(3, "network-bytes-out"):
		metric = func(s slotSize) int64 { return s.load.BytesOut }
	case c.Is(3, "commands"):
		metric = func(s slotSize) int64 { return s.load.Commands }
	default:
		c.Out.Error("ERR Unrecognized sort metric for ORDERBY.")
		return query, false
	}
	limit, direction := int64(defaultSlotLimit), -1
	for i := 4; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "limit") && i+1 < len(c.Args):
			i++
			if limit, ok = c.IntIn(i, 1, slots.Count, "ERR Limit has to lie in between 1 and 16384 (maximum number of slots)."); !ok {
				return query, false
			}
		case c.Is(i, "asc"):
			direction = 1
		case c.Is(i, "desc"):
			direction = -1
		default:
			c.Out.Error(command.ErrSyntax)
			return query, false
		}
	}
	order := func(a, b slotSize) int { return direction * cmp.Compare(metric(a), metric(b)) }
	return slotQuery{within: slots.Every(), order: order, limit: int(limit)}, true
}

// MEMORY BIGKEYS [LIMIT n] [BYTES n] [ELEMENTS n] [SLOTS set]
func bigKeys(c *command.Call) {
	thresholds, limit, within := migration.ThresholdsOf(c.Config()), int64(defaultKeyLimit), slots.Every()
	for i := 2; i < len(c.Args); i += 2 {
		var ok bool
		switch hasValue := i+1 < len(c.Args); {
		case hasValue && c.Is(i, "limit"):
			limit, ok = c.IntIn(i+1, 1, maxKeyLimit, "")
		case hasValue && c.Is(i, "bytes"):
			thresholds.Bytes, ok = c.IntIn(i+1, 0, math.MaxInt64, "")
		case hasValue && c.Is(i, "elements"):
			thresholds.Elements, ok = c.IntIn(i+1, 0, math.MaxInt64, "")
		case hasValue && c.Is(i, "slots"):
			if ok = within.UnmarshalText(c.Args[i+1]) == nil; !ok {
				c.Out.Error(errBadSlot)
			}
		default:
			c.Out.Error(command.ErrSyntax)
		}
		if !ok {
			return
		}
	}
	view, err := c.Keyspace().Freeze(c.Context(), within, nil)
	if err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	defer view.Close()
	var reply fields
	reply.bigKeys(thresholds.Largest(view, int(limit)))
	reply.write(c.Out)
}

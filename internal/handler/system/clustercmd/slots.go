package clustercmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// How many arguments name one range of slots.
const (
	slotList   = 1
	slotRanges = 2
)

// withSlots parses the arguments into a set, in which no slot may come twice.
func withSlots(width int, run func(*command.Call, slots.Set)) func(*command.Call) {
	return func(c *command.Call) {
		if len(c.Args)%width != 0 {
			c.Out.Error(command.ArityError(c.Spec))
			return
		}
		var set slots.Set
		for i := 2; i < len(c.Args); i += width {
			first, firstErr := slots.Parse(string(c.Args[i]))
			last, lastErr := slots.Parse(string(c.Args[i+width-1]))
			switch {
			case firstErr != nil || lastErr != nil:
				c.Out.Error("ERR Invalid or out of range slot")
				return
			case first > last:
				c.Out.Errorf("ERR start slot number %d is greater than end slot number %d", first, last)
				return
			}
			for slot := first; slot <= last; slot++ {
				if set.Has(slot) {
					c.Out.Errorf("ERR Slot %d specified multiple times", slot)
					return
				}
				set.Add(slot)
			}
		}
		run(c, set)
	}
}

// currentView returns a view with every change that has been acknowledged, by
// any node, or replies with the error. Tools send the next step to another node
// at once.
func (h handlers) currentView(c *command.Call) (*cluster.View, bool) {
	_, err := h.agent.Propose(c.Context(), topology.Barrier{})
	if err != nil {
		Reply(c, topology.ErrNoMajority) // whatever became of the barrier, it changed nothing
	}
	return h.agent.View(), err == nil
}

func (h handlers) addSlots(c *command.Call, set slots.Set) {
	view, ok := h.currentView(c)
	if !ok {
		return
	}
	for slot := range set.Intersect(view.Slots).All() {
		c.Out.Errorf("ERR Slot %d is already busy", slot)
		return
	}
	h.propose(c, topology.AddSlots{Node: view.Self, Slots: set})
}

func (h handlers) deleteSlots(c *command.Call, set slots.Set) {
	view, ok := h.currentView(c)
	if !ok {
		return
	}
	for slot := range set.Minus(view.Owners.Assigned()).All() {
		c.Out.Errorf("ERR Slot %d is already unassigned", slot)
		return
	}
	h.propose(c, topology.DeleteSlots{Slots: set})
}

func (h handlers) flushSlots(c *command.Call) {
	switch view := h.agent.View(); {
	case hasKeys(c):
		c.Out.Error("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")
	case view.IsPrimary(view.Self):
		h.propose(c, topology.DeleteSlots{Slots: view.Slots})
	default:
		c.Out.OK() // a replica has no slots of its own
	}
}

func keySlot(c *command.Call) { c.Out.Int(int64(slots.ForKey(c.Args[2]))) }

// hides reports whether the keys that this node has in a slot are only copies,
// made for a move, which clients must not see.
func (h handlers) hides(slot int64) bool {
	view := h.agent.View()
	return view.HasOnlyCopies(view.Shard.ID, slots.Slot(slot))
}

func (h handlers) countKeysInSlot(c *command.Call) {
	switch slot, ok := c.IntIn(2, 0, slots.Count-1, "ERR Invalid slot"); {
	case !ok:
	case h.hides(slot):
		c.Out.Int(0)
	default:
		keys, _ := c.Keyspace().SlotStats(slots.Slot(slot))
		c.Out.Int(keys)
	}
}

func (h handlers) getKeysInSlot(c *command.Call) {
	const invalid = "ERR Invalid slot or number of keys"
	slot, ok := c.IntIn(2, 0, slots.Count-1, invalid)
	if !ok {
		return
	}
	limit, ok := c.IntIn(3, 0, math.MaxInt32, invalid)
	if !ok {
		return
	}
	var keys [][]byte
	for cursor := uint64(0); len(keys) < int(limit) && !h.hides(slot); {
		cursor = c.Tx.ScanSlot(slots.Slot(slot), cursor, int(limit)-len(keys), func(key []byte, _ value.Kind) {
			if len(keys) < int(limit) {
				keys = append(keys, bytes.Clone(key))
			}
		})
		if cursor == 0 {
			break
		}
	}
	c.Out.Defer(func(w *resp.Writer) error {
		w.Array(len(keys))
		for _, key := range keys {
			w.Bulk(key)
			if err := w.Spill(); err != nil {
				return err
			}
		}
		return nil
	}, nil)
}

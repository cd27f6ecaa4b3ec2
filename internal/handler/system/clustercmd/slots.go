package clustercmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

func keySlot(c *command.Call) { c.Out.Int(int64(slots.ForKey(c.Args[2]))) }

// hides reports whether the keys that this node has in a slot are only copies,
// made for a move, which clients must not see.
func (h handlers) hides(c *command.Call, slot int64) bool {
	view := h.agent.View()
	return view.HasOnlyCopies(view.Shard.ID, slots.Slot(slot)) || c.Keyspace().Staging().Has(slots.Slot(slot))
}

func (h handlers) countKeysInSlot(c *command.Call) {
	switch slot, ok := c.IntIn(2, 0, slots.Count-1, "ERR Invalid slot"); {
	case !ok:
	case h.hides(c, slot):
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
	for cursor := uint64(0); len(keys) < int(limit) && !h.hides(c, slot); {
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

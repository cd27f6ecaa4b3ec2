package migratecmd

import (
	"context"
	"strings"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
)

// CLUSTER SETSLOT slot <IMPORTING id | MIGRATING id | NODE id | STABLE [FORCE]> [TIMEOUT ms]
func (f *Family) setSlot(c *command.Call) {
	view := f.agent.View()
	if !view.IsPrimary(view.Self) {
		c.Out.Error("ERR Please use SETSLOT only with masters.")
		return
	}
	slot, ok := slotAt(c, 2)
	if !ok {
		return
	}
	ctx, count := c.Context(), len(c.Args)
	if count >= 6 && c.Is(count-2, "timeout") {
		count -= 2
		limit, ok := c.TimeoutMillis(count + 1)
		if !ok {
			return
		}
		if limit > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, limit)
			defer cancel()
		}
	}
	entry := topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotAction(strings.ToLower(command.Echo(c.Args[3])))}
	force := count == 5 && entry.Action == topology.SlotStable && c.Is(4, "force")
	switch action := entry.Action; {
	case count == 4 && action == topology.SlotStable, force:
	case count == 5 && (action == topology.SlotImporting || action == topology.SlotMigrating || action == topology.SlotNode):
		entry.Peer = topology.NodeID(command.Echo(c.Args[4]))
	default:
		c.Out.Error("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")
		return
	}
	if entry.Action == topology.SlotNode {
		clustercmd.Reply(c, f.mover.Assign(ctx, slot, entry.Peer))
	} else {
		clustercmd.Reply(c, f.mover.Mark(ctx, entry, force))
	}
}

package migratecmd

import (
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/slots"
)

// How many arguments name one range of slots.
const (
	slotList   = 1
	slotRanges = 2
)

// slotsUpTo parses the arguments before end into a set, in which no slot may come twice.
// It replies with the error itself.
func slotsUpTo(c *command.Call, width, end int) (set slots.Set, ok bool) {
	if end == 2 || end%width != 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return set, false
	}
	for i := 2; i < end; i += width {
		first, firstErr := slots.Parse(string(c.Args[i]))
		last, lastErr := slots.Parse(string(c.Args[i+width-1]))
		switch {
		case firstErr != nil || lastErr != nil:
			c.Out.Error(errBadSlot)
			return set, false
		case first > last:
			c.Out.Errorf("ERR start slot number %d is greater than end slot number %d", first, last)
			return set, false
		}
		for slot := first; slot <= last; slot++ {
			if set.Has(slot) {
				c.Out.Errorf("ERR Slot %d specified multiple times", slot)
				return set, false
			}
			set.Add(slot)
		}
	}
	return set, true
}

// currentView returns a view with every change that has been acknowledged, by
// any node, or replies with the error. Tools send the next step to another node
// at once.
func (f *Family) currentView(c *command.Call) (*cluster.View, bool) {
	_, err := f.agent.Propose(c.Context(), topology.Barrier{})
	if err != nil {
		clustercmd.Reply(c, topology.ErrNoMajority) // whatever became of the barrier, it changed nothing
	}
	return f.agent.View(), err == nil
}

// CLUSTER ADDSLOTS slot [slot ...], and ADDSLOTSRANGE
func (f *Family) addSlots(width int) func(*command.Call) {
	return func(c *command.Call) {
		set, ok := slotsUpTo(c, width, len(c.Args))
		if !ok {
			return
		}
		view, ok := f.currentView(c)
		if !ok {
			return
		}
		for slot := range set.Intersect(view.Slots).All() {
			c.Out.Errorf("ERR Slot %d is already busy", slot)
			return
		}
		clustercmd.Reply(c, f.mover.Adopt(c.Context(), set))
	}
}

// CLUSTER DELSLOTS slot [slot ...] [FORCE], and DELSLOTSRANGE
func (f *Family) deleteSlots(width int) func(*command.Call) {
	return func(c *command.Call) {
		end := len(c.Args)
		force := c.Is(end-1, "force")
		if force {
			end--
		}
		set, ok := slotsUpTo(c, width, end)
		if !ok {
			return
		}
		view, ok := f.currentView(c)
		if !ok {
			return
		}
		for slot := range set.Minus(view.Owners.Assigned()).All() {
			c.Out.Errorf("ERR Slot %d is already unassigned", slot)
			return
		}
		clustercmd.Reply(c, f.mover.Unassign(c.Context(), set, force))
	}
}

func (f *Family) flushSlots(c *command.Call) {
	switch view := f.agent.View(); {
	case c.Keyspace().DatabaseStats(0).Keys > 0:
		c.Out.Error("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")
	case view.IsPrimary(view.Self):
		clustercmd.Reply(c, f.mover.Unassign(c.Context(), view.Slots, false))
	default:
		c.Out.OK() // a replica has no slots of its own
	}
}

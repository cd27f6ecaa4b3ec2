package observer

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/slots"
)

// slotMapLife bounds how often a node goes through its slots for the dashboard.
const slotMapLife = 500 * time.Millisecond

// SlotMap returns the bytes and the load of the slots, as their primaries have them.
// Those of a primary that does not answer are zero.
func (o *Observer) SlotMap() status.SlotMap {
	return o.slotMap.get(slotMapLife, func() status.SlotMap {
		all := status.SlotMap{At: time.Now()}
		if o.parts.Agent == nil {
			return all
		}
		r := o.layout(o.parts.Agent.View())
		for _, answer := range askAll(o, r, question{SlotMap: true}, o.answerTimeout(), o.ownSlotMap) {
			for i := range status.SlotGroups {
				all.Bytes[i] += answer.Bytes[i]
				all.LoadMicros[i] += answer.LoadMicros[i]
			}
		}
		return all
	})
}

func (o *Observer) ownSlotMap() (own status.SlotMap) {
	var pacer pace.Pacer
	for slot := range o.parts.Agent.View().Slots.All() {
		_, bytes := o.parts.Keys.SlotStats(slot)
		load, group := o.parts.SlotLoad(slot), int(slot)*status.SlotGroups/slots.Count
		own.Bytes[group] += bytes
		own.LoadMicros[group] += load.Cost().Microseconds()
		pacer.Step()
	}
	return own
}

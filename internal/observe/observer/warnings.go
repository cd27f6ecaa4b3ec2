package observer

import (
	"fmt"
	"net"
	"strconv"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/slots"
)

// clusterWarnings are this node's, each as the end of a sentence about it.
func (o *Observer) clusterWarnings() (warnings []string) {
	for _, failure := range o.parts.Globals.Failures() {
		warnings = append(warnings, failure+". Remove the cause and send the CLUSTER GLOBAL command again, a library with REPLACE, or end it with CLUSTER GLOBAL DROP")
	}
	view := o.parts.Agent.View()
	// Keys of a slot that has only just left are no strays, but look so to an older view.
	if set, keys := o.strayKeys(view); keys > 0 && o.parts.Agent.View().State == view.State {
		self := view.Nodes[view.Self]
		addr := net.JoinHostPort(self.IP, strconv.Itoa(self.Port))
		warnings = append(warnings, fmt.Sprintf("holds %s in slots that it does not own (%s), where no client can reach them. "+
			"To gather each slot on one node, stop its writers and run redis-cli --cluster fix %s --cluster-search-multiple-owners", words.Count(keys, "key"), status.SlotText(set.String(), set.Len()), addr))
	}
	return warnings
}

// strayKeys counts a primary's keys that belong neither to its slots nor to a move.
func (o *Observer) strayKeys(view *cluster.View) (set slots.Set, total int64) {
	if !view.Leading {
		return set, 0
	}
	var pacer pace.Pacer
	for slot := range view.Owners.Assigned().Minus(view.Slots).Minus(view.Copies[view.Shard.ID]).All() {
		pacer.Step()
		keys, _ := o.parts.Keys.SlotStats(slot)
		if keys > 0 && view.Importing[slot].Target != view.Shard.ID && view.Migrating[slot] != view.Shard.ID && !o.parts.Keys.Staging().Has(slot) {
			set.Add(slot)
			total += keys
		}
	}
	return set, total
}

// openBusWarnings returns one warning if any node has a password that its bus makes useless.
func openBusWarnings(answers map[string]selfAnswer) []string {
	for _, answer := range answers {
		if answer.OpenBus {
			return []string{"Clients need a password, but the cluster bus does not: any node that can reach it can join and take the keys. " +
				"Stop all nodes, and start them with the same --cluster-secret, or with --tls-cluster yes."}
		}
	}
	return nil
}

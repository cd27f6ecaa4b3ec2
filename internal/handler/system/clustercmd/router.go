package clustercmd

import (
	"context"
	"fmt"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/slots"
)

const (
	errUnserved  = "CLUSTERDOWN Hash slot not served"
	errDown      = "CLUSTERDOWN The cluster is down"
	errReadsOnly = "CLUSTERDOWN The cluster is down and only accepts read commands"
	errSplitKeys = "TRYAGAIN Multiple keys request during rehashing of slot"
	errStaged    = "TRYAGAIN The slot has only just arrived, and its keys are not published yet"
)

// Router is the command.Router of a cluster node.
type Router struct{ Agent *cluster.Agent }

// Hold is a guard that keeps requests for keys waiting through a change of
// primary, so that they are served or redirected rather than refused.
//
// A write that slips past is caught by the pause of writes. A read that does
// began before the change, and so may be answered from before it.
func (r Router) Hold(c *command.Call) string {
	if !r.Agent.View().Holding || c.Parent != nil || !r.Agent.Started() {
		return ""
	}
	// Transactions, scripts and commands like SCAN read keys that they do not name.
	if c.Spec.Name != "exec" && len(c.Spec.Keys) == 0 && !c.Spec.Flags.Has(command.ReadsKeyspace) {
		return ""
	}
	ctx, cancel := context.WithTimeout(c.Context(), r.Agent.Patience())
	defer cancel()
	if _, err := r.Agent.Await(ctx, func(v *cluster.View) bool { return !v.Holding }); err != nil {
		return "CLUSTERDOWN This shard is changing its primary, and cannot reach a majority of the voters"
	}
	return ""
}

// Route implements command.Router.
func (r Router) Route(c *command.Call, slot slots.Slot, keys [][]byte, flags command.Flags) string {
	view := r.Agent.View()
	own, isStaged := view.Slots.Has(slot), c.Keyspace().Staging().Has(slot) && !isChannelsOnly(flags)
	if own && view.Leading && view.Covered && view.Trouble == "" && len(view.Migrating) == 0 && !isStaged {
		return ""
	}
	if !r.Agent.Started() {
		return command.ErrLoading
	}
	owner := view.Owners.Owner(slot)
	if objection := checkCoverage(c, view, owner, flags); objection != "" {
		return objection
	}

	imports := view.Leading && !own && view.Importing[slot].Target == view.Shard.ID
	movesKeys := c.Spec.Name == "migrate"
	asks := imports && (c.Client.Asking || flags.Has(command.Asking) || movesKeys) || movesKeys && areStranded(c, view, slot, keys)
	switch {
	case (own || asks) && view.Trouble != "" && view.IsPrimary(view.Self):
		return errDown + ": " + view.Trouble
	case (own || asks) && isStaged && view.Leading:
		return errStaged
	case asks:
		if missing, distinct := survey(c, keys); missing > 0 && distinct && !movesKeys {
			return errSplitKeys
		}
		return ""
	case !own || !view.Leading && (isStaged || !servesAsReplica(c, view, flags)):
		return redirect(c, view, "MOVED", slot, owner)
	}

	target, migrating := view.Migrating[slot]
	if !migrating || movesKeys || isChannelsOnly(flags) {
		return ""
	}
	switch missing, _ := survey(c, keys); missing {
	case 0:
		return ""
	case len(keys):
		return redirect(c, view, "ASK", slot, target)
	}
	return errSplitKeys
}

// RouteUndeclared implements command.Router. While a slot moves key by key, a key that one
// side lacks may be on the other.
func (r Router) RouteUndeclared(c *command.Call, slot slots.Slot, keys [][]byte, flags command.Flags) string {
	view := r.Agent.View()
	if view.Slots.Has(slot) && view.Migrating[slot] == "" || isChannelsOnly(flags) {
		return ""
	}
	if missing, _ := survey(c, keys); missing > 0 {
		return errSplitKeys
	}
	return ""
}

// areStranded reports whether an abandoned move has left any of the keys on a
// primary that does not own their slot. MIGRATE is the way to get them out.
func areStranded(c *command.Call, view *cluster.View, slot slots.Slot, keys [][]byte) bool {
	if !view.Leading || view.Slots.Has(slot) || view.HasOnlyCopies(view.Shard.ID, slot) {
		return false
	}
	missing, _ := survey(c, keys)
	return missing < len(keys)
}

// checkCoverage counts only slots without an owner. A failed shard never stops
// the others.
func checkCoverage(c *command.Call, view *cluster.View, owner topology.ShardID, flags command.Flags) string {
	switch settings := c.Config(); {
	case owner == "":
		return errUnserved
	case view.Covered || !settings.ClusterRequireFullCoverage || isChannelsOnly(flags):
		return ""
	case !settings.ClusterAllowReadsWhenDown:
		return errDown
	case flags.Has(command.Write):
		return errReadsOnly
	}
	return ""
}

func isChannelsOnly(flags command.Flags) bool {
	return flags&(command.PubSub|command.ReadOnly|command.Write) == command.PubSub
}

// servesAsReplica admits reads only once the replica has the shard's data.
func servesAsReplica(c *command.Call, view *cluster.View, flags command.Flags) bool {
	if isChannelsOnly(flags) {
		return true
	}
	return c.Client.ReadsFromReplica.Load() && !flags.Has(command.Write) && view.Current && view.IsInSync(view.Self)
}

// survey counts the keys that do not exist, and reports whether any two differ.
func survey(c *command.Call, keys [][]byte) (missing int, distinct bool) {
	for _, key := range keys {
		if entry := c.Tx.Peek(key); !entry.Value.Exists() {
			missing++
		}
		distinct = distinct || string(key) != string(keys[0])
	}
	return missing, distinct
}

func redirect(c *command.Call, view *cluster.View, code string, slot slots.Slot, to topology.ShardID) string {
	primary := view.PrimaryOf(to)
	at := locate(c, primary)
	// Every chain of redirects for the slot ends at that address, so this check breaks every loop.
	if self, isMember := view.Nodes[view.Self]; isMember && primary.ID != self.ID && at.isSamePlace(locate(c, self)) {
		return fmt.Sprintf("%s: the primary of slot %d, node %s, is gone, and this node has its address", errDown, slot, primary.ID)
	}
	return fmt.Sprintf("%s %d %s:%d", code, slot, at.endpoint, at.port)
}

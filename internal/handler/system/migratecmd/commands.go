// Package migratecmd holds the commands that move keys and slots: Valkey's and
// Redis's commands for whole slots, the older ones that work key by key, those
// that give slots an owner or take it away, and those that find what is big or hot.
package migratecmd

import (
	"crypto/tls"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

// Family is the state that the commands share.
type Family struct {
	agent      *cluster.Agent
	mover      *migration.Mover
	targets    targets
	dispatcher *command.Dispatcher
}

// New returns the family. agent is nil outside cluster mode. clientTLS returns the
// configuration for MIGRATE's connections, or nil for none. It must be closed.
func New(agent *cluster.Agent, mover *migration.Mover, clientTLS func() *tls.Config) *Family {
	return &Family{agent: agent, mover: mover, targets: targets{tls: clientTLS}}
}

// Register adds the commands to a dispatcher.
func (f *Family) Register(d *command.Dispatcher) {
	f.dispatcher = d
	const admin = command.Admin | command.NoScript | command.Stale
	varies := []string{"nondeterministic_output"}
	inCluster := command.Family("cluster", 0,
		command.Spec{Name: "cluster|migrateslots", Arity: -4, Flags: admin, Run: f.migrateSlots,
			Summary: "Starts moving slots of this node to other primaries."},
		command.Spec{Name: "cluster|getslotmigrations", Arity: 2, Flags: admin, Tips: varies, Run: f.getSlotMigrations,
			Summary: "Lists the running and recent moves of this shard."},
		command.Spec{Name: "cluster|cancelslotmigrations", Arity: 2, Flags: admin, Run: f.cancelSlotMigrations,
			Summary: "Cancels the moves of slots away from this node."},
		command.Spec{Name: "cluster|migration", Arity: -3, Flags: admin, Tips: varies, Run: f.migration,
			Summary: "Starts a move of slots to this node, lists moves, limits or cancels them."},
		command.Spec{Name: "cluster|addslots", Arity: -3, Flags: admin, Run: f.addSlots(slotList),
			Summary: "Gives slots that have no owner to this primary."},
		command.Spec{Name: "cluster|addslotsrange", Arity: -4, Flags: admin, Run: f.addSlots(slotRanges),
			Summary: "Gives ranges of slots that have no owner to this primary."},
		command.Spec{Name: "cluster|delslots", Arity: -3, Flags: admin, Run: f.deleteSlots(slotList),
			Summary: "Leaves slots without an owner, in the whole cluster. FORCE does without the owner's consent."},
		command.Spec{Name: "cluster|delslotsrange", Arity: -4, Flags: admin, Run: f.deleteSlots(slotRanges),
			Summary: "Leaves ranges of slots without an owner, in the whole cluster. FORCE does without the owner's consent."},
		command.Spec{Name: "cluster|flushslots", Arity: 2, Flags: admin, Run: f.flushSlots,
			Summary: "Gives up all slots of an empty primary."},
		command.Spec{Name: "cluster|setslot", Arity: -4, Flags: admin, Run: f.setSlot,
			Summary: "Marks a slot for moving key by key, or gives it to a node."},
		command.Spec{Name: "cluster|slot-stats", Arity: -4, Flags: command.Stale | command.Loading,
			Tips: []string{"nondeterministic_output", "request_policy:all_shards"}, Run: f.slotStats,
			Summary: "Returns the keys, bytes and load of this shard's slots."},
		command.Spec{Name: "debug|migration-pause", Arity: 3, Flags: admin, Run: f.pause,
			Summary: "Makes moves away from this node wait at a step, or go on if given NONE."},
	)
	for i := range inCluster {
		if f.agent == nil {
			inCluster[i].Run = func(c *command.Call) { c.Out.Error(clustercmd.ErrDisabled) }
		} else {
			// None of these is an effect, so only a damaged file or stream holds one.
			inCluster[i].Run = command.Connected(inCluster[i].Run)
		}
	}
	d.Register(inCluster...)
	d.Register(command.Family("generic", command.CategoryKeyspace|command.CategoryDangerous,
		command.Spec{Name: "migrate", Arity: -6, Flags: command.Write | command.MayRunLong, Tips: varies,
			Keys: migrateKeySpecs, FindKeys: findMigrateKeys, Run: f.migrate,
			Summary: "Moves or copies keys to another server."},
		command.Spec{Name: "restore-piece", Arity: -3, Flags: command.Write | command.DenyOOM | command.Asking | command.NoScript | command.NoMulti | command.MayRunLong,
			Keys: command.FirstKey(command.OW | command.Update), Run: f.restorePiece,
			Summary: "Receives a big key from another Sluice node's MIGRATE, a piece at a time."},
	)...)
	d.Register(command.Spec{Name: "memory|bigkeys", Arity: -2, Flags: command.Admin | command.NoScript, Group: "server", Tips: varies,
		Run: bigKeys, Summary: "Lists the largest of this node's big keys."})
	d.Register(command.Spec{Name: "sluice|hotkeys", Arity: -3, Flags: admin | command.NoMulti | command.SkipSlowlog, Group: "server", Tips: varies,
		Run: command.Connected(f.hotKeys), Summary: "Watches this node's commands for some time, and lists the keys that got the most."})
	d.OnClose = append(d.OnClose, f.abandonArrival)
}

// Close ends the connections that MIGRATE has kept open.
func (f *Family) Close() { f.targets.close() }

const errBadSlot = "ERR Invalid or out of range slot"

// slotAt parses argument i, and replies with the error itself.
func slotAt(c *command.Call, i int) (slots.Slot, bool) {
	n, ok := c.IntIn(i, 0, slots.Count-1, errBadSlot)
	return slots.Slot(n), ok
}

// rangeAt parses arguments i and i+1.
func rangeAt(c *command.Call, i int) (r slots.Range, ok bool) {
	if r.First, ok = slotAt(c, i); !ok {
		return r, false
	}
	if r.Last, ok = slotAt(c, i+1); ok && r.First > r.Last {
		c.Out.Errorf("ERR Start slot number %d is greater than end slot number %d", r.First, r.Last)
		return r, false
	}
	return r, ok
}

// rangesAt parses the arguments from first up to end as ranges. It adds them to
// taken, with which they must not overlap.
func rangesAt(c *command.Call, first, end int, taken *slots.Set) (set slots.Set, ok bool) {
	if first == end || (end-first)%2 != 0 {
		c.Out.Error("ERR each slot range needs a start and an end")
		return set, false
	}
	for i := first; i < end; i += 2 {
		r, ok := rangeAt(c, i)
		if !ok {
			return set, false
		}
		if twice := taken.Intersect(slots.SetOf(r)); !twice.IsEmpty() {
			c.Out.Errorf("ERR slots %s are given more than once", twice)
			return set, false
		}
		set.AddRange(r)
		taken.AddRange(r)
	}
	return set, true
}

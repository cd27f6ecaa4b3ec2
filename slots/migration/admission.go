package migration

import (
	"context"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/slots"
)

const (
	errBarred      = "TRYAGAIN The slot's source has given up on what this connection had on its way; reconnect"
	errUnpublished = "TRYAGAIN Keys that a move had staged are being published"
)

// router adds the objections of moves key by key to those of the cluster's own router.
type router struct {
	*Mover
	cluster command.Router
}

func (r router) Route(c *command.Call, slot slots.Slot, keys [][]byte, flags command.Flags) string {
	if objection := r.cluster.Route(c, slot, keys, flags); objection != "" {
		return objection
	}
	// Only the commands that MIGRATE sends have this flag.
	if flags.Has(command.Asking) && r.barred.has(slot, c.Client.Conn.ID()) {
		return errBarred
	}
	return r.checkDoubt(slot, keys, flags)
}

func (r router) RouteUndeclared(c *command.Call, slot slots.Slot, keys [][]byte, flags command.Flags) string {
	if objection := r.cluster.RouteUndeclared(c, slot, keys, flags); objection != "" {
		return objection
	}
	return r.checkDoubt(slot, keys, flags)
}

func (m *Mover) checkDoubt(slot slots.Slot, keys [][]byte, flags command.Flags) string {
	view := m.opts.Agent.View()
	if len(view.Migrating) > 0 && mayWrite(flags) && m.doubts.about(view, slot).covers(keys) {
		return "TRYAGAIN The key takes no writes for now: " + errInDoubt(slot).Error()
	}
	return ""
}

func mayWrite(flags command.Flags) bool { return flags.Has(command.Write | command.MayReplicate) }

// awaitSlot is a guard that has a request wait for what the router would otherwise refuse
// it for, since that usually takes a moment: the verdict on staged keys, or the end of a doubt.
func (m *Mover) awaitSlot(c *command.Call) string {
	staging, agent := m.opts.Keys.Staging(), m.opts.Agent
	if staging == nil && (agent == nil || len(agent.View().Migrating) == 0) || c.Parent != nil {
		return ""
	}
	keys := c.Spec.AppendKeys(nil, c.Args)
	if len(keys) == 0 {
		return ""
	}
	slot := slots.ForKey(keys[0])
	if agent == nil || staging.Has(slot) {
		within := only(slot)
		if agent == nil {
			within = slots.Every()
		}
		ctx, cancel := context.WithTimeout(c.Context(), m.silenceLimit())
		defer cancel()
		_ = m.tidy(ctx, within) // if it fails, the request is refused
	}
	if agent != nil && mayWrite(c.Spec.Flags) && m.doubts.about(agent.View(), slot).covers(keys) {
		_ = m.awaitCertainty(c.Context(), slot) // likewise
	}
	return ""
}

// refuseWhileStaged stands in for the router outside a cluster, where a primary has staged
// keys only for a moment, if its data came from a cluster node.
func (m *Mover) refuseWhileStaged(flags command.Flags) string {
	if m.opts.Keys.Staging() != nil && flags.Has(command.Write|command.ReadOnly) && !m.opts.Keys.IsFollower() {
		return errUnpublished
	}
	return ""
}

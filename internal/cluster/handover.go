package cluster

import (
	"context"
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/consensus"
	"github.com/sluice/sluice/internal/topology"
	"github.com/sluice/sluice/internal/topology/failover"
)

// Failover makes this node its shard's primary, and returns once it serves.
func (a *Agent) Failover(ctx context.Context, request failover.Request) error {
	if _, err := a.Propose(ctx, topology.Barrier{}); err != nil {
		return consensus.ErrNoMajority // whatever became of the barrier, it changed nothing
	}
	ctx, cancel := a.bounded(ctx, a.Patience()+a.timing().Lease())
	defer cancel()
	view := a.View()
	switch {
	case view.Shard.ID == "", view.IsPrimary(view.Self) && (request != failover.Takeover || view.Leading):
		return errors.New("You should send CLUSTER FAILOVER to a replica") //nolint:staticcheck // Redis's text
	case request == failover.Failover && a.IsDown(view.Shard.Primary):
		return errors.New("Master is down or failed, please use CLUSTER FAILOVER FORCE") //nolint:staticcheck // Redis's text
	}
	// A replica that has only just attached is about to be in sync.
	view, err := a.Await(ctx, func(v *View) bool {
		return v.Current && (request == failover.Takeover || v.IsInSync(v.Self))
	})
	if err != nil {
		return errors.New("this replica is not in sync, and may lack acknowledged writes; CLUSTER FAILOVER TAKEOVER accepts their loss")
	}
	a.driver.request(request)
	defer a.driver.request(failover.None)
	epoch := view.Shard.Epoch
	view, _ = a.Await(ctx, func(v *View) bool { return v.Leading || v.Shard.Epoch != epoch && !v.IsPrimary(v.Self) })
	if !view.IsPrimary(view.Self) || view.Shard.Epoch == epoch {
		return errors.New("the failover was not completed in time, or another node won it; see CLUSTER NODES")
	}
	return nil
}

// HandOver prepares for a planned stop. The node will not be promoted any more,
// and if it is a primary, an in-sync replica takes over where one can.
func (a *Agent) HandOver(ctx context.Context) {
	a.leaving.Store(true)
	ctx, cancel := a.bounded(ctx, a.Patience())
	defer cancel()
	hasHeir := func(v *View) bool { return slices.ContainsFunc(v.Replicas(v.Shard.ID), v.IsInSync) }
	if view := a.View(); !view.Leading || !hasHeir(view) {
		return
	}
	a.driver.request(failover.StepDown)
	// No pause begins if no replica is willing, as when all nodes stop at once.
	starting, cancelStart := context.WithTimeout(ctx, 2*a.timing().Lease())
	defer cancelStart()
	_, _ = a.Await(starting, func(v *View) bool { return v.Holding || !v.Leading || !hasHeir(v) })
	view, _ := a.Await(ctx, func(v *View) bool { return !v.Holding || a.Leader() == "" })
	if view.IsPrimary(view.Self) {
		a.opts.Log.Warn("Stopping without a handover")
		return
	}
	a.opts.Log.Info("Handed over", "primary", view.Shard.Primary)
	pause(ctx, a.timing().Lease(), nil) // for clients to collect their redirects
}

package cluster

import (
	"context"
	"errors"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// Failover makes this node its shard's primary, and returns once it serves.
func (a *Agent) Failover(ctx context.Context, request failover.Request) error {
	if _, err := a.Propose(ctx, topology.Barrier{}); err != nil {
		return topology.ErrNoMajority // whatever became of the barrier, it changed nothing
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

// HandOver prepares for a planned stop, so that the shard does not notice it. A
// primary has an in-sync replica take over where one can, and a replica leaves
// the in-sync set. The node stays out of that set unless stay is called.
func (a *Agent) HandOver(ctx context.Context) (stay func()) {
	ctx, cancel := a.bounded(ctx, a.Patience())
	defer cancel()
	// Nothing begins if the others are unwilling, as when all nodes stop at once.
	beginning, cancelBeginning := context.WithTimeout(ctx, 2*a.timing().Lease())
	defer cancelBeginning()
	stay, led := func() { a.driver.request(failover.None) }, a.View().Leading
	a.driver.request(failover.Leave)
	_, _ = a.Await(beginning, func(v *View) bool { return v.Holding || !v.IsInSync(v.Self) || len(v.Shard.InSync) == 1 })
	view, _ := a.Await(ctx, func(v *View) bool { return !v.Holding || a.Leader() == "" })
	switch {
	case led && !view.IsPrimary(view.Self):
		a.opts.Log.Info("handed over", "primary", view.Shard.Primary)
		pause(ctx, a.timing().Lease(), nil) // for clients to collect their redirects
	case led && len(view.Replicas(view.Shard.ID)) > 0:
		a.opts.Log.Warn("stopping without a handover")
	}
	return stay
}

// Retire stops the node from taking changes or a new role, so that it can save its data
// for the last time. It reports whether the data has stopped changing, apart from a
// primary's own writes. The node stays so unless stay is called.
func (a *Agent) Retire(ctx context.Context) (settled bool, stay func()) {
	if !a.Started() {
		return false, func() {}
	}
	d, leads := a.driver, false
	d.stepAfter(func() { d.member.Retire(true) })
	d.stepAfter(func() { leads = d.role.Duty == failover.Lead })
	settled = a.ctx.Err() == nil && (leads || a.opts.Replication.Settle(ctx) == nil)
	return settled, func() { d.deliver(func() { d.member.Retire(false) }) }
}

// ClearLosses removes the warnings of possible losses that this node knows of.
func (a *Agent) ClearLosses(ctx context.Context) error {
	view := a.View()
	if len(view.Losses) == 0 {
		return nil
	}
	_, err := a.Propose(ctx, topology.ClearLosses{Epoch: view.Epoch})
	return err
}

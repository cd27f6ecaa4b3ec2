package reshard

import (
	"context"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/slots"
)

// Selection picks running moves. Each field that is set narrows it.
type Selection struct {
	ID string
	// Node names the source's or the target's shard.
	Node  string
	Slots slots.Set
}

// PlanCancellation plans to end moves, which leaves their slots with the source.
func (c *Cluster) PlanCancellation(ctx context.Context, chosen Selection) (plan Plan, err error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return plan, err
	}
	var named *Shard
	if chosen.Node != "" {
		if named, err = c.shardOf(ctx, layout, chosen.Node); err != nil {
			return plan, err
		}
	}
	known := chosen.ID == ""
	for i := range layout {
		// The other side lists the moves of a shard that is down.
		if !layout[i].isUp() || named != nil && named.isUp() && named != &layout[i] {
			continue
		}
		informant, jobs, err := c.jobsOf(ctx, &layout[i])
		if err != nil {
			return Plan{}, err
		}
		for _, job := range jobs {
			id, set := job.text("name"), job.slots("slot_ranges")
			known = known || id == chosen.ID
			_, source := layout.find(job.text("source_node"))
			_, target := layout.find(job.text("target_node"))
			picked := (chosen.ID == "" || chosen.ID == id) && (chosen.Slots.IsEmpty() || !chosen.Slots.Intersect(set).IsEmpty()) &&
				(named == nil || slices.Contains([]*Shard{&layout[i], source, target}, named))
			if picked && !hasEnded(job.text("state")) && !slices.ContainsFunc(plan.Steps, func(s Step) bool { return s.Move == id }) {
				plan.Steps = append(plan.Steps, Step{Action: actionCancel, Node: informant, Move: id, Slots: set})
			}
		}
	}
	if !known {
		return Plan{}, refuse("the cluster knows no move %s", chosen.ID)
	}
	return plan, nil
}

// jobsOf asks the first node of a shard that answers.
func (c *Cluster) jobsOf(ctx context.Context, shard *Shard) (informant Node, jobs []record, err error) {
	for _, informant = range shard.nodes() {
		if informant.Down {
			continue
		}
		if jobs, err = c.jobsAt(ctx, informant.Addr); err == nil {
			break
		}
	}
	return informant, jobs, err
}

// cancel returns once the node has ended its part in the move.
func (c *Cluster) cancel(ctx context.Context, node Node, id string) error {
	if err := c.do(ctx, changeTimeout, node.Addr, "CLUSTER", "MIGRATION", "CANCEL", "ID", id).Err(); err != nil {
		return asRefusal(err)
	}
	ctx, stop := context.WithTimeout(ctx, changeTimeout)
	defer stop()
	for {
		jobs, err := c.jobsAt(ctx, node.Addr)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(jobs, func(job record) bool { return job.text("name") == id })
		switch {
		case i >= 0 && jobs[i].text("state") == stateSuccess:
			return final{fmt.Errorf("the move %s finished before it could be cancelled", id)}
		case i < 0 || hasEnded(jobs[i].text("state")):
			return nil
		case !tick.Sleep(ctx, pollInterval/10):
			return ctx.Err()
		}
	}
}

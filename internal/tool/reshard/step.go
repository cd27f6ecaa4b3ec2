package reshard

import (
	"context"
	"fmt"
	"slices"

	"github.com/sluice/sluice/slots"
)

// The actions of steps.
const (
	actionReset     = "reset"
	actionMeet      = "meet"
	actionReplicate = "replicate"
	actionForget    = "forget"
	actionFailover  = "failover"
	actionCancel    = "cancel"
)

// Step is one change other than a move.
type Step struct {
	// Action is "reset", "meet", "replicate", "forget", "failover" or "cancel".
	Action string `json:"action"`
	Node   Node   `json:"node"`
	// Primary is whom Node is to replicate, or to take over from.
	Primary *Node `json:"primary,omitempty"`
	// Move and Slots are what is to be cancelled.
	Move  string    `json:"move,omitempty"`
	Slots slots.Set `json:"slots,omitzero"`
	Done  bool      `json:"done"`
}

func (s *Step) String() string {
	switch s.Action {
	case actionReset:
		return fmt.Sprintf("%s, which was removed, starts afresh", s.Node.Addr)
	case actionMeet:
		return fmt.Sprintf("%s joins the cluster", s.Node.Addr)
	case actionReplicate:
		return fmt.Sprintf("%s becomes a replica of %s", s.Node.Addr, s.Primary.Addr)
	case actionFailover:
		return fmt.Sprintf("%s takes over from %s", s.Node.Addr, s.Primary.Addr)
	case actionCancel:
		return fmt.Sprintf("the move %s of %s is cancelled", s.Move, DescribeSlots(s.Slots))
	}
	return fmt.Sprintf("%s leaves the cluster", s.Node.Addr)
}

// Take carries out a step, and returns once all nodes know.
func (c *Cluster) Take(ctx context.Context, step *Step) error {
	layout, err := c.Layout(ctx)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(layout.nodes(), func(n Node) bool { return n.ID == step.Node.ID || !n.Online })
	switch {
	case step.Action == actionCancel:
		err = c.cancel(ctx, step.Node, step.Move)
	case step.Action == actionFailover:
		err = c.failOver(ctx, step.Node, *step.Primary, others)
	case len(others) == 0:
		err = refuse("no other node of the cluster is online")
	case step.Action == actionReset:
		err = asRefusal(c.do(ctx, changeTimeout, step.Node.Addr, "CLUSTER", "RESET").Err())
	case step.Action == actionMeet:
		err = c.meet(ctx, step.Node, others)
	case step.Action == actionReplicate:
		err = c.replicate(ctx, step.Node, *step.Primary, others)
	default:
		err = c.forget(ctx, step.Node, others)
	}
	step.Done = err == nil
	return err
}

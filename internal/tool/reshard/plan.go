package reshard

import (
	"context"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/slots"
)

// Plan is a change to a cluster. Its moves come before its steps.
type Plan struct {
	Moves []Move `json:"moves"`
	Steps []Step `json:"steps"`
	// Shards shows what a rebalance or a drain does to each.
	Shards []Share `json:"shards,omitempty"`
	// Warnings say what the plan cannot do, or what it leaves at risk.
	Warnings []string `json:"warnings,omitempty"`
}

// maxListedRanges keeps a scattered set of slots from filling the screen.
const maxListedRanges = 8

// DescribeSlots writes a set of slots for people, as in "3 slots (0-1,9)".
func DescribeSlots(set slots.Set) string {
	ranges := set.String()
	if count := len(set.Ranges()); count > maxListedRanges {
		ranges = fmt.Sprintf("in %d ranges", count)
	}
	return fmt.Sprintf("%s (%s)", words.Count(set.Len(), "slot"), ranges)
}

// Move is slots that go from one shard to another.
type Move struct {
	From  Node      `json:"from"`
	To    Node      `json:"to"`
	Slots slots.Set `json:"slots"`
	Keys  int64     `json:"keys"`
	Bytes int64     `json:"bytes"`
	// BigKeys are the largest of the BigKeysFound.
	BigKeys      []Key `json:"big_keys"`
	BigKeysFound int64 `json:"big_keys_found"`

	// ID is the cluster's name for the move, once it has begun.
	ID string `json:"id,omitempty"`
	// State is "planned", or as in CLUSTER GETSLOTMIGRATIONS.
	State string `json:"state"`
	// BytesDone counts up to Bytes.
	BytesDone int64  `json:"bytes_done"`
	Attempt   int64  `json:"attempt,omitempty"`
	Message   string `json:"message,omitempty"`
	// HoldMicros is how long the source held requests.
	HoldMicros int64 `json:"hold_usec"`
	// MaxBandwidth is the move's own limit in bytes a second, if it has one.
	MaxBandwidth int64 `json:"max_bandwidth,omitempty"`
}

const statePlanned = "planned"

// outlook is the cluster as it will be once the moves that are running have ended.
type outlook struct {
	Layout
	running []Move
	sizes   *sizes
}

// lookAhead measures the given slots, and asks their owners what they are moving.
func (c *Cluster) lookAhead(ctx context.Context, set slots.Set) (*outlook, error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return nil, err
	}
	o := &outlook{Layout: slices.Clone(layout)}
	if o.sizes, err = c.measure(ctx, layout, set); err != nil {
		return nil, err
	}
	for i := range layout {
		if layout[i].Slots.Intersect(set).IsEmpty() {
			continue
		}
		jobs, err := c.jobsAt(ctx, layout[i].Primary.Addr)
		if err != nil {
			return nil, err
		}
		for _, job := range jobs {
			moving := job.slots("slot_ranges")
			_, target := o.find(job.text("target_node"))
			pending := moving.Minus(o.Layout[i].Slots).IsEmpty() && !hasEnded(job.text("state"))
			if job.text("operation") != "EXPORT" || target == nil || !pending {
				continue
			}
			move := Move{From: layout[i].Primary, To: target.Primary, Slots: moving, ID: job.text("name")}
			move.update(job)
			o.running = append(o.running, move)
			o.Layout[i].Slots, target.Slots = o.Layout[i].Slots.Minus(moving), target.Slots.Union(moving)
		}
	}
	return o, nil
}

// plan puts the running moves first, since the new ones build on their outcome.
func (o *outlook) plan(moves []Move) []Move {
	for i := range moves {
		moves[i].State, moves[i].BigKeys = statePlanned, []Key{}
		moves[i].Keys, moves[i].Bytes = o.sizes.sum(moves[i].Slots)
	}
	return append(append([]Move{}, o.running...), moves...)
}

// PlanMigration plans to bring slots to the shard of a node, from wherever they are.
func (c *Cluster) PlanMigration(ctx context.Context, set slots.Set, to string) (Plan, error) {
	o, err := c.lookAhead(ctx, set)
	if err != nil {
		return Plan{}, err
	}
	target, err := c.shardOf(ctx, o.Layout, to)
	if err != nil {
		return Plan{}, err
	}
	o.running = slices.DeleteFunc(o.running, func(m Move) bool { return m.Slots.Intersect(set).IsEmpty() })
	for _, m := range o.running {
		if m.To != target.Primary {
			return Plan{}, refuse("slots %s are being moved to %s by migration %s", m.Slots.Intersect(set), m.To.Addr, m.ID)
		}
	}
	var moves []Move
	unowned := set
	for i := range o.Layout {
		shard := &o.Layout[i]
		if own := shard.Slots.Intersect(set); !own.IsEmpty() && shard != target {
			moves = append(moves, Move{From: shard.Primary, To: target.Primary, Slots: own})
		}
		unowned = unowned.Minus(shard.Slots)
	}
	if !unowned.IsEmpty() {
		return Plan{}, refuse("slots %s have no owner", unowned)
	}
	return Plan{Moves: o.plan(moves)}, nil
}

// PlanDrain plans to move all slots off the shard of a node: to the shards named, or else
// to those that have slots, or else to any.
func (c *Cluster) PlanDrain(ctx context.Context, name string, to []string, even Evenness) (Plan, error) {
	o, err := c.weigh(ctx, even)
	if err != nil {
		return Plan{}, err
	}
	drained, err := c.shardOf(ctx, o.Layout, name)
	if err != nil {
		return Plan{}, err
	}
	var takers, empty []*Shard
	for _, name := range to {
		taker, err := c.shardOf(ctx, o.Layout, name)
		if err != nil {
			return Plan{}, err
		}
		if taker == drained || slices.Contains(takers, taker) {
			return Plan{}, refuse("the shard of %s is named twice", name)
		}
		takers = append(takers, taker)
	}
	for i := range o.Layout {
		switch shard := &o.Layout[i]; {
		case len(to) > 0 || shard == drained || !shard.isUp():
		case shard.Slots.IsEmpty():
			empty = append(empty, shard)
		default:
			takers = append(takers, shard)
		}
	}
	if len(takers) == 0 {
		takers = empty
	}
	if len(takers) == 0 && !drained.Slots.IsEmpty() {
		return Plan{}, refuse("there is no other primary to take the slots of %s", name)
	}
	stakes := []stake{{shard: drained, leaves: true}}
	for _, taker := range takers {
		stakes = append(stakes, stake{shard: taker})
	}
	moves := balance(stakes, o.sizes, even.By, 0)
	return Plan{Moves: o.plan(moves), Shards: o.shares(moves)}, nil
}

// FindBigKeys fills in the big keys of moves that are only planned. A move that
// runs finds them by itself.
func (c *Cluster) FindBigKeys(ctx context.Context, moves []Move) error {
	for i := range moves {
		if m := &moves[i]; m.State == statePlanned {
			reply, err := c.do(ctx, surveyTimeout, m.From.Addr, "MEMORY", "BIGKEYS", "SLOTS", m.Slots.String()).Result()
			if err != nil {
				return err
			}
			found := recordOf(reply)
			m.BigKeys, m.BigKeysFound = found.bigKeys(m.From.Addr), found.number("big_keys_found")
		}
	}
	return nil
}

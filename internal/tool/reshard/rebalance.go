package reshard

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/slots"
)

const (
	// minShardLoad is that of about a thousand commands. With less for each shard, chance
	// alone would make shards look uneven.
	minShardLoad = 10 * time.Millisecond
	// keySampleTime is for finding the key that makes a slot hot.
	keySampleTime = time.Second
	// hotKeyPercent of all commands make a key worth naming.
	hotKeyPercent = 5
	// maxNamedSlots are explained one by one.
	maxNamedSlots = 5
)

// Evenness says what shards should have equal amounts of.
type Evenness struct {
	By Measure
	// Sample is for how long the load is watched.
	Sample time.Duration
}

// Holding is what a shard has at one time.
type Holding struct {
	Slots int   `json:"slots"`
	Bytes int64 `json:"bytes"`
	// LoadPercent is its part of the cluster's load, if that was measured.
	LoadPercent float64 `json:"load_percent,omitempty"`
}

// Share is a shard before and after a plan.
type Share struct {
	Primary Node    `json:"primary"`
	Before  Holding `json:"before"`
	After   Holding `json:"after"`
}

// weigh is lookAhead with all that a measure needs.
func (c *Cluster) weigh(ctx context.Context, even Evenness) (*outlook, error) {
	o, err := c.lookAhead(ctx, slots.Every())
	if err == nil && even.By == ByLoad {
		err = c.measureLoad(ctx, c.known, o.sizes, even.Sample)
	}
	return o, err
}

// PlanRebalance plans to give all primaries, empty ones too, equal shares.
// tolerance is the fraction of a share by which they may differ without any move.
func (c *Cluster) PlanRebalance(ctx context.Context, even Evenness, tolerance float64) (plan Plan, err error) {
	o, err := c.weigh(ctx, even)
	if err != nil {
		return plan, err
	}
	var stakes []stake
	for i := range o.Layout {
		shard := &o.Layout[i]
		switch {
		case shard.Primary.Online || !shard.Slots.IsEmpty():
			stakes = append(stakes, stake{shard: shard, gives: true})
		case shard.isUp():
			return plan, unsettled("the shard of " + shard.Primary.Addr + " is choosing its primary")
		default:
			plan.Warnings = append(plan.Warnings, shard.Primary.Addr+" is down, and gets no slots")
		}
	}
	var moves []Move
	var hindrances []string
	if even.By == ByLoad {
		moves, hindrances, err = c.evenLoad(ctx, o, stakes, tolerance)
	} else {
		moves = balance(stakes, o.sizes, even.By, tolerance)
	}
	if even.By == ByBytes {
		hindrances = c.explainBigSlots(ctx, o, len(stakes), tolerance)
	}
	plan.Moves, plan.Shards, plan.Warnings = o.plan(moves), o.shares(moves), append(plan.Warnings, hindrances...)
	return plan, err
}

func (c *Cluster) evenLoad(ctx context.Context, o *outlook, stakes []stake, tolerance float64) (moves []Move, hindrances []string, err error) {
	total := o.sizes.load(slots.Every())
	if total < minShardLoad*time.Duration(len(stakes)) {
		return nil, []string{"the cluster had too few commands to judge its load by; try again under load, or with a longer --duration"}, nil
	}
	bins := make([]bin, len(stakes))
	for i, s := range stakes {
		bins[i].shard = s.shard
		if bins[i].roomBytes, err = c.roomAt(ctx, s.shard.Primary.Addr); err != nil {
			return nil, nil, err
		}
	}
	moves, tooBig := balanceLoad(bins, o.sizes, tolerance)
	share := float64(total) / float64(len(stakes))
	for _, slot := range o.sizes.heaviest(tooBig, ByLoad, 0) {
		hindrances = append(hindrances, fmt.Sprintf("slot %d is too big to be helped: it has %.0f%% of the load, but no shard has room for its %s%s",
			slot, percent(o.sizes[slot].Load, total), words.Bytes(o.sizes[slot].Bytes), c.blameBigKey(ctx, slot)))
	}
	hot := o.sizes.heaviest(slots.Every(), ByLoad, share*(1+tolerance))
	var hottest Hottest
	if len(hot) > 0 {
		hottest, _ = c.Hottest(ctx, MaxListedKeys/2, keySampleTime) // without it, only the slot is named
	}
	for _, slot := range hot {
		hindrances = append(hindrances, fmt.Sprintf("slot %d is too hot to be helped: it has %.0f%% of the load, and a shard's share is %.0f%%%s",
			slot, percent(o.sizes[slot].Load, total), 100/float64(len(stakes)), hottest.blame(slot)))
	}
	return moves, hindrances, nil
}

func percent[N ~int64](part, whole N) float64 { return 100 * float64(part) / float64(max(whole, 1)) }

// roomAt returns how many more bytes a node's data may take.
func (c *Cluster) roomAt(ctx context.Context, addr string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	sections, err := c.at(addr).InfoMap(ctx, "memory").Result()
	if err != nil {
		return 0, fmt.Errorf("%s: %w", addr, err)
	}
	limit, _ := strconv.ParseInt(sections["Memory"]["maxmemory_effective"], 10, 64) // a missing field is no limit
	used, _ := strconv.ParseInt(sections["Memory"]["used_memory_dataset"], 10, 64)
	if limit == 0 {
		return math.MaxInt64 / 2, nil
	}
	return limit - used, nil
}

// blame names a slot's hottest key, as the end of a sentence, if it is hot.
func (h *Hottest) blame(slot slots.Slot) string {
	for _, key := range h.Keys {
		if key.Slot == slot && percent(key.Commands, h.Commands) >= hotKeyPercent {
			return fmt.Sprintf("; its key %q alone gets %.0f%% of all commands", key.Name, percent(key.Commands, h.Commands))
		}
	}
	return ""
}

func (c *Cluster) explainBigSlots(ctx context.Context, o *outlook, shards int, tolerance float64) (hindrances []string) {
	_, total := o.sizes.sum(slots.Every())
	share := max(total/int64(max(shards, 1)), 1)
	for _, slot := range o.sizes.heaviest(slots.Every(), ByBytes, float64(share)*(1+tolerance)) {
		hindrances = append(hindrances, fmt.Sprintf("slot %d is too big to be helped: it has %s, and a shard's share is %s%s",
			slot, words.Bytes(o.sizes[slot].Bytes), words.Bytes(share), c.blameBigKey(ctx, slot)))
	}
	return hindrances
}

// blameBigKey names a slot's largest key, as the end of a sentence, if it is big.
func (c *Cluster) blameBigKey(ctx context.Context, slot slots.Slot) string {
	for _, shard := range c.known {
		if !shard.Slots.Has(slot) {
			continue
		}
		reply, _ := c.do(ctx, surveyTimeout, shard.Primary.Addr, "MEMORY", "BIGKEYS", "LIMIT", 1, "SLOTS", int(slot)).Result() // without it, only the slot is named
		for _, key := range recordOf(reply).bigKeys(shard.Primary.Addr) {
			return fmt.Sprintf("; its key %q alone has %s", key.Name, words.Bytes(key.Bytes))
		}
	}
	return ""
}

// shares describes each shard once the running moves have ended, and after further ones.
func (o *outlook) shares(moves []Move) (shares []Share) {
	total := o.sizes.load(slots.Every())
	holding := func(set slots.Set) Holding {
		_, bytes := o.sizes.sum(set)
		return Holding{Slots: set.Len(), Bytes: bytes, LoadPercent: percent(o.sizes.load(set), total)}
	}
	for _, shard := range o.Layout {
		after := shard.Slots
		for _, m := range moves {
			if after = after.Minus(m.Slots); m.To == shard.Primary {
				after = after.Union(m.Slots)
			}
		}
		shares = append(shares, Share{Primary: shard.Primary, Before: holding(shard.Slots), After: holding(after)})
	}
	return shares
}

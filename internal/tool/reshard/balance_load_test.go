package reshard

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/slots"
)

func binsOf(stakes []stake) (bins []bin) {
	for _, s := range stakes {
		bins = append(bins, bin{shard: s.shard, roomBytes: 1 << 40})
	}
	return bins
}

func TestPlansByLoad(t *testing.T) {
	type slot struct{ load, bytes int64 }
	for name, c := range map[string]struct {
		owned        []string
		slots        []slot
		roomBytes    int64
		want, tooBig string
	}{
		"the small slots go":         {[]string{"0-3", ""}, []slot{{25, 900}, {25, 1}, {25, 900}, {25, 2}}, 1e6, "0>1 1,3; ", ""},
		"one slot beats many":        {[]string{"0-3", ""}, []slot{{50, 100}, {20, 30}, {15, 50}, {15, 50}}, 1e6, "0>1 0; ", ""},
		"many slots beat one":        {[]string{"0-3", ""}, []slot{{50, 900}, {20, 30}, {15, 50}, {15, 50}}, 1e6, "0>1 1-3; ", ""},
		"within the tolerance":       {[]string{"0-1", "2"}, []slot{{50, 1}, {4, 1}, {46, 1}}, 1e6, "", ""},
		"a hot slot is left alone":   {[]string{"0-1", "2"}, []slot{{70, 1}, {20, 1}, {10, 1}}, 1e6, "0>1 1; ", ""},
		"a hot slot is not chased":   {[]string{"0", "1"}, []slot{{90, 1}, {10, 1}}, 1e6, "", ""},
		"room is made for a hot one": {[]string{"0-1", "2-3", "4"}, []slot{{30, 1}, {30, 2}, {10, 1}, {10, 2}, {20, 1}}, 1e6, "0>1 0; 1>2 2; ", ""},
		"no room":                    {[]string{"0-1", ""}, []slot{{50, 900}, {50, 900}}, 100, "", "0-1"},
	} {
		all, bins := new(sizes), binsOf(stakesOf(t, c.owned...))
		for i, s := range c.slots {
			all[i] = SlotSize{Load: time.Duration(s.load), Bytes: s.bytes}
		}
		for i := range bins {
			bins[i].roomBytes = c.roomBytes
		}
		if moves, tooBig := balanceLoad(bins, all, 0.1); summary(moves) != c.want || tooBig.String() != c.tooBig {
			t.Errorf("%s: got %q and %q too big, want %q and %q", name, summary(moves), tooBig, c.want, c.tooBig)
		}
	}
}

func TestOnePlanEvensAZipfLoadAndTheNextSampleMovesNothing(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		stakes, ranked := stakesOf(t, "0-5460", "5461-10921", "10922-16383"), random.Perm(5461)
		zipf := rand.NewZipf(random, 1.1, 1, 5460)
		sample := func() *sizes {
			all := new(sizes)
			for slot := range all {
				all[slot].Bytes = int64(1000 + slot%977)
			}
			for range 20_000 {
				all[ranked[zipf.Uint64()]].Load++
			}
			return all
		}
		moves, _ := balanceLoad(binsOf(stakes), sample(), 0.1)
		for _, s := range stakes {
			for _, m := range moves {
				if s.shard.Slots = s.shard.Slots.Minus(m.Slots); m.To == s.shard.Primary {
					s.shard.Slots = s.shard.Slots.Union(m.Slots)
				}
			}
		}
		next, busiest := sample(), 0.0
		for _, s := range stakes {
			busiest = math.Max(busiest, 3*float64(next.load(s.shard.Slots))/float64(next.load(slots.Every())))
		}
		if again, _ := balanceLoad(binsOf(stakes), next, 0.1); busiest > 1.1 || len(again) > 0 {
			t.Errorf("seed %d: the busiest shard has %.2f of the mean, and a second plan is %s", seed, busiest, summary(again))
		}
	}
}

func TestAnInterruptedCommandDoesNotMakeItsSlotHot(t *testing.T) {
	quick, stalled := work.Load{Commands: 1, Time: time.Microsecond}, work.Load{Commands: 1, Time: time.Second}
	for _, windows := range [][]work.Load{{stalled}, {quick, stalled}, {quick, stalled, quick, {}, quick}} {
		if cost := steadyCost(windows); cost > time.Millisecond {
			t.Errorf("%v costs %v", windows, cost)
		}
	}
	if cost := steadyCost([]work.Load{stalled, stalled, stalled}); cost < 3*time.Second {
		t.Errorf("commands that are always slow cost %v", cost)
	}
}

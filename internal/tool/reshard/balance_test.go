package reshard

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/slots"
)

// stakesOf makes a shard for each set of slots, named by its index.
func stakesOf(t rapid.TB, owned ...string) []stake {
	stakes := make([]stake, len(owned))
	for i, text := range owned {
		set, err := slots.ParseSet(text)
		if err != nil {
			t.Fatal(err)
		}
		stakes[i] = stake{shard: &Shard{Primary: Node{ID: fmt.Sprint(i)}, Slots: set}, gives: true}
	}
	return stakes
}

func summary(moves []Move) (text string) {
	for _, m := range moves {
		text += fmt.Sprintf("%s>%s %s; ", m.From.ID, m.To.ID, m.Slots)
	}
	return text
}

func TestPlans(t *testing.T) {
	heavy := new(sizes)
	heavy[16383].Bytes, heavy[100].Bytes, heavy[9000].Bytes = 100<<20, 50<<20, 50<<20
	leaving := stakesOf(t, "0-9", "10-13", "14-15")
	leaving[0].leaves, leaving[1].gives, leaving[2].gives = true, false, false
	for name, c := range map[string]struct {
		stakes []stake
		all    *sizes
		by     Measure
		want   string
	}{
		"a new shard":      {stakesOf(t, "0-5460", "5461-10922", "10923-16383", ""), new(sizes), BySlots, "0>3 4096-5460; 1>3 9557-10922; 2>3 15019-16383; "},
		"within tolerance": {stakesOf(t, "0-8200", "8201-16383"), new(sizes), BySlots, ""},
		"a drain":          {leaving, new(sizes), BySlots, "0>2 4-9; 0>1 0-3; "},
		"by bytes":         {stakesOf(t, "100", "9000,16383"), heavy, ByBytes, "1>0 9000; "},
		"one huge slot":    {stakesOf(t, "16383", "0"), heavy, ByBytes, ""},
	} {
		if got := summary(balance(c.stakes, c.all, c.by, 0.02)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAPlanMovesEachSlotOnceAndNeverMakesThingsWorse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stakes, all := stakesOf(t, make([]string, rapid.IntRange(2, 6).Draw(t, "shards"))...), new(sizes)
		for slot := range slots.Slot(200) {
			stakes[rapid.IntRange(0, len(stakes)-1).Draw(t, "owner")].shard.Slots.Add(slot)
			all[slot].Bytes = rapid.Int64Range(0, 1000).Draw(t, "bytes")
		}
		by := rapid.SampledFrom([]Measure{BySlots, ByBytes}).Draw(t, "measure")
		stakes[0].leaves = rapid.Bool().Draw(t, "drain")
		spread := func() (squares, worst float64) {
			fresh := make([]stake, len(stakes))
			for i, s := range stakes {
				fresh[i] = stake{shard: s.shard}
			}
			setSurpluses(fresh, all, by)
			for _, s := range fresh {
				squares, worst = squares+s.surplus*s.surplus, max(worst, math.Abs(s.surplus))
			}
			return squares, worst
		}
		before, _ := spread()
		var moved slots.Set
		for _, m := range balance(stakes, all, by, 0) {
			from, to := stakes[m.From.ID[0]-'0'].shard, stakes[m.To.ID[0]-'0'].shard
			if from == to || !m.Slots.Minus(from.Slots).IsEmpty() || !m.Slots.Intersect(moved).IsEmpty() {
				t.Fatalf("a bad move: %s", summary([]Move{m}))
			}
			from.Slots, to.Slots, moved = from.Slots.Minus(m.Slots), to.Slots.Union(m.Slots), moved.Union(m.Slots)
		}
		switch after, worst := spread(); {
		case stakes[0].leaves && !stakes[0].shard.Slots.IsEmpty():
			t.Fatalf("the drained shard keeps %s", stakes[0].shard.Slots)
		case !stakes[0].leaves && (after > before+1e-6 || by == BySlots && worst > float64(len(stakes))/2):
			t.Fatalf("the spread goes from %v to %v, and a shard is off by %v", before, after, worst)
		}
	})
}

package zsetcmd

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
)

func TestTallyAddsScoresUpAcrossBatches(t *testing.T) {
	memory := arena.New()
	defer memory.Close()
	store, random := value.NewStore(memory, value.DefaultLimits()), rand.New(rand.NewPCG(1, 2))
	for _, distinct := range []int{1, 100, maxBatchMembers - 1, maxBatchMembers, 3 * maxBatchMembers} {
		result, totals := newTally(store, func() {}), map[string]float64{}
		result.prepareIndex(3 * distinct)
		for i := range 3 * distinct {
			member, score := strconv.Itoa(i%distinct), float64(random.IntN(20)-10)
			result.include([]byte(member), score, sum)
			totals[member] += score
		}
		var got, want resp.Writer
		flat.open(&want, distinct)
		for _, member := range slices.SortedFunc(maps.Keys(totals), func(a, b string) int {
			return cmp.Or(cmp.Compare(totals[a], totals[b]), cmp.Compare(a, b))
		}) {
			want.BulkString(member)
			want.Double(totals[member])
		}
		if err := result.write(&got, flat, func(v value.Value) { v.Release() }); err != nil || !slices.Equal(got.Bytes(), want.Bytes()) {
			t.Errorf("%d members: %v, %.100q", distinct, err, got.Bytes())
		}
	}
	if leaked := memory.Stats().UsedBytes; leaked != 0 {
		t.Errorf("%d bytes leaked", leaked)
	}
}

package value

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/store/arena"
)

func leakCheckedStore(t *testing.T, limits Limits) *Store {
	s := NewStore(arena.New(), limits)
	t.Cleanup(func() {
		if leaked := s.arena.Stats().UsedBytes; leaked != 0 && !t.Failed() {
			t.Errorf("%d bytes leaked", leaked)
		}
		s.arena.Close()
	})
	return s
}

// modelRun is one seeded run of random changes to a value and to a plain model.
type modelRun struct {
	*rand.Rand
	t       *testing.T
	value   Value
	readers sync.WaitGroup
}

// runModel calls the step that start returns many times, under several limits.
// Now and then it calls freeze, whose result must hold for a clone taken at that
// moment, however the original changes afterwards.
func runModel(t *testing.T, kind Kind, start func(*modelRun) (step func(), freeze func() func(*Value) bool)) {
	medium := DefaultLimits()
	medium.PageBytes, medium.ListPacked = 128, 20
	for name, limits := range map[string]Limits{"default": DefaultLimits(), "medium": medium, "tiny": TinyLimits()} {
		t.Run(name, func(t *testing.T) {
			store := leakCheckedStore(t, limits)
			run := &modelRun{Rand: rand.New(rand.NewPCG(uint64(kind), uint64(limits.PageBytes))), t: t, value: store.New(kind)}
			defer run.readers.Wait()
			defer run.value.Release()
			step, freeze := start(run)
			steps := 8000
			if testing.Short() {
				steps = 2000
			}
			for i := range steps {
				step()
				run.value = store.FromWord(kind, run.value.Word())
				if i%50 == 0 {
					clone, holds := run.value.Clone(), freeze()
					run.readers.Go(func() {
						defer clone.Release()
						if !holds(&clone) {
							t.Errorf("the clone of step %d differs from the model", i)
						}
					})
				}
				for cursor := 0; i%500 == 0; {
					if cursor = run.value.Compact(cursor); cursor == 0 {
						break
					}
				}
			}
			run.readers.Wait()
			if used := store.arena.Stats().UsedBytes; run.value.SizeBytes() != used {
				t.Errorf("the value counts %d bytes, the arena %d", run.value.SizeBytes(), used)
			}
		})
	}
}

func (r *modelRun) discard(v Value) { r.readers.Go(v.Release) }

func (r *modelRun) span(n int) (from, to int) {
	from = r.IntN(n + 1)
	if r.IntN(100) > 0 {
		return from, min(n, from+r.IntN(3))
	}
	from *= r.IntN(2)
	return from, from + r.IntN(n-from+1)
}

func (r *modelRun) word() string {
	switch r.IntN(600) {
	case 0:
		return strings.Repeat("x", r.IntN(9000))
	case 1:
		return ""
	}
	return fmt.Sprint("w", r.IntN(1500))
}

func TestListAgreesWithSlice(t *testing.T) {
	runModel(t, KindList, func(r *modelRun) (func(), func() func(*Value) bool) {
		var model []string
		step := func() {
			list := r.value.List()
			if r.IntN(4) == 0 {
				from, to := r.span(len(model))
				r.discard(list.Cut(from, to))
				model = slices.Delete(model, from, to)
				return
			}
			index, element := []int{0, len(model), r.IntN(len(model) + 1)}[r.IntN(3)], r.word()
			list.Insert(index, []byte(element))
			model = slices.Insert(model, index, element)
			if index = r.IntN(len(model)); string(list.At(index)) != model[index] {
				r.t.Fatalf("element %d is %q, want %q", index, list.At(index), model[index])
			}
		}
		return step, func() func(*Value) bool {
			frozen := slices.Clone(model)
			return func(v *Value) bool {
				return slices.EqualFunc(slices.Collect(v.List().All()), frozen, func(a []byte, b string) bool { return string(a) == b })
			}
		}
	})
}

func TestListPacksAgainAtHalfTheLimit(t *testing.T) {
	limits := DefaultLimits()
	limits.ListPacked = 8
	v := leakCheckedStore(t, limits).New(KindList)
	defer v.Release()
	for n := 1; n <= 9; n++ {
		if v.List().Append([]byte("element")); v.IsPaged() != (n > 8) {
			t.Fatalf("growing to %d: paged = %v", n, v.IsPaged())
		}
	}
	for n := 8; n > 0; n-- {
		scraps := v.List().Cut(0, 1)
		if scraps.Release(); v.IsPaged() != (n > 4) {
			t.Fatalf("shrinking to %d: paged = %v", n, v.IsPaged())
		}
	}
}

type scoredMember struct {
	member string
	score  float64
}

func compareScored(a, b scoredMember) int {
	return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member))
}

func TestZSetAgreesWithSortedSlice(t *testing.T) {
	scores := []float64{math.Inf(-1), -1e300, -1.5, -5e-324, math.Copysign(0, -1), 0, 5e-324, 1, 2, math.MaxFloat64, math.Inf(1)}
	runModel(t, KindZSet, func(r *modelRun) (func(), func() func(*Value) bool) {
		var model []scoredMember
		step := func() {
			zset, next := r.value.ZSet(), scoredMember{r.word(), scores[r.IntN(len(scores))]}
			at := slices.IndexFunc(model, func(m scoredMember) bool { return m.member == next.member })
			if rank, ok := zset.Rank([]byte(next.member)); ok != (at >= 0) || ok && rank != at {
				r.t.Fatalf("Rank(%q) = %d, %v; want %d", next.member, rank, ok, at)
			}
			switch r.IntN(8) {
			case 0:
				from, to := r.span(len(model))
				r.discard(zset.Cut(from, to))
				model = slices.Delete(model, from, to)
			case 1:
				if zset.Remove([]byte(next.member)) {
					model = slices.Delete(model, at, at+1)
				}
			case 2:
				below, _ := slices.BinarySearchFunc(model, scoredMember{score: next.score}, compareScored)
				through, _ := slices.BinarySearchFunc(model, scoredMember{"~", next.score}, compareScored)
				if a, b := zset.CountBelow(next.score, false), zset.CountBelow(next.score, true); a != below || b != through {
					r.t.Fatalf("CountBelow(%v) = %d and %d, want %d and %d", next.score, a, b, below, through)
				}
			default:
				old, existed := zset.Put([]byte(next.member), next.score)
				if existed != (at >= 0) || existed && old != model[at].score {
					r.t.Fatalf("Put(%q) = %v, %v", next.member, old, existed)
				}
				if existed {
					model = slices.Delete(model, at, at+1)
				}
				at, _ = slices.BinarySearchFunc(model, next, compareScored)
				model = slices.Insert(model, at, next)
			}
		}
		return step, func() func(*Value) bool {
			frozen := slices.Clone(model)
			return func(v *Value) bool { return zsetHolds(v.ZSet(), frozen) }
		}
	})
}

func zsetHolds(zset *ZSet, model []scoredMember) bool {
	var ranked []scoredMember
	looked, scanned := map[string]float64{}, map[string]float64{}
	for member, score := range zset.All() {
		ranked = append(ranked, scoredMember{string(member), score})
		if found, ok := zset.Score(member); !ok || found != score {
			return false
		}
		looked[string(member)] = score
	}
	zset.Scan(0, math.MaxInt, func(member []byte, score float64) { scanned[string(member)] = score })
	return slices.Equal(ranked, model) && maps.Equal(looked, scanned)
}

// The limit leaves a quarter of the resident target, 78 bytes, for the branches
// and for gaps in slabs.
func TestZSetBytesPerMember(t *testing.T) {
	const members, limitBytes = 20_000, 59
	for name, score := range map[string]func(int) float64{
		"sequential": func(i int) float64 { return float64(i) },
		"random":     func(int) float64 { return rand.Float64() },
	} {
		store := leakCheckedStore(t, DefaultLimits())
		v := store.New(KindZSet)
		var member []byte
		for i := range members {
			member = fmt.Appendf(member[:0], "m%015d", i)
			v.ZSet().Put(member, score(i))
		}
		if perMember := store.arena.Stats().UsedBytes / members; perMember > limitBytes {
			t.Errorf("%s: %d bytes a member, want at most %d", name, perMember, limitBytes)
		}
		v.Release()
	}
}

package value

import (
	"bytes"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/store/arena"
)

// checkAgainstModel changes a value and its model in step. Clones taken on the way
// must keep matching the model as it was, and nothing may leak.
func checkAgainstModel[Model any](t *testing.T, kind Kind, copyModel func(Model) Model,
	change func(*rapid.T, *Value, Model) Model, compare func(*rapid.T, *Value, Model),
) {
	a := arena.New()
	defer a.Close()
	rapid.Check(t, func(t *rapid.T) {
		store := NewStore(a, rapid.SampledFrom([]Limits{TinyLimits(), DefaultLimits()}).Draw(t, "limits"))
		before := a.Stats().UsedBytes
		live := store.New(kind)
		var model Model
		model = copyModel(model)
		var clones []Value
		var models []Model
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			model = change(t, &live, model)
			live.Compact(0)
			if rapid.IntRange(0, 4).Draw(t, "freeze") == 0 {
				clones, models = append(clones, live.Clone()), append(models, copyModel(model))
			}
		}
		for i := range clones {
			compare(t, &clones[i], models[i])
			clones[i].Release()
		}
		compare(t, &live, model)
		if used := a.Stats().UsedBytes - before; used != live.Usage().Bytes {
			t.Fatalf("the value reports %d bytes and takes %d", live.Usage().Bytes, used)
		}
		if live.Release(); a.Stats().UsedBytes != before {
			t.Fatalf("%d bytes leaked", a.Stats().UsedBytes-before)
		}
	})
}

func TestTextMatchesAByteSlice(t *testing.T) {
	checkAgainstModel(t, KindString, bytes.Clone,
		func(t *rapid.T, v *Value, model []byte) []byte {
			offset := rapid.IntRange(0, len(model)+3000).Draw(t, "offset")
			piece := bytes.Repeat([]byte{rapid.Byte().Draw(t, "byte")}, rapid.IntRange(1, 20_000).Draw(t, "length"))
			v.Text().WriteAt(piece, offset)
			model = append(model, make([]byte, max(0, offset+len(piece)-len(model)))...)
			copy(model[offset:], piece)
			return model
		},
		func(t *rapid.T, v *Value, model []byte) {
			start := rapid.IntRange(0, len(model)).Draw(t, "start")
			tail := make([]byte, len(model)+5)
			if !bytes.Equal(v.Text().Bytes(), model) || !bytes.Equal(tail[:v.Text().ReadAt(tail, start)], model[start:]) {
				t.Fatalf("the string of %d bytes differs from its model of %d", v.Len(), len(model))
			}
		})
}

func TestHashMatchesAMap(t *testing.T) {
	checkAgainstModel(t, KindHash,
		func(m map[string]string) map[string]string { return maps.Collect(maps.All(m)) },
		func(t *rapid.T, v *Value, model map[string]string) map[string]string {
			first, count := rapid.IntRange(0, 600).Draw(t, "first"), rapid.IntRange(1, 200).Draw(t, "count")
			data, remove := strings.Repeat("x", rapid.IntRange(0, 300).Draw(t, "size")), rapid.Bool().Draw(t, "remove")
			for i := first; i < first+count; i++ {
				field := strings.TrimPrefix(strconv.Itoa(i), "0")
				_, existed := model[field]
				if remove {
					if delete(model, field); v.Hash().Remove([]byte(field)) != existed {
						t.Fatalf("Remove(%q) did not report %v", field, existed)
					}
				} else if model[field] = data; v.Hash().Put([]byte(field), []byte(data)) == existed {
					t.Fatalf("Put(%q) did not report %v", field, !existed)
				}
			}
			return model
		},
		func(t *rapid.T, v *Value, model map[string]string) {
			walked, scanned, visits := map[string]string{}, map[string]string{}, 0
			for field, data := range v.Hash().All() {
				walked[string(field)] = string(data)
				if got, ok := v.Hash().Get(field); !ok || !bytes.Equal(got, data) {
					t.Fatalf("Get(%q) = %q, %v", field, got, ok)
				}
			}
			visit := func(field, data []byte) { scanned[string(field)], visits = string(data), visits+1 }
			for cursor := v.Hash().Scan(0, 3, visit); cursor != 0; {
				cursor = v.Hash().Scan(cursor, 3, visit)
			}
			if v.Len() != len(model) || visits != len(model) || !maps.Equal(walked, model) || !maps.Equal(scanned, model) {
				t.Fatalf("Len %d, walked %d, scanned %d; the model has %d", v.Len(), len(walked), visits, len(model))
			}
		})
}

func newTestStore(t *testing.T) *Store {
	a := arena.New()
	t.Cleanup(a.Close)
	return NewStore(a, DefaultLimits())
}

func TestAPackedSetOfIntegersIsInOrder(t *testing.T) {
	v := newTestStore(t).New(KindSet)
	var want []int
	for i := range 500 {
		want = append(want, (i*7919)%1009-500)
		v.Set().Add([]byte(strconv.Itoa(want[i])))
	}
	var got []int
	for member := range v.Set().All() {
		n, _ := strconv.Atoi(string(member))
		got = append(got, n)
	}
	if slices.Sort(want); !slices.Equal(got, want) || !v.Set().IsPackedIntegers() {
		t.Fatalf("members %v", got)
	}
	if v.Set().Add([]byte("word")); !v.IsPaged() || v.Len() != 501 || !v.Set().Has([]byte("-500")) {
		t.Errorf("after adding a word: paged %v, %d members", v.IsPaged(), v.Len())
	}
}

func TestRandomMembersOfABigSetAreEvenlySpread(t *testing.T) {
	const members, drawsEach = 1500, 200
	v := newTestStore(t).New(KindSet)
	for i := range members {
		v.Set().Add([]byte(strconv.Itoa(i)))
	}
	drawn := map[string]int{}
	for range members * drawsEach {
		drawn[string(v.Set().Random())]++
	}
	counts := slices.Sorted(maps.Values(drawn))
	// Both bounds are more than seven standard deviations out.
	if len(counts) != members || counts[0] < drawsEach/2 || counts[members-1] > drawsEach*8/5 {
		t.Errorf("%d members drawn, from %d to %d times", len(counts), counts[0], counts[len(counts)-1])
	}
}

package value

import (
	"bytes"
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// nearIntegers must come back as they went in.
var nearIntegers = []string{"", "-", "007", "00", "0123", "+1", "-0", " 1", "1 ", "1.0", "1/", "1:", "9223372036854775808", "-9223372036854775809"}

// episodes cuts a run into short lives of a value, since a value that has left a form for
// integers does not go back. Each life has its own size and spread of integers.
type episodes struct {
	*modelRun
	stepsLeft      int
	center, spread int64
	// oddOneIn is how rarely a word is an extreme integer, or none at all.
	oddOneIn int
}

// restart counts a step, and reports whether it has replaced the value by an empty one.
func (e *episodes) restart() bool {
	if e.stepsLeft--; e.stepsLeft > 0 {
		return false
	}
	store, kind := e.value.store, e.value.kind
	e.discard(e.value)
	e.value = store.New(kind)
	e.stepsLeft, e.oddOneIn = []int{8, 8, 40, 40, 40, 300, 1200}[e.IntN(7)], []int{20, 200, 100_000}[e.IntN(3)]
	e.center, e.spread = int64(e.Uint64())>>e.IntN(64)*int64(e.IntN(2)), 1<<[]int{3, 9, 14, e.IntN(63)}[e.IntN(4)]
	return true
}

func (e *episodes) integer() int64 {
	if e.IntN(e.oddOneIn) == 0 {
		return []int64{math.MinInt64, math.MaxInt64, 0, -1, 1<<e.IntN(63) - e.Int64N(2), -1 << e.IntN(63)}[e.IntN(6)]
	}
	return e.center + e.Int64N(e.spread) - e.spread/4
}

func (e *episodes) word() string {
	if e.IntN(2*e.oddOneIn) == 0 {
		return nearIntegers[e.IntN(len(nearIntegers))]
	}
	return strconv.FormatInt(e.integer(), 10)
}

// keepAll converts only after the walk, so it shows a walk that reuses its memory.
func keepAll(all iter.Seq[[]byte]) (words []string) {
	for _, word := range slices.Collect(all) {
		words = append(words, string(word))
	}
	return words
}

func isCanonical(word string) bool {
	n, err := strconv.ParseInt(word, 10, 64)
	return err == nil && strconv.FormatInt(n, 10) == word
}

func compareAsIntegers(a, b string) int {
	first, _ := strconv.ParseInt(a, 10, 64)
	second, _ := strconv.ParseInt(b, 10, 64)
	return cmp.Compare(first, second)
}

func TestIntegersAreSpelledAsStrconvSpellsThem(t *testing.T) {
	all := []int64{math.MinInt64, math.MaxInt64}
	for n := range int64(2 * sharedLimit) {
		all = append(all, n, -n)
	}
	for power := int64(10); power < math.MaxInt64/10; power *= 10 {
		all = append(all, power-1, power, -power, 10*power, 9*power+1)
	}
	var series decimals
	var kept [][]byte
	for i, n := range all {
		kept = append(kept, series.text(n, i%100))
	}
	for i, n := range all {
		want := strconv.FormatInt(n, 10)
		if alone := new(digits).format(n); string(alone) != want || string(kept[i]) != want || cap(kept[i]) != len(want) {
			t.Fatalf("%d is %q alone and %q in a series", n, alone, kept[i])
		}
		if parsed, ok := parseShared([]byte(want)); ok != (0 <= n && n < sharedLimit) || ok && int64(parsed) != n {
			t.Fatalf("parseShared(%q) = %d, %v", want, parsed, ok)
		}
	}
	for _, word := range nearIntegers {
		if _, ok := parseShared([]byte(word)); ok {
			t.Errorf("%q passes for an integer", word)
		}
	}
}

func TestSetOfIntegersAgreesWithSlice(t *testing.T) {
	runModel(t, KindSet, func(r *modelRun) (func(), func() func(*Value) bool) {
		e := episodes{modelRun: r}
		var model []string
		var spelledOut bool
		step := func() {
			if e.restart() || len(model) == 0 && !r.value.IsPaged() {
				model, spelledOut = nil, false
			}
			set, member := r.value.Set(), e.word()
			if len(model) > 0 && r.IntN(5) == 0 {
				if member = string(set.Random()); !slices.Contains(model, member) {
					r.t.Fatalf("Random() = %q, which is no member", member)
				}
			}
			at := slices.Index(model, member)
			had, removing := set.Has([]byte(member)), at >= 0 && r.IntN(2) == 0 || r.IntN(10) == 0
			var changed bool
			if removing {
				changed = set.Remove([]byte(member))
				model = slices.DeleteFunc(model, func(m string) bool { return m == member })
			} else {
				changed = set.Add([]byte(member))
			}
			if !removing && at < 0 {
				model = append(model, member)
				spelledOut = spelledOut || !isCanonical(member) || len(model) > set.store.Limits().SetPackedIntegers
			}
			if had != (at >= 0) || changed != (had == removing) || set.IsPackedIntegers() != (len(model) > 0 && !spelledOut) {
				r.t.Fatalf("%q at %d of %d: had %v, changed %v, integers %v", member, at, len(model), had, changed, set.IsPackedIntegers())
			}
			if len(model) < 40 && !setHolds(set, model) {
				r.t.Fatalf("after %q the set is %q, want %q", member, keepAll(set.All()), model)
			}
		}
		return step, func() func(*Value) bool {
			frozen := slices.Clone(model)
			return func(v *Value) bool { return setHolds(v.Set(), frozen) }
		}
	})
}

func setHolds(set *Set, model []string) bool {
	walked, sampled := keepAll(set.All()), keepAll(set.Sample(set.Len(), false))
	scanned := keepAll(func(yield func([]byte) bool) { set.Scan(0, math.MaxInt, func(member []byte) { yield(member) }) })
	if set.IsPackedIntegers() && !slices.IsSortedFunc(walked, compareAsIntegers) {
		return false
	}
	want := slices.Sorted(slices.Values(model))
	for _, got := range [][]string{walked, sampled, scanned} {
		if slices.Sort(got); !slices.Equal(got, want) {
			return false
		}
	}
	return set.Len() == len(model)
}

func TestASetOfIntegersLeavesItsFormAsInRedis(t *testing.T) {
	for _, c := range []struct {
		limit, integers int
		last, want      string
	}{
		{limit: 512, integers: 511, last: "-1", want: "intset"},
		{limit: 512, integers: 512, last: "0", want: "intset"},
		{limit: 512, integers: 512, last: "-1", want: "hashtable"},
		{limit: 4, integers: 4, last: "-1", want: "hashtable"},
		{limit: 0, integers: 4, last: "-1", want: "listpack"},
		{limit: 512, integers: 127, last: "word", want: "listpack"},
		{limit: 512, integers: 128, last: "word", want: "hashtable"},
		{limit: 512, integers: 1, last: strings.Repeat("w", 65), want: "hashtable"},
		{limit: math.MaxInt, integers: maxSetIntegers - 1, last: "-9223372036854775808", want: "intset"},
		{limit: math.MaxInt, integers: maxSetIntegers, last: "-1", want: "hashtable"},
	} {
		limits := DefaultLimits()
		limits.SetPackedIntegers = c.limit
		v, model := leakCheckedStore(t, limits).New(KindSet), map[string]bool{c.last: true}
		for i := range c.integers {
			v.Set().Add(numbered("", i))
			model[strconv.Itoa(i)] = true
		}
		v.Set().Add([]byte(c.last))
		got := "listpack"
		if v.IsPaged() {
			got = "hashtable"
		} else if v.Set().IsPackedIntegers() {
			got = "intset"
		}
		if got != c.want || !setHolds(v.Set(), slices.Collect(maps.Keys(model))) {
			t.Errorf("%+v: a %s of %d members", c, got, v.Len())
		}
		v.Release()
	}
}

func TestSamplesOfIntegersAreEvenlySpread(t *testing.T) {
	const members, rounds, perSample = 10, 4000, 5
	v := newTestStore(t).New(KindSet)
	for i := range members {
		v.Set().Add(numbered("", i*sharedLimit))
	}
	for _, repeats := range []bool{false, true} {
		drawn := map[string]int{}
		for range rounds {
			for member := range v.Set().Sample(perSample, repeats) {
				drawn[string(member)]++
			}
		}
		// Both bounds are more than seven standard deviations out.
		if counts := slices.Sorted(maps.Values(drawn)); len(counts) != members || counts[0] < 1650 || counts[members-1] > 2350 {
			t.Errorf("repeats %v: %v", repeats, drawn)
		}
	}
}

func TestListOfIntegersAgreesWithSlice(t *testing.T) {
	runModel(t, KindList, func(r *modelRun) (func(), func() func(*Value) bool) {
		e := episodes{modelRun: r}
		var model []string
		step := func() {
			if e.restart() {
				model = nil
			}
			list := r.value.List()
			if r.IntN(3) == 0 {
				from, to := r.span(len(model))
				r.discard(list.Cut(from, to))
				model = slices.Delete(model, from, to)
			} else {
				index, element := []int{0, len(model), r.IntN(len(model) + 1)}[r.IntN(3)], e.word()
				list.Insert(index, []byte(element))
				model = slices.Insert(model, index, element)
				other := r.IntN(len(model))
				if a, b := list.At(index), list.At(other); string(a) != element || string(b) != model[other] {
					r.t.Fatalf("elements %d and %d are %q and %q, want %q and %q", index, other, a, b, element, model[other])
				}
			}
			from, to := r.span(len(model))
			backwards := keepAll(list.Range(from, to, true))
			if slices.Reverse(backwards); !slices.Equal(backwards, model[from:to]) || !slices.Equal(keepAll(list.All()), model) {
				r.t.Fatalf("the list is %q, want %q", keepAll(list.All()), model)
			}
		}
		return step, func() func(*Value) bool {
			frozen := slices.Clone(model)
			return func(v *Value) bool { return slices.Equal(keepAll(v.List().All()), frozen) }
		}
	})
}

func TestHashOfIntegersAgreesWithMap(t *testing.T) {
	runModel(t, KindHash, func(r *modelRun) (func(), func() func(*Value) bool) {
		e := episodes{modelRun: r}
		var model map[string]string
		// The lengths are around those at which a pair's header changes its form.
		padding := func() string {
			if r.IntN(e.oddOneIn) == 0 {
				return strings.Repeat("\xe1", 120+r.IntN(10))
			}
			return strings.Repeat("\xe1", r.IntN(2)*(25+r.IntN(8)))
		}
		step := func() {
			if e.restart() {
				model = map[string]string{}
			}
			hash, field := r.value.Hash(), padding()+strings.TrimPrefix(strconv.Itoa(r.IntN(120)), "0")
			want, existed := model[field]
			if got, ok := hash.Get([]byte(field)); ok != existed || string(got) != want {
				r.t.Fatalf("Get(%q) = %q, %v; want %q", field, got, ok, want)
			}
			if r.IntN(4) == 0 {
				hash.Remove([]byte(field))
				delete(model, field)
				return
			}
			model[field] = []string{e.word(), nearIntegers[r.IntN(len(nearIntegers))], strconv.Itoa(r.IntN(300)), padding()}[r.IntN(4)]
			hash.Put([]byte(field), []byte(model[field]))
		}
		return step, func() func(*Value) bool {
			frozen := maps.Clone(model)
			return func(v *Value) bool {
				kept := map[string][]byte{}
				for field, data := range v.Hash().All() {
					kept[string(field)] = data
				}
				return v.Len() == len(frozen) && maps.EqualFunc(kept, frozen, func(a []byte, b string) bool { return string(a) == b })
			}
		}
	})
}

func TestZSetOfWholeScoresAgreesWithSortedSlice(t *testing.T) {
	runModel(t, KindZSet, func(r *modelRun) (func(), func() func(*Value) bool) {
		e := episodes{modelRun: r}
		var model []scoredMember
		step := func() {
			if e.restart() {
				model = nil
			}
			zset, next := r.value.ZSet(), scoredMember{strings.TrimPrefix(strconv.Itoa(r.IntN(200)), "0"), float64(e.integer())}
			if r.IntN(e.oddOneIn) == 0 {
				next.score = []float64{0.5, math.Copysign(0, -1), math.Inf(1), math.Inf(-1)}[r.IntN(4)]
			}
			model = slices.DeleteFunc(model, func(m scoredMember) bool { return m.member == next.member })
			if r.IntN(5) == 0 {
				zset.Remove([]byte(next.member))
			} else {
				zset.Put([]byte(next.member), next.score)
				at, _ := slices.BinarySearchFunc(model, next, compareScored)
				model = slices.Insert(model, at, next)
				if member, score := zset.At(at); string(member) != next.member || score != next.score {
					r.t.Fatalf("At(%d) = %q, %v; want %v", at, member, score, next)
				}
			}
			for _, bound := range []float64{next.score, next.score - 0.5, next.score + 0.5, -next.score * 300, math.Inf(-1), math.Inf(1)} {
				below, _ := slices.BinarySearchFunc(model, scoredMember{score: bound}, compareScored)
				through, _ := slices.BinarySearchFunc(model, scoredMember{"~", bound}, compareScored)
				if a, b := zset.CountBelow(bound, false), zset.CountBelow(bound, true); a != below || b != through {
					r.t.Fatalf("CountBelow(%v) = %d and %d, want %d and %d", bound, a, b, below, through)
				}
			}
		}
		return step, func() func(*Value) bool {
			frozen := slices.Clone(model)
			return func(v *Value) bool { return zsetHolds(v.ZSet(), frozen) }
		}
	})
}

func TestScoresWidenInTheLargestPackedZSet(t *testing.T) {
	limits := DefaultLimits()
	limits.ZSetPackedEntries = math.MaxInt
	v := leakCheckedStore(t, limits).New(KindZSet)
	var model []scoredMember
	for {
		before, next := v.Clone(), scoredMember{strings.Repeat("m", 40) + strconv.Itoa(len(model)), float64(len(model))}
		if v.ZSet().Put([]byte(next.member), next.score); v.IsPaged() {
			v.Release()
			v = before
			break
		}
		before.Release()
		model = append(model, next)
	}
	defer v.Release()
	model[0].score = 0.5
	if v.ZSet().Put([]byte(model[0].member), 0.5); !zsetHolds(v.ZSet(), model) {
		t.Errorf("a set of %d members was damaged", len(model))
	}
}

func TestStreamWithDistantIDsAndIntegersAgreesWithSlice(t *testing.T) {
	runModel(t, KindStream, func(r *modelRun) (func(), func() func(*Value) bool) {
		e, m := episodes{modelRun: r}, newStreamModel()
		// jump adds a number of any length in bits, as far as there is room.
		jump := func(from uint64) uint64 { return from + min(r.Uint64()>>r.IntN(65), (math.MaxUint64-from)/4) }
		step := func() {
			if e.restart() {
				m = newStreamModel()
			}
			s := r.value.Stream()
			if r.IntN(4) == 0 {
				m.cutEntries(r, s)
				return
			}
			id, _ := s.History().LastID.Next()
			if r.IntN(3) == 0 {
				id = StreamID{jump(id.Millis + 1), []uint64{0, jump(0), math.MaxUint64}[r.IntN(3)]}
			}
			text := [][]byte{[]byte([]string{"7", "7", "a"}[r.IntN(3)]), []byte(e.word()), []byte("b"), []byte(e.word())}
			s.Append(id, text)
			m.ids, m.entries = append(m.ids, id), append(m.entries, string(bytes.Join(text, []byte(","))))

			some := m.ids[r.IntN(len(m.ids))]
			for _, sought := range []StreamID{some, {some.Millis - 1, some.Seq}, {some.Millis, jump(0)}, {jump(0), 0}, MaxStreamID} {
				want, exists := slices.BinarySearchFunc(m.ids, sought, StreamID.Compare)
				if position, found := s.Find(sought); position != want || found != exists {
					r.t.Fatalf("Find(%v) = %d, %v; want %d, %v", sought, position, found, want, exists)
				}
			}
		}
		return step, func() func(*Value) bool {
			frozen := streamModel{ids: slices.Clone(m.ids), entries: slices.Clone(m.entries)}
			return func(v *Value) bool { return frozen.heldBy(v.Stream()) }
		}
	})
}

// The values are like those that the benchmark's rows for small items store.
func TestSmallItemsStayCompact(t *testing.T) {
	for _, c := range []struct {
		kind       Kind
		items      int
		add        func(v *Value, i int)
		limitBytes int64
	}{
		{KindSet, 100, func(v *Value, i int) { v.Set().Add(numbered("", i*300+i*7919%300)) }, 144},
		{KindList, 20, func(v *Value, i int) { v.List().Append(numbered("", (i+1)*611_953%1_000_000)) }, 72},
		{KindZSet, 20, func(v *Value, i int) { v.ZSet().Put(numbered("user:", i), float64(i*7919%10_000)) }, 208},
		{KindHash, 200, func(v *Value, i int) { v.Hash().Put(numbered("field:", i), numbered("", i*7919%10_000)) }, 2304},
		{KindStream, 1000, func(v *Value, i int) {
			v.Stream().Append(StreamID{1_800_000_000_000 + uint64(i/300), uint64(i % 300)},
				[][]byte{[]byte("sensor"), numbered("", i%100), []byte("reading"), numbered("", i*7919%10_000)})
		}, 11_000},
	} {
		v := leakCheckedStore(t, DefaultLimits()).New(c.kind)
		for i := range c.items {
			c.add(&v, i)
		}
		if v.SizeBytes() > c.limitBytes {
			t.Errorf("a %v of %d takes %d bytes, want at most %d", c.kind, c.items, v.SizeBytes(), c.limitBytes)
		}
		v.Release()
	}
}

func TestUnpackedBytesCoversTheTextOfDenseIntegers(t *testing.T) {
	store := newTestStore(t)
	set, asText := store.New(KindSet), store.New(KindHash)
	for i := range 500 {
		member := strconv.AppendInt(nil, math.MinInt64+int64(i), 10)
		set.Set().Add(member)
		asText.Hash().Put(member, nil)
	}
	if set.SizeBytes() > 128 || set.UnpackedBytes() < int64(asText.packed.Len()) {
		t.Errorf("the set takes %d bytes and expects %d for text of %d", set.SizeBytes(), set.UnpackedBytes(), asText.packed.Len())
	}
}

package snapshot

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

const farFuture = 4e12

// newKeyspace returns one that must be left with no memory in use once it is emptied.
func newKeyspace(t testing.TB, limits value.Limits) *keyspace.Keyspace {
	free := lazyfree.Start()
	ks := keyspace.New(config.NewLive(config.Default()), free)
	ks.Store().SetLimits(limits)
	ks.SetFollower(true)
	t.Cleanup(func() {
		if err := ks.Swap(context.Background(), ks.NewDataset(), nil); err != nil {
			t.Error(err)
		}
		ks.Stop()
		free.Stop()
		if used := ks.Store().Arena().Stats().UsedBytes; used != 0 {
			t.Errorf("%d bytes leaked", used)
		}
		ks.Close()
	})
	return ks
}

func scaled(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}

func build(store *value.Store, kind value.Kind, elements int) value.Value {
	v := store.New(kind)
	for i := range elements {
		text := fmt.Appendf(nil, "%d%s", i, strings.Repeat("x", i%40))
		switch kind {
		case value.KindString:
			v.Text().Append(text)
		case value.KindList:
			v.List().Append(text)
		case value.KindSet:
			v.Set().Add(text)
		case value.KindZSet:
			v.ZSet().Put(text, float64(i%7)/3)
		case value.KindHash:
			v.Hash().Put(text, text[:1])
		}
	}
	return v
}

var kinds = []value.Kind{value.KindString, value.KindList, value.KindSet, value.KindZSet, value.KindHash}

func describe(v *value.Value) string {
	var items []string
	switch v.Kind() {
	case value.KindString:
		items = []string{string(v.Text().Bytes())}
	case value.KindList:
		for element := range v.List().All() {
			items = append(items, fmt.Sprint(len(items), string(element)))
		}
	case value.KindSet:
		for member := range v.Set().All() {
			items = append(items, string(member))
		}
	case value.KindZSet:
		for member, score := range v.ZSet().All() {
			items = append(items, fmt.Sprint(string(member), "=", score))
		}
	case value.KindHash:
		for field, data := range v.Hash().All() {
			items = append(items, string(field)+"="+string(data))
		}
	}
	slices.Sort(items)
	return fmt.Sprint(v.Kind(), items)
}

func freeze(t testing.TB, ks *keyspace.Keyspace) *keyspace.View {
	view, err := ks.Freeze(t.Context(), slots.Every(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return view
}

func contents(t *testing.T, ks *keyspace.Keyspace) map[string]string {
	view, all := freeze(t, ks), map[string]string{}
	defer view.Close()
	for _, db := range view.Databases {
		for _, entry := range db.All() {
			all[fmt.Sprintf("%d/%s", db.Number, entry.Key)] = fmt.Sprint(entry.ExpiresAt, describe(&entry.Value))
		}
	}
	return all
}

func filled(t testing.TB, limits value.Limits, smallKeys int) *keyspace.Keyspace {
	ks := newKeyspace(t, limits)
	dataset := ks.NewDataset()
	put := func(i int, kind value.Kind, elements int) {
		v := build(ks.Store(), kind, elements)
		if err := dataset.Put(i%3*5, fmt.Append(nil, kind, i, "/", elements), v, int64(i%2)*farFuture, keyspace.Access{}); err != nil {
			t.Fatal(err)
		}
	}
	for i := range smallKeys {
		put(i, kinds[i%len(kinds)], 1+i%4)
	}
	for i, kind := range kinds {
		put(i, kind, scaled(2000))
		put(i, kind, scaled(12000))
	}
	if err := ks.Swap(t.Context(), dataset, nil); err != nil {
		t.Fatal(err)
	}
	return ks
}

func save(t testing.TB, ks *keyspace.Keyspace, options WriteOptions) []byte {
	var file bytes.Buffer
	view := freeze(t, ks)
	defer view.Close()
	if err := Write(t.Context(), &file, view, options); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func load(t testing.TB, ks *keyspace.Keyspace, file []byte, options LoadOptions) (Info, error) {
	dataset := ks.NewDataset()
	defer dataset.Discard()
	info, err := Load(t.Context(), bytes.NewReader(file), dataset, options)
	if err == nil {
		err = ks.Swap(t.Context(), dataset, nil)
	}
	return info, err
}

func TestASnapshotLoadsAsItWasWritten(t *testing.T) {
	at := replication.Position{ID: strings.Repeat("a", randomid.Length), Offset: 1 << 40, DB: 5}
	from, to := filled(t, value.DefaultLimits(), scaled(6000)), newKeyspace(t, value.TinyLimits())
	want := contents(t, from)
	for _, compress := range []bool{true, false} {
		info, err := load(t, to, save(t, from, WriteOptions{Position: at, Compress: compress}), LoadOptions{})
		if err != nil || info.Position != at || info.Keys != int64(len(want)) || !maps.Equal(contents(t, to), want) {
			t.Fatalf("compress %t: %+v, %v", compress, info, err)
		}
		from, to = to, from
	}
}

func TestAFailedLoadOrSaveLeaksNothing(t *testing.T) {
	ks := filled(t, value.DefaultLimits(), scaled(3000))
	want, file := contents(t, ks), save(t, ks, WriteOptions{})
	for part := range 8 {
		if _, err := load(t, ks, file[:len(file)*part/8], LoadOptions{}); !errors.Is(err, rdb.ErrTruncated) {
			t.Fatalf("part %d: %v", part, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	view := freeze(t, ks)
	if err := Write(ctx, new(bytes.Buffer), view, WriteOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled save: %v", err)
	}
	view.Close()
	if !maps.Equal(contents(t, ks), want) {
		t.Fatal("the data has changed")
	}
}

func fileOf(write func(w *rdb.Writer)) []byte {
	var file bytes.Buffer
	w := rdb.NewWriter(&file, rdb.Options{})
	write(w)
	if err := w.Close(); err != nil {
		panic(err)
	}
	return file.Bytes()
}

func TestExpiredKeysStayOnlyWhereALogGoesOn(t *testing.T) {
	ks := newKeyspace(t, value.DefaultLimits())
	for _, c := range []struct {
		options LoadOptions
		id      string
		keys    int64
	}{
		{LoadOptions{}, strings.Repeat("a", randomid.Length), 0},
		{LoadOptions{KeepExpired: true}, "", 1},
		{LoadOptions{KeepExpiredIfPositioned: true}, "", 0},
		{LoadOptions{KeepExpiredIfPositioned: true}, strings.Repeat("a", randomid.Length), 1},
	} {
		info, err := load(t, ks, fileOf(func(w *rdb.Writer) {
			w.Aux(auxDB, "0")
			w.Aux(auxID, c.id)
			w.Aux(auxOffset, "7")
			w.Key([]byte("old"), 1000)
			w.String(nil)
		}), c.options)
		if err != nil || info.Keys != c.keys || info.Expired != 1-c.keys || int64(len(contents(t, ks))) != c.keys {
			t.Errorf("%+v: %+v, %v", c, info, err)
		}
	}
}

func TestWhatCannotBeHeldIsRefusedByName(t *testing.T) {
	ks := newKeyspace(t, value.DefaultLimits())
	key := func(w *rdb.Writer) { w.Key([]byte("k"), rdb.NoExpiry) }
	for want, write := range map[string]func(*rdb.Writer){
		"is in database 16":      func(w *rdb.Writer) { w.SelectDB(16, 1, 0); key(w); w.String(nil) },
		`key "k" appears twice`:  func(w *rdb.Writer) { key(w); w.String(nil); key(w); w.String(nil) },
		"a member appears twice": func(w *rdb.Writer) { key(w); w.BeginSet(2); w.Element(nil); w.Element(nil) },
	} {
		if _, err := load(t, ks, fileOf(write), LoadOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestHiddenSlotsCanBeLeftOut(t *testing.T) {
	ks, other := filled(t, value.DefaultLimits(), 0), newKeyspace(t, value.DefaultLimits())
	ks.SetHidden(slots.Every())
	for omit, want := range map[bool]int64{true: 0, false: 2 * int64(len(kinds))} {
		if info, err := load(t, other, save(t, ks, WriteOptions{OmitHidden: omit}), LoadOptions{}); err != nil || info.Keys != want {
			t.Errorf("omit %t: %d keys, %v", omit, info.Keys, err)
		}
	}
}

func TestPayloadsPassThroughRedis(t *testing.T) {
	store := newKeyspace(t, value.DefaultLimits()).Store()
	redis := testkit.Client(t, testkit.StartRedis(t).Addr())
	for _, kind := range kinds {
		for _, elements := range []int{1, 100, scaled(12000)} {
			v := build(store, kind, elements)
			var payload strings.Builder
			if err := Dump(&payload, &v, true); err != nil {
				t.Fatal(err)
			}
			if err := redis.RestoreReplace(t.Context(), "k", 0, payload.String()).Err(); err != nil {
				t.Fatalf("%v of %d: %v", kind, elements, err)
			}
			back, err := Restore(store, []byte(redis.Dump(t.Context(), "k").Val()), keepAny)
			if err != nil || describe(&back) != describe(&v) {
				t.Errorf("%v of %d came back different (%v)", kind, elements, err)
			}
			v.Release()
			back.Release()
		}
	}
}

func BenchmarkWrite(b *testing.B) {
	ks := filled(b, value.DefaultLimits(), 500_000)
	for b.Loop() {
		b.SetBytes(int64(len(save(b, ks, WriteOptions{Compress: true}))))
	}
}

func BenchmarkLoad(b *testing.B) {
	ks := filled(b, value.DefaultLimits(), 500_000)
	file := save(b, ks, WriteOptions{Compress: true})
	b.SetBytes(int64(len(file)))
	for b.Loop() {
		if _, err := load(b, ks, file, LoadOptions{}); err != nil {
			b.Fatal(err)
		}
	}
}

func TestASparseStringStaysSparse(t *testing.T) {
	store := newKeyspace(t, value.DefaultLimits()).Store()
	for _, length := range []int{maxJoinedBytes, 8 << 20} {
		sparse := store.New(value.KindString)
		for _, offset := range []int{0, length / 3, length / 2} {
			sparse.Text().WriteAt([]byte("a\x00b"), offset)
		}
		sparse.Text().WriteAt(nil, length)
		var payload bytes.Buffer
		if err := Dump(&payload, &sparse, true); err != nil {
			t.Fatal(err)
		}
		restored, err := Restore(store, payload.Bytes(), keepAny)
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(restored.Text().Bytes(), sparse.Text().Bytes()) {
			t.Errorf("a string of %d bytes has changed", length)
		}
		if got, was := restored.Usage().Bytes, sparse.Usage().Bytes; got > 2*was {
			t.Errorf("a string of %d bytes took %d, and now takes %d", length, was, got)
		}
		sparse.Release()
		restored.Release()
	}
}

func TestASparseStringIsSavedAboutAsSmallAsItIsHeld(t *testing.T) {
	store := newKeyspace(t, value.DefaultLimits()).Store()
	sparse := store.New(value.KindString)
	defer sparse.Release()
	// Runs of zeros of every length up to two whole matches, and then a long one.
	for gap := range 600 {
		sparse.Text().WriteAt([]byte{1}, sparse.Len()+gap)
	}
	sparse.Text().WriteAt([]byte{1}, 16<<20)
	for compress, limit := range map[bool]int{true: sparse.Len() / 80, false: sparse.Len() + 100} {
		var payload bytes.Buffer
		if err := Dump(&payload, &sparse, compress); err != nil || payload.Len() > limit || payload.Len() < limit/2 {
			t.Errorf("compress = %v: %d bytes, %v", compress, payload.Len(), err)
		}
		restored, err := Restore(store, payload.Bytes(), keepAny)
		if err != nil || !bytes.Equal(restored.Text().Bytes(), sparse.Text().Bytes()) {
			t.Errorf("compress = %v: the string has changed: %v", compress, err)
		}
		restored.Release()
	}
}

func TestSavingAStreamOfLargeEntriesBuffersFewOfThem(t *testing.T) {
	store := newKeyspace(t, value.DefaultLimits()).Store()
	stream := store.New(value.KindStream)
	defer stream.Release()
	for i := range uint64(150) {
		stream.Stream().Append(value.StreamID{Seq: 1 + i}, [][]byte{[]byte("field"), make([]byte, []int{300 << 10, 10, 10}[i%3])})
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	if err := Dump(io.Discard, &stream, false); err != nil {
		t.Fatal(err)
	}
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 6<<20 {
		t.Errorf("%d bytes were allocated", after.TotalAlloc-before.TotalAlloc)
	}
	var payload bytes.Buffer
	_ = Dump(&payload, &stream, true)
	restored, err := Restore(store, payload.Bytes(), keepAny)
	if err != nil || restored.Len() != stream.Len() || restored.Stream().At(147).SizeBytes() < 300<<10 {
		t.Errorf("%d entries came back: %v", restored.Len(), err)
	}
	restored.Release()
}

func keepAny(int64) bool { return true }

package piece_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
)

var key = []byte("key")

// The flags of a header, for pieces that no Cutter makes.
const flagFirst, flagElements = 1, 32

// newBuilder holds key in a keyspace of tiny pages. The test fails if memory leaks.
func newBuilder(t testing.TB) *piece.Builder {
	free := lazyfree.Start()
	keys := keyspace.New(config.NewLive(config.Default()), free)
	keys.Store().SetLimits(value.TinyLimits())
	tx := keys.NewTx()
	if err := tx.Begin(t.Context(), &keyspace.Scope{Keys: [][]byte{key}, Writes: true, Long: true}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		tx.Delete(key, keyspace.Unlink)
		tx.End()
		keys.Stop()
		free.Stop()
		if leaked := keys.Store().Arena().Stats().UsedBytes; leaked != 0 {
			t.Errorf("%d bytes leaked", leaked)
		}
		keys.Close()
	})
	return &piece.Builder{Tx: tx, Store: keys.Store()}
}

// build makes a value from elements. A stream gets deleted entries, groups and
// consumers with pending entries.
func build(store *value.Store, kind value.Kind, elements [][]byte) value.Value {
	v := store.New(kind)
	for i, element := range elements {
		switch id := (value.StreamID{Millis: uint64(i + 1), Seq: math.MaxUint64}); kind {
		case value.KindString:
			v.Text().Append(element)
		case value.KindList:
			v.List().Append(element)
		case value.KindSet:
			v.Set().Add(element)
		case value.KindZSet:
			v.ZSet().Put(element, []float64{math.Inf(-1), 0.1, 3}[i%3])
		case value.KindHash:
			v.Hash().Put(element, elements[i/2])
			v.Hash().SetExpiry(element, int64(i%4/3)*(1<<45+int64(i)))
		case value.KindStream:
			s := v.Stream()
			if s.SetHistory(value.StreamHistory{LastID: id, MaxDeletedID: id, EntriesAdded: int64(i)}); i%4 != 0 {
				s.Append(value.StreamID{Millis: id.Millis + 1}, [][]byte{element, elements[0]})
			}
			group, _ := s.AddGroup(elements[i%2], id, int64(i-1))
			consumer, _ := s.AddConsumer(group, elements[i%3], int64(i))
			s.Assign(consumer, id, value.Delivery{At: int64(i), Count: 2})
		}
	}
	return v
}

// describe lists all that can be read from a value.
func describe(v *value.Value) (lines []string) {
	add := func(parts ...any) { lines = append(lines, fmt.Sprint(parts...)) }
	switch v.Kind() {
	case value.KindString:
		add(v.Text().Bytes())
	case value.KindList:
		for element := range v.List().All() {
			add(len(lines), element)
		}
	case value.KindSet:
		for member := range v.Set().All() {
			add(member)
		}
	case value.KindZSet:
		for member, score := range v.ZSet().All() {
			add(member, score)
		}
	case value.KindHash:
		for field, data := range v.Hash().All() {
			add(field, data, v.Hash().Expiry(field))
		}
	case value.KindStream:
		s := v.Stream()
		add(s.History())
		for entry := range s.All() {
			for field, data := range entry.All() {
				add(entry.ID, field, data)
			}
		}
		for g := range s.Groups() {
			add(g.Name, g.LastID, g.EntriesRead)
			for c := range s.Consumers(g) {
				add(g.Name, c.Name, c.SeenAt, c.ActiveAt, s.AllOwned(c).Len())
			}
			for p := range s.AllPending(g).All() {
				add(g.Name, p.ID, p.Delivery, p.Owner)
			}
		}
	}
	add(v.Kind())
	slices.Sort(lines)
	return lines
}

func TestPiecesAreBoundedAndRebuildTheValue(t *testing.T) {
	const longestElement, mostBeyondLimit = 40, 250
	b := newBuilder(t)
	rapid.Check(t, func(t *rapid.T) {
		kind := value.Kind(rapid.IntRange(int(value.KindString), int(value.KindStream)).Draw(t, "kind"))
		v := build(b.Store, kind, rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 0, longestElement), 1, 100).Draw(t, "elements"))
		defer v.Release()
		expiresAt := rapid.SampledFrom([]int64{keyspace.NoExpiry, math.MaxInt64}).Draw(t, "expiry")
		limit, reached := rapid.IntRange(1, 500).Draw(t, "limit"), 0.0
		cutter := piece.Cutter{LimitBytes: limit, Emit: func(cut []byte, share float64) error {
			if len(cut) > limit+mostBeyondLimit || share < reached || reached == 1 {
				t.Fatalf("a piece of %d bytes takes the share from %v to %v", len(cut), reached, share)
			}
			reached = share
			return b.Add(key, cut)
		}}
		if err := cutter.Cut(&v, piece.Properties{ExpiresAt: expiresAt}); err != nil {
			t.Fatal(err)
		}
		got := b.Tx.Peek(key)
		if !slices.Equal(describe(&got.Value), describe(&v)) || got.ExpiresAt != expiresAt || reached != 1 {
			t.Fatalf("got %v expiring at %d, want %v", describe(&got.Value), got.ExpiresAt, describe(&v))
		}
	})
}

func TestCuttingStopsAtTheFirstError(t *testing.T) {
	b, broken := newBuilder(t), errors.New("broken")
	for kind := value.KindString; kind <= value.KindStream; kind++ {
		v, calls := build(b.Store, kind, bytes.Fields(bytes.Repeat([]byte("some words of different lengths "), 20))), 0
		cutter := piece.Cutter{LimitBytes: 1, Emit: func([]byte, float64) error { calls++; return broken }}
		if err := cutter.Cut(&v, piece.Properties{}); !errors.Is(err, broken) || calls != 1 {
			t.Errorf("%v: %v after %d pieces", kind, err, calls)
		}
		v.Release()
	}
}

func TestAPieceThatOverstatesItsValueReservesLittle(t *testing.T) {
	const members = 100
	b := newBuilder(t)
	first := []byte{1, byte(value.KindSet), flagFirst}
	for i := range members {
		first = append(first, 1, byte(i))
	}
	boast := binary.AppendUvarint([]byte{1, byte(value.KindSet), flagElements}, math.MaxInt64)
	for _, cut := range [][]byte{first, boast, boast, boast} {
		if err := b.Add(key, cut); err != nil {
			t.Fatal(err)
		}
	}
	if got := b.Tx.Peek(key); len(describe(&got.Value)) != members+1 || got.SizeBytes > 100*members {
		t.Errorf("%d members take %d bytes", got.Value.Len(), got.SizeBytes)
	}
}

// Whatever a client sends as a piece must leave a value that can be read and cut.
func FuzzBuilder(f *testing.F) {
	b := newBuilder(f)
	for kind := value.KindString; kind <= value.KindStream; kind++ {
		v := build(b.Store, kind, bytes.Fields([]byte("a bb ccc dddd eeeee")))
		cutter := piece.Cutter{LimitBytes: 1 << 10, Emit: func(cut []byte, _ float64) error {
			for i := range cut {
				flipped := slices.Clone(cut)
				flipped[i] ^= 0x81
				f.Add(slices.Clone(cut[:i]), flipped)
			}
			return nil
		}}
		if err := cutter.Cut(&v, piece.Properties{ExpiresAt: math.MaxInt64}); err != nil {
			f.Fatal(err)
		}
		v.Release()
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		b.Tx.Replays = true // so that nothing expires
		for _, cut := range [][]byte{first, second} {
			if b.Add(key, cut) != nil {
				b.Tx.Delete(key, keyspace.Unlink)
			}
		}
		stored := b.Tx.Peek(key)
		if !stored.Exists() {
			return
		}
		v := stored.Value.Clone()
		defer v.Release()
		cutter := piece.Cutter{LimitBytes: 16, Emit: func(cut []byte, _ float64) error { return b.Add(key, cut) }}
		if err := cutter.Cut(&v, piece.Properties{}); err != nil {
			t.Fatal(err)
		}
		if again := b.Tx.Peek(key); !slices.Equal(describe(&again.Value), describe(&v)) {
			t.Fatalf("got %v, want %v", describe(&again.Value), describe(&v))
		}
	})
}

// BenchmarkBuildBigHash is the target's work in a move, which sets its pace.
func BenchmarkBuildBigHash(b *testing.B) {
	const fields = 2_000_000
	builder := newBuilder(b)
	builder.Store.SetLimits(value.DefaultLimits())
	var pieces [][]byte
	for first := 0; first < fields; first += fields / 64 {
		cut := append(make([]byte, 0, 2<<20), 1, byte(value.KindHash), flagFirst)
		if first > 0 {
			cut = binary.AppendUvarint(append(cut[:2], flagElements), fields)
		}
		for i := range fields / 64 {
			cut = fmt.Appendf(cut, "\x10%016d\x100123456789abcdef", first+i)
		}
		pieces = append(pieces, cut)
	}
	for b.Loop() {
		for _, cut := range pieces {
			if err := builder.Add(key, cut); err != nil {
				b.Fatal(err)
			}
			builder.Tx.Settle()
		}
	}
}

func TestZerosInAFirstPieceTakeNoMemory(t *testing.T) {
	b := newBuilder(t)
	b.Store.SetLimits(value.DefaultLimits())
	text := append(make([]byte, 1<<20), 'x')
	if err := b.Add(key, append([]byte{1, byte(value.KindString), flagFirst}, text...)); err != nil {
		t.Fatal(err)
	}
	if v := b.Tx.Edit(key); !bytes.Equal(v.Text().Bytes(), text) || v.SizeBytes() > 1<<16 {
		t.Errorf("a string of %d bytes takes %d", v.Len(), v.SizeBytes())
	}
}

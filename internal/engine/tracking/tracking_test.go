package tracking

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"
	"weak"
)

var noLimits = Limits{MaxBytes: math.MaxInt64}

type recorder struct{ invalidated []string }

func (r *recorder) Invalidate(_ int64, keys ...[]byte) {
	key := keys[0]
	r.invalidated = append(r.invalidated, string(key))
}
func (r *recorder) InvalidateAll() {}

func TestAClientThatLeavesIsForgottenAndTheOthersAreNot(t *testing.T) {
	var table Table
	stayer := &recorder{}
	table.Remember(table.Join(stayer), []byte("shared"), noLimits)
	var departed []weak.Pointer[recorder]
	for i := range 100 {
		leaver := &recorder{}
		departed = append(departed, weak.Make(leaver))
		member := table.Join(leaver)
		for _, key := range []string{"shared", "changed", fmt.Sprint("own", i)} {
			table.Remember(member, []byte(key), noLimits)
		}
		table.Changed([]byte("changed"), nobody, nil)
		table.Leave(member)
	}
	runtime.GC()
	for i, leaver := range departed {
		if leaver.Value() != nil {
			t.Fatalf("client %d is still in memory", i)
		}
	}
	if keys := table.Stats().Keys; keys != 1 {
		t.Errorf("%d keys are tracked, want only the shared one", keys)
	}
	if table.Changed([]byte("shared"), nobody, nil); len(stayer.invalidated) != 1 || table.Stats().Keys != 0 {
		t.Errorf("the remaining client was told of %v, and %d keys are left", stayer.invalidated, table.Stats().Keys)
	}
}

func liveHeapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestKeysTakeWhatTheTableSaysAndGiveItBack(t *testing.T) {
	const keys = 100_000
	var table Table
	member, before := table.Join(silent{}), liveHeapBytes()
	for i := range keys {
		table.Remember(member, fmt.Append(nil, "key:", i), noLimits)
	}
	if taken, said := liveHeapBytes()-before, table.Stats().SizeBytes; taken > said || said > 80*keys {
		t.Errorf("the table takes %d bytes, and says %d", taken, said)
	}
	for i := range keys - 1 {
		table.Changed(fmt.Append(nil, "key:", i), nobody, nil)
	}
	if taken := liveHeapBytes() - before; taken > 4*keys || table.Stats().Keys != 1 {
		t.Errorf("%d keys take %d bytes", table.Stats().Keys, taken)
	}
}

type silent struct{}

func (silent) Invalidate(int64, ...[]byte) {}
func (silent) InvalidateAll()              {}

func TestKeysAreInvalidatedToStayWithinTheBytes(t *testing.T) {
	var table Table
	reader := &recorder{}
	member := table.Join(reader)
	for i := range 2000 {
		table.Remember(member, fmt.Appendf(nil, "%0*d", 10+i/2, i), Limits{MaxBytes: 50_000})
	}
	if stats := table.Stats(); stats.SizeBytes > 50_000 || stats.Keys < 20 || int(stats.Keys)+len(reader.invalidated) != 2000 {
		t.Errorf("%+v after %d invalidations", stats, len(reader.invalidated))
	}
}

func TestAPrefixCostsTheSameHoweverManyThereAre(t *testing.T) {
	var table Table
	listener, other := &recorder{}, &recorder{}
	table.SetPrefixes(table.Join(listener), []string{"a", "user:"})
	for i := range 2000 {
		table.SetPrefixes(table.Join(other), []string{fmt.Sprint("other", i)})
	}
	allocations := testing.AllocsPerRun(10, func() {
		passer := table.Join(other)
		table.SetPrefixes(passer, []string{"", "user:"})
		table.Leave(passer)
	})
	for _, key := range []string{"", "user", "user:1", "b", "ab"} {
		table.Changed([]byte(key), nobody, nil)
	}
	if allocations > 20 || !slices.Equal(listener.invalidated, []string{"user:1", "ab"}) || len(other.invalidated) > 0 {
		t.Errorf("%v allocations; the listener heard of %q, and the others of %q", allocations, listener.invalidated, other.invalidated)
	}
}

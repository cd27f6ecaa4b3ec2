package keyspace

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/slots"
)

// fixedLimit is a Governor for a process in which nothing else takes memory.
type fixedLimit int64

func (l fixedLimit) Plan(dataBytes, arenaBytes int64) budget.Plan {
	return budget.Divide(int64(l), budget.Use{DataBytes: dataBytes, ArenaBytes: arenaBytes})
}

func (fixedLimit) ViewsAbandoned(int, int64) {}

func newLimitedFixture(t *testing.T, options ...string) *fixture {
	f := newFixture(t, options...)
	f.SetJournal(nil)
	f.SetGovernor(fixedLimit(32 << 20))
	return f
}

// fill writes values of one size as clients do, and returns the most that was resident meanwhile.
func (f *fixture) fill(prefix string, valueBytes int, totalBytes int64) (peakBytes int64) {
	text := strings.Repeat("x", valueBytes)
	for i := range int(totalBytes) / valueBytes {
		if f.MakeRoom(int64(valueBytes)) {
			f.set(fmt.Sprintf("{%d}%s%d", i%50, prefix, i), text, NoExpiry)
		}
		peakBytes = max(peakBytes, f.store.Arena().ResidentBytes())
	}
	return peakBytes
}

func (f *fixture) freeze() *View {
	view, err := f.Freeze(f.t.Context(), slots.Every(), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	return view
}

func TestSlabsOfOldSizesComeBackWhileAViewIsOpen(t *testing.T) {
	const limit = 8 << 20
	f := newFixture(t, "--maxmemory", fmt.Sprint(limit), "--maxmemory-policy", "allkeys-random")
	f.SetJournal(nil)
	f.set("frozen", "x", NoExpiry)
	defer f.freeze().Close()
	for _, size := range []int{1000, 1500, 2200, 3300, 5000, 7500} {
		f.fill(fmt.Sprint(size, ":"), size, limit)
	}
	f.eventually("the arena is near the size of the data", func() bool { return f.store.Arena().ResidentBytes() < limit+3*minWasteBytes })
}

func TestAViewIsAbandonedOnlyAtTheCeilingAndOnlyForWhatItHolds(t *testing.T) {
	f := newLimitedFixture(t)
	ceiling, dataBytes := f.Plan().CeilingBytes, f.MaxBytes()*3/4
	f.fill("key", 4000, dataBytes)
	view := f.freeze()
	if f.fill("key", 4000, dataBytes/8); view.Context().Err() != nil {
		t.Error("a view that fits was abandoned")
	}
	if peak := f.fill("key", 4000, dataBytes); peak > ceiling+ceiling/32 {
		t.Errorf("the arena grew to %d bytes, past its ceiling of %d", peak, ceiling)
	}
	f.eventually("the view is abandoned", func() bool { return errors.Is(context.Cause(view.Context()), budget.ErrNoRoom) })
	if !f.IsCrowded() {
		t.Error("a save would not be put off")
	}
	view.Close()
	f.eventually("there is room again", func() bool { return f.HasRoom(0) && !f.IsCrowded() })

	// Data that is over the limit by itself, as after a start from a file, must still be saved.
	for i := range ceiling / 4000 {
		f.set(fmt.Sprint("loaded", i), strings.Repeat("x", 4000), NoExpiry)
	}
	view = f.freeze()
	defer view.Close()
	f.eventually("the node gives up waiting", f.guard.isStuck.Load)
	if view.Context().Err() != nil || f.IsCrowded() || f.MakeRoom(0) || !f.HasOutgrown() {
		t.Errorf("over the limit: view %v, crowded %v, room %v, outgrown %v", view.Context().Err(), f.IsCrowded(), f.MakeRoom(0), f.HasOutgrown())
	}
	if err := f.AwaitRoomToLoad(t.Context()); !errors.Is(err, budget.ErrNoRoom) {
		t.Errorf("a load got %v", err)
	}
}

func TestABigWriteMustFitTwiceUnderTheCeiling(t *testing.T) {
	for policy, mayEvict := range map[string]bool{"noeviction": false, "allkeys-lru": true} {
		f := newLimitedFixture(t, "--maxmemory-policy", policy)
		ceiling := f.Plan().CeilingBytes
		f.fill("key", 4000, ceiling/2)
		if f.MakeRoom(ceiling) || f.Counts().Evicted > 0 {
			t.Errorf("%s: a write that can never fit was admitted, or evicted %d keys", policy, f.Counts().Evicted)
		}
		if got := f.MakeRoom(ceiling * 3 / 8); got != mayEvict || got && f.UsedBytes() > ceiling/4 {
			t.Errorf("%s: admitted = %v beside %d bytes", policy, got, f.UsedBytes())
		}
	}
}

func TestGrowthPastTheEasySizeIsRationedUpToTheCeiling(t *testing.T) {
	const mb, easy, ceiling = 1 << 20, 100 << 20, 110 << 20
	var g guard
	for _, step := range []struct {
		what           string
		after          time.Duration
		resident, want int64
	}{
		{"below the easy size", 0, 50 * mb, easy},
		{"a first look past it", 0, 102 * mb, 102 * mb},
		{"time earns growth", time.Second / 32, 102 * mb, 102*mb + mb/2},
		{"but no hoard", time.Minute, 102 * mb, 103 * mb},
		{"a jump is mostly forgiven", 0, 108 * mb, 107 * mb},
		{"the ceiling holds", time.Minute, 111 * mb, ceiling},
		{"memory has come back", 0, 90 * mb, easy},
	} {
		g.rationLocked(step.resident, easy, ceiling, g.lookedAt.Add(step.after))
		if got := g.allowedBytes.Load(); got != step.want {
			t.Errorf("%s: %d bytes are allowed, want %d", step.what, got, step.want)
		}
	}
}

func TestOnlyTheClientThatGrowsTheArenaWaitsItsTurn(t *testing.T) {
	f := newLimitedFixture(t)
	heavy, light := f.NewTx(), f.NewTx()
	for i := 0; !heavy.isHeavy(0); i++ {
		if i == 1000 {
			t.Fatal("a client that only adds keys never became heavy")
		}
		heavy.ChargeGrowth(heavy.ArenaBytes() - 32<<10)
	}
	heavy.appetite.emptyAt = time.Now().Add(time.Hour) // however slowly this test runs
	f.set("key", "x", NoExpiry)

	// With the guard kept from looking, the arena stays ahead of its ration.
	f.guard.mu.Lock()
	defer f.guard.mu.Unlock()
	f.guard.carefreeBytes.Store(-1)
	f.guard.allowedBytes.Store(0)
	if light.AwaitRoom(100); !light.MakeRoom(100) || f.Memory().WriterWait != 0 {
		t.Errorf("the light client was refused, or waited for %v", f.Memory().WriterWait)
	}
	if !heavy.MakeRoom(100) || !light.MakeRoom(maxChargeBytes) || f.Memory().WriterWait < 2*maxRoomWait {
		t.Errorf("the heavy client and a big write were refused, or waited for only %v", f.Memory().WriterWait)
	}
}

func TestAnAppetiteIsHeavyOnlyAboveItsRate(t *testing.T) {
	var a appetite
	now := time.Now()
	if a.charge(1<<30, now); a.isHeavy(now) {
		t.Error("one growth, which may be somebody else's, counts as heavy")
	}
	for range 100 {
		now = now.Add(time.Second / 4)
		if a.charge(lightBytesPerSecond/4, now); a.isHeavy(now) {
			t.Fatal("the light rate counts as heavy")
		}
	}
	for range 100 {
		a.charge(lightBytesPerSecond/4, now)
	}
	if !a.isHeavy(now) || a.isHeavy(now.Add(time.Second)) {
		t.Errorf("after a burst, the client is heavy for %v", a.emptyAt.Sub(now)-time.Second)
	}
}

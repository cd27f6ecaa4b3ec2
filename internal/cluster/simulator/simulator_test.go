package simulator

import (
	"flag"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
)

var (
	oneSeed   = flag.Int64("seed", -1, "replay this seed alone, with a trace")
	firstSeed = flag.Uint64("first", 0, "the seed to begin with")
	seeds     = flag.Uint64("seeds", 1000, "how many seeds to run; a twentieth of that under -short")
)

func TestSeeds(t *testing.T) {
	if *oneSeed >= 0 {
		if err := newWorld(uint64(*oneSeed), noBug, t.Logf).run(); err != nil {
			t.Fatal(err)
		}
		return
	}
	count, workers := *seeds, uint64(runtime.GOMAXPROCS(0))
	if testing.Short() {
		count /= 20
	}
	tallies := make([]tally, workers)
	var work sync.WaitGroup
	for worker := range workers {
		work.Go(func() {
			for seed := *firstSeed + worker; seed < *firstSeed+count && !t.Failed(); seed += workers {
				w := newWorld(seed, noBug, nil)
				if err := w.run(); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
				tallies[worker].add(w.checker.tally)
			}
		})
	}
	work.Wait()
	var total tally
	for _, part := range tallies {
		total.add(part)
	}
	t.Logf("%d seeds: %+v", count, total)
	if n := int(count); !t.Failed() && (total.failovers < n/2 || min(total.provedRecoveries, total.losses, total.moves, total.migratedKeys) < n/20 || total.setAside < n/200) {
		t.Error("the runs no longer reach enough of what they are meant to test")
	}
}

func TestSeedDeterminesTheRun(t *testing.T) {
	transcript := func(seed uint64) string {
		var lines strings.Builder
		err := newWorld(seed, noBug, func(format string, args ...any) { fmt.Fprintf(&lines, format+"\n", args...) }).run()
		return fmt.Sprint(lines.String(), err)
	}
	for seed := range uint64(5) {
		if first, second := transcript(seed), transcript(seed); first != second || first == transcript(seed+1) {
			t.Fatalf("seed %d does not determine its run:\n%s\n%s", seed, first, second)
		}
	}
}

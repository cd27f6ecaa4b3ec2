package keyspace

import (
	"container/list"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/value"
)

// newStillFixture returns a keyspace in which nothing runs in the background, so that
// its clock moves, and its keys are evicted, only when the test says so.
func newStillFixture(t *testing.T, policy string) *fixture {
	f := newFixture(t, "--maxmemory-policy", policy)
	f.SetJournal(nil)
	f.Stop()
	f.stop = make(chan struct{})
	f.clockSeconds.Store(0)
	return f
}

func (f *fixture) evictOne() {
	if !f.evict(1, 0) {
		f.t.Fatal("there is nothing to evict")
	}
}

// exactLRU is a cache that always evicts the key that was used least recently.
type exactLRU struct {
	order  list.List
	places map[string]*list.Element
}

func (c *exactLRU) read(key string, capacity int) (isHit bool) {
	if place := c.places[key]; place != nil {
		c.order.MoveToFront(place)
		return true
	}
	if c.places[key] = c.order.PushFront(key); c.order.Len() > capacity {
		delete(c.places, c.order.Remove(c.order.Back()).(string))
	}
	return false
}

// The reads and the clock are the same in every run. The samples are not, but they move
// the result by about a thousandth, and the bounds are ten times that away from it.
func TestHitRatesUnderZipfReadsAreNearThoseOfAnExactLRU(t *testing.T) {
	if testing.Short() {
		t.Skip("it has one goroutine, and takes a minute with the race detector")
	}
	const capacity, wanted, reads, readsPerSecond = 2000, 100_000, 120_000, 200
	spread := func(n uint64) string { return fmt.Sprint("key", n) }
	// Popular keys share a few big slots, and the others have small ones.
	tagged := func(n uint64) string {
		if n < capacity/2 {
			return fmt.Sprintf("{%d}%d", n%2, n)
		}
		return spread(n)
	}
	for _, c := range []struct {
		policy, layout string
		name           func(uint64) string
		least, most    float64
	}{
		{"allkeys-lru", "spread", spread, 0.985, 1.015},
		{"allkeys-lru", "tagged", tagged, 0.985, 1.015},
		{"volatile-lru", "spread", spread, 0.985, 1.015},
		{"allkeys-lfu", "spread", spread, 1.02, 1.2},
		{"allkeys-lfu", "tagged", tagged, 1.02, 1.2},
		// This shows that a blind choice would fail the others.
		{"allkeys-random", "spread", spread, 0.9, 0.975},
	} {
		t.Run(c.policy+" "+c.layout, func(t *testing.T) {
			f, exact := newStillFixture(t, c.policy), exactLRU{places: map[string]*list.Element{}}
			zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 1, wanted)
			var hits, exactHits, misses int
			for i := range reads {
				f.clockSeconds.Store(int64(i / readsPerSecond))
				key := c.name(zipf.Uint64())
				if exact.read(key, capacity) {
					exactHits++
				}
				if f.get(key) != "" {
					hits++
					continue
				}
				if misses++; misses > capacity {
					f.evictOne()
				}
				f.set(key, "x", farExpiry)
			}
			ratio := float64(hits) / float64(exactHits)
			t.Logf("%.3f of the exact cache's hits", ratio)
			if keys := f.NewTx().Size(); keys != capacity || ratio < c.least || ratio > c.most {
				t.Errorf("that is with %d keys, want %v to %v with %d", keys, c.least, c.most, capacity)
			}
		})
	}
}

func TestRandomEvictionIgnoresUseEvenIfItTakesOneKeyOfARound(t *testing.T) {
	const keys, evictions = 2000, 200
	f := newStillFixture(t, "allkeys-random")
	for i := range keys {
		f.clockSeconds.Store(int64(i))
		f.set(fmt.Sprint("key", i), "x", NoExpiry)
	}
	for range evictions {
		f.clockSeconds.Add(1)
		f.evictOne()
	}
	newerGone := 0
	for i := keys / 2; i < keys; i++ {
		if f.get(fmt.Sprint("key", i)) == "" {
			newerGone++
		}
	}
	// A quarter is seven standard deviations below the half that chance gives.
	if newerGone < evictions/4 {
		t.Errorf("%d of %d evicted keys were from the newer half", newerGone, evictions)
	}
}

func TestKeysAreSampledEvenlyWhateverTheirSlotAndDatabase(t *testing.T) {
	const perGroup, rounds = 3000, 1000
	f := newStillFixture(t, "allkeys-lru")
	groups := []string{"{one slot}", "many slots", "other database"}
	for i := range perGroup * len(groups) {
		key := fmt.Sprint(groups[i%3], i)
		tx := f.writing(key)
		tx.Select(i % 3 / 2)
		setIn(tx, key, "x", NoExpiry)
		tx.End()
	}
	p, total := sampler{ks: f.Keyspace}, 0
	byGroup, byKey := map[string]int{}, map[record]int{}
	for range rounds {
		p.drawRound(f.config.Get())
		for _, drawn := range p.samples {
			byGroup[strings.TrimRight(string(drawn.record.key()), "0123456789")]++
			byKey[drawn.record]++
			total++
		}
	}
	for _, group := range groups {
		if share := float64(byGroup[group]) / float64(total); share < 0.3 || share > 0.37 {
			t.Errorf("%s got %.2f of the samples, and has a third of the keys", group, share)
		}
	}
	if len(byKey) != perGroup*len(groups) {
		t.Errorf("only %d keys were ever sampled", len(byKey))
	}
}

// A cache of big values has few keys, and pays dearly for each wrong choice.
func TestTheColdOneOfTwoKeysIsEvicted(t *testing.T) {
	for _, policy := range []string{"allkeys-lru", "volatile-lru"} {
		for hotDB := range 2 {
			t.Run(fmt.Sprint(policy, " with the hot key in database ", hotDB), func(t *testing.T) {
				f := newStillFixture(t, policy)
				const trials = 200
				wrong := 0
				for i := range trials {
					cold, hot := fmt.Sprint("cold", i), fmt.Sprint("hot", i)
					f.set(cold, "x", farExpiry)
					f.clockSeconds.Add(10)
					tx := f.writing(hot)
					tx.Select(hotDB)
					setIn(tx, hot, "x", farExpiry)
					tx.End()
					if f.evictOne(); f.get(cold) != "" {
						wrong++
					}
					f.evictOne()
				}
				// Once in 65,536 rounds, all runs fall in the hot key's database.
				if wrong > 2 {
					t.Errorf("the hot key went first in %d of %d trials", wrong, trials)
				}
			})
		}
	}
}

func TestAVictimIsSparedIfItChangesAfterItWasDrawn(t *testing.T) {
	for name, change := range map[string]func(*fixture){
		"used":    func(f *fixture) { f.get("k") },
		"deleted": func(f *fixture) { f.delete("k", Unlink) },
		"flushed": func(f *fixture) { f.emptyAndMeasure() },
		"made lasting": func(f *fixture) {
			tx := f.writing("k")
			defer tx.End()
			tx.NoTouch = true
			tx.SetExpiry([]byte("k"), NoExpiry)
		},
		"claimed": func(f *fixture) {
			tx := f.writing("k")
			tx.Long()
			f.t.Cleanup(tx.End)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newStillFixture(t, "volatile-lru")
			f.set("k", "x", farExpiry)
			f.clockSeconds.Add(1)
			e := f.takeEvictor()
			if e.drawRound(f.config.Get()); !e.hasVictims(config.VolatileLRU) {
				t.Fatal("the only key was not drawn")
			}
			if change(f); e.evictNext() != 0 {
				t.Error("it was evicted")
			}
		})
	}
}

func TestAClaimedKeyDoesNotShieldWarmerOnes(t *testing.T) {
	f := newStillFixture(t, "allkeys-lru")
	f.set("cold", "x", NoExpiry)
	f.clockSeconds.Add(100)
	f.set("warm", "x", NoExpiry)
	tx := f.writing("cold")
	tx.Long()
	f.evictOne()
	tx.End()
	var left []string
	f.NewTx().Scan(0, 10, func(key []byte, _ value.Kind) { left = append(left, string(key)) })
	if !slices.Equal(left, []string{"cold"}) {
		t.Errorf("%q are left", left)
	}
}

func TestKeepHighestAgreesWithSorting(t *testing.T) {
	for length := range 40 {
		for count := range length + 1 {
			var ranks []rank
			for number := range length {
				ranks = append(ranks, rankOf(rand.Int64N(4), number))
			}
			want := slices.Sorted(slices.Values(ranks))[length-count:]
			if got := keepHighest(ranks, count); !slices.Equal(got, want) {
				t.Fatalf("the highest %d of %d are %v, want %v", count, length, got, want)
			}
		}
	}
}

func TestWritersEvictSideBySideAmidFlushesViewsAndCompaction(t *testing.T) {
	for _, policy := range []string{"allkeys-lru", "volatile-ttl"} {
		t.Run(policy, func(t *testing.T) {
			f := newFixture(t, "--maxmemory-policy", policy, "--maxmemory", "300kb")
			f.SetJournal(nil)
			var writers sync.WaitGroup
			for range 4 {
				writers.Go(func() {
					for i := range 10_000 {
						key := fmt.Sprintf("{%d}%d", rand.IntN(40), rand.IntN(200))
						text := strings.Repeat(key, 20)
						if got := f.get(key); got != "" && got != text {
							t.Errorf("%s holds %q", key, got)
						}
						f.MakeRoom(0)
						f.set(key, text, time.Now().UnixMilli()+rand.Int64N(1000))
						switch i % 2500 {
						case 500:
							f.freeze().Close()
						case 1000:
							f.Compact()
						case 2000:
							tx := f.begin(&Scope{Everything: true})
							tx.Flush(0, true)
							tx.End()
						}
					}
				})
			}
			if writers.Wait(); f.Counts().Evicted == 0 {
				t.Error("nothing was evicted")
			}
		})
	}
}

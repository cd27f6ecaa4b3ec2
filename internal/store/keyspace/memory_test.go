package keyspace

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

func (f *fixture) fillHash(key string, fields int) {
	tx := f.writing(key)
	defer tx.End()
	tx.Long()
	hash := editHash(tx, []byte(key))
	for i := range fields {
		hash.Put(fmt.Appendf(nil, "field %d", i), []byte("sixteen bytes..."))
	}
}

func (f *fixture) change(edit func(*config.Config)) {
	if err := f.config.Update(edit); err != nil {
		f.t.Fatal(err)
	}
}

func TestEveryWayOfDroppingABigValueIsLazyUnlessSwitchedOff(t *testing.T) {
	for option, drop := range map[string]func(*fixture){
		"lazyfree-lazy-user-del":   func(f *fixture) { f.delete("big", UserDelete) },
		"lazyfree-lazy-server-del": func(f *fixture) { f.set("big", "", NoExpiry) },
		"lazyfree-lazy-expire": func(f *fixture) {
			f.SetActiveExpiry(false)
			tx := f.writing("big")
			tx.SetExpiry([]byte("big"), 1)
			tx.End()
			f.get("big")
		},
		"lazyfree-lazy-eviction": func(f *fixture) {
			f.change(func(c *config.Config) { c.MaxMemory, c.MaxMemoryPolicy = 1, config.AllKeysRandom })
			f.eventually("the key is evicted", func() bool { return f.Counts().Evicted == 1 })
		},
		"replica-lazy-flush": func(f *fixture) {
			if err := f.Swap(f.t.Context(), f.NewDataset(), nil); err != nil {
				f.t.Fatal(err)
			}
		},
	} {
		for setting, wantLazy := range map[string]int64{"yes": 1, "no": 0} {
			t.Run(option+" "+setting, func(t *testing.T) {
				f := newFixture(t, "--"+option, setting)
				f.fillHash("big", 5000)
				drop(f)
				if wantLazy == 1 {
					f.drain()
				}
				if lazy, used := f.free.Stats().FreedObjects, f.store.Arena().Stats().UsedBytes; lazy != wantLazy || used > 100 {
					t.Errorf("%d objects were freed lazily and %d bytes remain", lazy, used)
				}
			})
		}
	}
}

func TestAWriterUnderAViewCopiesOnlyWhatItChanges(t *testing.T) {
	f := newFixture(t)
	f.fillHash("{a}big", 50_000)
	for i := range 20_000 {
		f.set(fmt.Sprint("{a}", i), "x", NoExpiry)
	}
	before := f.store.Arena().Stats().UsedBytes
	view, err := f.Freeze(t.Context(), slots.Every(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer view.Close()
	f.fillHash("{a}big", 1)
	f.set("{a}7", "y", NoExpiry)
	if extra := f.store.Arena().Stats().UsedBytes - before; extra > 16<<10 {
		t.Errorf("two writes under a view of %d bytes cost %d more", before, extra)
	}
}

func TestKeysExpireInTheBackgroundInOrderOfTheIndex(t *testing.T) {
	const keys = 20_000
	f := newFixture(t)
	f.SetFollower(true)
	soon, later := time.Now().UnixMilli(), time.Now().Add(time.Hour).UnixMilli()
	for i := range keys {
		f.set(fmt.Sprintf("{%d}%d", i%50, i), "x", []int64{soon, later}[i%2])
	}
	if size := f.NewTx().Size(); size != keys || f.get("{0}0") != "" {
		t.Fatalf("a follower holds %d keys, and must keep but hide the expired ones", size)
	}
	f.SetFollower(false)
	f.eventually("half the keys have expired", func() bool { return f.Counts().Expired == keys/2 })
	if size, logged := f.NewTx().Size(), strings.Count(f.log.String(), "DEL"); size != keys/2 || logged != keys/2 {
		t.Errorf("%d keys remain and %d deletions were logged", size, logged)
	}
}

func TestHiddenSlotsAreNeitherSeenNorReaped(t *testing.T) {
	f := newFixture(t, "--maxmemory-policy", "allkeys-lru")
	var staged slots.Set
	staged.Add(slots.ForKey([]byte("staged")))
	f.SetHidden(staged)
	f.set("staged", "x", NoExpiry)
	f.change(func(c *config.Config) { c.MaxMemory = 1 })
	tx := f.NewTx()
	_, random := tx.RandomKey()
	tx.Scan(0, 100, func(key []byte, _ value.Kind) { t.Errorf("SCAN found %s", key) })
	if tx.Size() != 0 || random || f.MakeRoom(0) {
		t.Error("the staged key was counted, picked or evicted")
	}
	f.change(func(c *config.Config) { c.MaxMemory = 0 })
	if f.SetHidden(slots.Set{}); tx.Size() != 1 {
		t.Errorf("%d keys after showing the slot", tx.Size())
	}
}

func TestEachPolicyEvictsTheKeysItShould(t *testing.T) {
	const perGroup = 1000
	// Groups differ in having an expiry, and in being cold: idle, rare and due soon.
	groups := []string{"lasting cold", "lasting hot", "volatile cold", "volatile hot"}
	for policy, wantLosses := range map[string]string{
		"noeviction":      "none none none none",
		"allkeys-lru":     "many few many few",
		"allkeys-lfu":     "many few many few",
		"allkeys-random":  "many many many many",
		"volatile-lru":    "none none many few",
		"volatile-lfu":    "none none many few",
		"volatile-ttl":    "none none many few",
		"volatile-random": "none none many many",
	} {
		t.Run(policy, func(t *testing.T) {
			f := newFixture(t, "--maxmemory-policy", policy)
			for i := range perGroup * len(groups) {
				group := i % len(groups)
				key, hot := fmt.Sprint(groups[group], i), int64(group%2)
				tx := f.writing(key)
				setIn(tx, key, strings.Repeat("x", 1000), int64(group/2)*(tx.NowMillis()+(1+hot)*1e7))
				tx.SetAccess([]byte(key), Access{IdleSeconds: 1000 * (1 - hot), Frequency: uint8(100 * hot), HasFrequency: true})
				tx.End()
			}
			limit := f.UsedBytes() * 85 / 100
			f.change(func(c *config.Config) { c.MaxMemory = limit })
			if got := f.MakeRoom(limit); got != (policy != "noeviction") || got && f.UsedBytes() > limit {
				t.Fatalf("MakeRoom = %v, with %d of %d bytes used", got, f.UsedBytes(), limit)
			}
			left := map[string]int{}
			f.NewTx().Scan(0, 1e6, func(key []byte, _ value.Kind) { left[strings.TrimRight(string(key), "0123456789")]++ })
			for i, want := range strings.Fields(wantLosses) {
				lost := perGroup - left[groups[i]]
				if want == "none" && lost > 0 || want == "few" && lost > 40 || want == "many" && lost < 80 {
					t.Errorf("%d %s keys were evicted, want %s", lost, groups[i], want)
				}
			}
		})
	}
}

func TestEvictionAmongManyKeysStillFindsTheColdOnes(t *testing.T) {
	const keys = 100_000 // enough for a look into a slot to take several samples
	f := newFixture(t, "--maxmemory-policy", "allkeys-lru")
	for i := range keys {
		key := fmt.Sprint([]string{"cold", "warm"}[i%2], i)
		tx := f.writing(key)
		setIn(tx, key, strings.Repeat("x", 100), NoExpiry)
		tx.SetAccess([]byte(key), Access{IdleSeconds: 1000 * int64(1-i%2)})
		tx.End()
	}
	limit := f.UsedBytes() * 90 / 100
	f.change(func(c *config.Config) { c.MaxMemory = limit })
	f.MakeRoom(limit)
	left := map[string]int{}
	f.NewTx().Scan(0, 1e6, func(key []byte, _ value.Kind) { left[string(key[:4])]++ })
	if cold, warm := keys/2-left["cold"], keys/2-left["warm"]; cold < keys/20 || warm > cold/50 {
		t.Errorf("%d cold and %d warm keys were evicted", cold, warm)
	}
}

func TestAStringEditedInPlaceStaysAsItWasInAView(t *testing.T) {
	f := newFixture(t)
	f.set("k", "abc", NoExpiry)
	change := func(place int) {
		tx := f.writing("k")
		defer tx.End()
		tx.EditShort([]byte("k"))[place] = 'x'
	}
	change(0)
	view := f.freeze()
	defer view.Close()
	change(1)
	for _, entry := range view.Databases[0].All() {
		if frozen := string(entry.Value.Text().Bytes()); frozen != "xbc" || f.get("k") != "xxc" {
			t.Errorf("the view has %s, and the key %s", frozen, f.get("k"))
		}
	}
}

func TestCompactionFollowsAMassDelete(t *testing.T) {
	const keys = 100_000
	f := newFixture(t)
	f.SetJournal(nil)
	text, expiry := strings.Repeat("x", 1200), time.Now().Add(time.Hour).UnixMilli()
	for i := range keys {
		f.set(fmt.Sprintf("{%d}%d", i%100, i), text, expiry*int64(i%2))
	}
	kept := map[string]bool{}
	for i := range keys {
		if key := fmt.Sprintf("{%d}%d", i%100, i); rand.IntN(10) == 0 {
			kept[key] = true
		} else {
			f.delete(key, UserDelete)
		}
	}
	f.eventually("the slabs are within 1.5 times the live data", func() bool {
		stats := f.store.Arena().Stats()
		return stats.SlabBytes < f.UsedBytes()*3/2 && stats.RetainedBytes <= spareSlabBytes
	})
	for key := range kept {
		if f.get(key) != text {
			t.Fatalf("%s was damaged", key)
		}
	}
}

func TestScanFindsEveryLastingKeyWhileItsTableGrowsAndShrinks(t *testing.T) {
	f := newFixture(t)
	missing := map[string]bool{}
	for i := range 500 {
		missing[fmt.Sprint("{a}lasting", i)] = true
		f.set(fmt.Sprint("{a}lasting", i), "x", NoExpiry)
	}
	tx, extra := f.NewTx(), 0
	for cursor, step := uint64(0), 0; step == 0 || cursor != 0; step++ {
		cursor = tx.Scan(cursor, 60, func(key []byte, _ value.Kind) { delete(missing, string(key)) })
		for goal := rand.IntN(2) * rand.IntN(4000); extra != goal; {
			if extra < goal {
				f.set(fmt.Sprint("{a}", extra), "x", NoExpiry)
				extra++
			} else {
				extra--
				f.delete(fmt.Sprint("{a}", extra), Unlink)
			}
		}
	}
	if len(missing) > 0 {
		t.Errorf("%d keys were never visited", len(missing))
	}
}

func TestADatasetRefusesDuplicatesAndUnknownDatabases(t *testing.T) {
	f := newFixture(t)
	dataset := f.NewDataset()
	defer dataset.Discard()
	put := func(db int) error {
		return dataset.Put(db, []byte("k"), f.store.NewText(make([]byte, 1<<17)), NoExpiry, Access{})
	}
	if err := put(0); err != nil {
		t.Fatal(err)
	}
	for db, want := range map[int]string{0: "appears twice", 16: "has only 16"} {
		if err := put(db); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("database %d: %v, want %q", db, err, want)
		}
	}
}

func TestDiscardFallsToTheCallerWhenTheBackgroundIsSaturated(t *testing.T) {
	f := newFixture(t)
	stuck := make(chan struct{})
	defer close(stuck)
	for range maxDiscardBacklog {
		f.free.Free(lazyfree.Job{Effort: lazyfree.InlineEffort + 1, Release: func() { <-stuck }})
	}
	for range cap(spareReleasers) {
		spareReleasers <- struct{}{}
		defer func() { <-spareReleasers }()
	}
	f.Discard(f.store.NewText([]byte(strings.Repeat("x", 4<<20))))
	if used := f.store.Arena().Stats().UsedBytes; used != 0 {
		t.Errorf("%d bytes were left to the background", used)
	}
}

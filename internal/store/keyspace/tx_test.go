package keyspace

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

func TestALongTransactionHoldsOnlyItsOwnKeys(t *testing.T) {
	f := newFixture(t)
	long := f.writing("{slot}big")
	setIn(long, "{slot}big", "half done", NoExpiry)
	long.Long()

	f.set("{slot}neighbour", "served", NoExpiry)
	for name, scope := range map[string]*Scope{
		"its key":    {Keys: keysOf("{slot}big")},
		"its slot":   {Keys: keysOf("{slot}neighbour"), WholeSlots: true},
		"everything": {Everything: true},
	} {
		if !f.blocks(scope) {
			t.Errorf("a transaction on %s did not wait", name)
		}
	}
	long.End()
	if got := f.get("{slot}big"); got != "half done" {
		t.Errorf("afterwards the key holds %q", got)
	}
}

func TestFreezeWaitsForUnloggedChangesWithoutHoldingUpOthers(t *testing.T) {
	f := newFixture(t)
	long := f.begin(&Scope{Keys: keysOf("a", "b"), Writes: true, Long: true})
	early, err := f.Freeze(t.Context(), slots.Every(), nil)
	if err != nil {
		t.Fatalf("a long transaction with no changes delayed a view: %v", err)
	}
	early.Close()

	setIn(long, "a", "1", NoExpiry)
	frozen := make(chan model)
	go func() {
		view, _ := f.Freeze(context.Background(), slots.Every(), nil)
		defer view.Close()
		frozen <- viewModel(view)
	}()
	f.eventually("the view is waiting", func() bool { return f.waitingCuts.Load() > 0 })
	f.set("bystander", "served", NoExpiry)
	f.begin(&Scope{Keys: keysOf("long bystander"), Long: true}).End()
	setIn(long, "b", "1", NoExpiry)
	long.End()
	if got := <-frozen; len(got) != 3 {
		t.Errorf("the view holds %v, want both halves of the transaction and the bystander", got)
	}
	f.eventually("the view is closed", func() bool { return f.OpenViews() == 0 })
}

func TestViewsAgreeWithTheLogUnderConcurrentTransfers(t *testing.T) {
	const accounts, transfersEach = 40, 3000
	f := newFixture(t)
	balance := func(tx *Tx, key string) int {
		v := tx.Use([]byte(key))
		n, _ := strconv.Atoi(string(v.Text().Bytes()))
		return n
	}
	var writers sync.WaitGroup
	var running atomic.Int32
	for seed := range uint64(4) {
		running.Add(1)
		writers.Go(func() {
			defer running.Add(-1)
			random := rand.New(rand.NewPCG(seed, 0))
			for range transfersEach {
				from, to := fmt.Sprint(random.IntN(accounts)), fmt.Sprint(random.IntN(accounts))
				scope := &Scope{Keys: keysOf(from, to), Writes: true}
				style := random.IntN(100)
				scope.Long, scope.WholeSlots, scope.Everything = style < 10, style == 10, style == 11
				if scope.Serial = style > 90; scope.Serial {
					scope.Keys = scope.Keys[:1]
				}
				tx := f.begin(scope)
				setIn(tx, from, strconv.Itoa(balance(tx, from)-1), NoExpiry)
				if style > 80 {
					if err := tx.Reach([]byte(to)); err != nil {
						t.Error(err)
					}
				}
				setIn(tx, to, strconv.Itoa(balance(tx, to)+1), NoExpiry)
				tx.End()
			}
		})
	}
	defer writers.Wait()
	for running.Load() > 0 {
		var offset int64
		view, err := f.Freeze(t.Context(), slots.Every(), func() { offset = f.log.End() })
		if err != nil {
			t.Fatal(err)
		}
		log, sum := f.log.String()[:offset], 0
		for key, entry := range viewModel(view) {
			n, _ := strconv.Atoi(entry.text)
			sum += n
			set := fmt.Sprintf("SET\r\n$%d\r\n%s\r\n", len(key.name), key.name)
			if logged := strings.SplitN(log[strings.LastIndex(log, set)+len(set):], "\r\n", 3)[1]; logged != entry.text {
				t.Fatalf("account %s is %s in the view and %s in the log", key.name, entry.text, logged)
			}
		}
		if view.Close(); sum != 0 {
			t.Fatalf("the balances in a view add up to %d", sum)
		}
	}
}

func TestTwoTransactionsReachingForEachOtherDoNotDeadlock(t *testing.T) {
	f := newFixture(t)
	results := make(chan error)
	first, second := f.begin(&Scope{Keys: keysOf("a"), Long: true}), f.begin(&Scope{Keys: keysOf("b"), Long: true})
	for tx, key := range map[*Tx]string{first: "b", second: "a"} {
		go func() {
			err := tx.Reach([]byte(key))
			tx.End()
			results <- err
		}()
	}
	if a, b := <-results, <-results; (a == nil) == (b == nil) || !errors.Is(errors.Join(a, b), ErrDeadlock) {
		t.Errorf("got %v and %v, want one to give way", a, b)
	}
}

func TestASerialTransactionWinsItsDeadlock(t *testing.T) {
	for name, reach := range map[string]func(*Tx) error{
		"a key":      func(tx *Tx) error { return tx.Reach([]byte("b")) },
		"everything": (*Tx).ReachEverything,
	} {
		f := newFixture(t)
		serial := f.begin(&Scope{Keys: keysOf("a"), Long: true, Serial: true})
		other := f.begin(&Scope{Keys: keysOf("b"), Long: true})
		lost := make(chan error, 1)
		go func() {
			defer other.End()
			lost <- other.BecomeSerial()
		}()
		if err := reach(serial); err != nil || !errors.Is(<-lost, ErrDeadlock) {
			t.Errorf("reaching for %s: %v", name, err)
		}
		serial.End()
	}
}

func TestAChainOfWaitsIsNoDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		slow := f.begin(&Scope{Keys: keysOf("a"), Long: true, Serial: true})
		results := make(chan error)
		for _, link := range [][2]string{{"b", "a"}, {"c", "b"}} {
			tx := f.begin(&Scope{Keys: keysOf(link[0]), Long: true})
			go func() {
				err := tx.Reach([]byte(link[1]))
				tx.End()
				results <- err
			}()
		}
		time.Sleep(time.Minute)
		slow.End()
		if err := errors.Join(<-results, <-results); err != nil {
			t.Error(err)
		}
	})
}

func TestAPauseHoldsWritersAndExpiryButNotReaders(t *testing.T) {
	f := newFixture(t)
	f.SetActiveExpiry(false)
	f.set("stale", "x", 1)
	resume, err := f.PauseWrites(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	before := f.log.End()
	if !f.blocks(&Scope{Keys: keysOf("k"), Writes: true}) || !f.blocks(&Scope{Writes: true}) {
		t.Error("a writer went ahead")
	}
	if got := f.get("stale"); got != "" || f.log.End() != before {
		t.Errorf("an expired key read as %q, and the log grew by %d", got, f.log.End()-before)
	}
	resume()
	if f.get("stale"); !strings.HasSuffix(f.log.String(), "DEL\r\n$5\r\nstale\r\n") {
		t.Errorf("after the pause the log is %q", f.log.String())
	}
}

func TestReadersPassAClaimThatAdmitsThem(t *testing.T) {
	f := newFixture(t)
	tx := f.writing("k")
	defer tx.End()
	tx.AdmitReaders()
	if read := (&Scope{Keys: keysOf("k")}); f.blocks(read) || !f.blocks(&Scope{Keys: read.Keys, Writes: true}) {
		t.Error("want readers to pass and writers to wait")
	}
	if tx.ExcludeReaders(); !f.blocks(&Scope{Keys: keysOf("k")}) {
		t.Error("a reader passed afterwards")
	}
}

func TestAReadDependsOnlyOnWritesToItsOwnKey(t *testing.T) {
	f := newFixture(t)
	seenBy := func(key string) int64 {
		tx := f.begin(&Scope{Keys: keysOf(key)})
		tx.Get([]byte(key))
		tx.End()
		named, surveyed := tx.TakeSeenOffsets()
		return max(named, surveyed)
	}
	f.set("{slot}written", "x", NoExpiry)
	if got := seenBy("{slot}written"); got != f.log.End() {
		t.Errorf("a read of the key depends on offset %d, want %d", got, f.log.End())
	}
	dependent := 0
	for i := range 640 {
		dependent += int(min(1, seenBy(fmt.Sprint("{slot}", i))))
	}
	if dependent > 64 {
		t.Errorf("%d of 640 neighbours depend on the write, want about 10", dependent)
	}
}

func TestWaitersGetTurnsInOrderAndNewcomersWait(t *testing.T) {
	f := newFixture(t)
	var waiters []*Waiter
	for _, kind := range []value.Kind{value.KindString, value.KindHash, value.KindString} {
		tx := f.writing("k")
		waiters = append(waiters, tx.Enqueue(kind, keysOf("k")))
		tx.End()
	}
	expectWoken := func(want int) {
		t.Helper()
		for i, w := range waiters {
			if woken := len(w.woken) > 0; woken != (i == want) {
				t.Fatalf("waiter %d woken: %v; want only waiter %d", i, woken, want)
			} else if woken {
				<-w.Woken()
			}
		}
	}
	f.set("k", "x", NoExpiry)
	expectWoken(0)
	newcomer := f.NewTx()
	newcomer.locateKeys(keysOf("k"))
	if newcomer.tryLock(&Scope{}).none() {
		t.Fatal("a newcomer overtook the waiter")
	}
	f.NewTx().Dequeue(waiters[0])
	expectWoken(2)
	// The last waiter never takes its turn, and loses it.
	if got := f.get("k"); got != "x" {
		t.Errorf("the newcomer read %q", got)
	}
	f.NewTx().Dequeue(waiters[1])
	f.NewTx().Dequeue(waiters[2])
}

func TestAStuckWaiterLosesItsTurnWithNoNewcomer(t *testing.T) {
	f := newFixture(t)
	var waiters []*Waiter
	for range 3 {
		tx := f.writing("k")
		w := tx.Enqueue(value.KindString, keysOf("k"))
		tx.End()
		defer f.NewTx().Dequeue(w)
		waiters = append(waiters, w)
	}
	f.set("k", "x", NoExpiry)
	f.eventually("the last waiter is woken", func() bool { return len(waiters[2].Woken()) > 0 })
}

func TestAShortTransactionReachesFreeKeysAndStaysShort(t *testing.T) {
	f := newFixture(t)
	locked, claimed := f.begin(&Scope{Keys: keysOf("locked")}), f.begin(&Scope{Keys: keysOf("{own}claimed"), Long: true})
	tx := f.begin(&Scope{Keys: keysOf("own")})
	for key, want := range map[string]bool{"own": true, "{own}free": true, "free": true, "locked": false, "{own}claimed": false} {
		if got := tx.TryReach([]byte(key)); got != want || tx.IsLong() {
			t.Errorf("%s: got %v, and long is %v", key, got, tx.IsLong())
		}
	}
	tx.Long()
	locked.End()
	claimed.End()
	if !f.blocks(&Scope{Keys: keysOf("free")}) || !f.blocks(&Scope{Keys: keysOf("{own}free")}) || f.blocks(&Scope{Keys: keysOf("locked")}) {
		t.Error("the claim is not on exactly the keys that were reached")
	}
	tx.End()
}

func TestAClaimOnVeryManyKeysLeavesTheRestOfTheirSlotFree(t *testing.T) {
	f := newFixture(t)
	var keys []string
	for i := range 3 * maxSearchedKeys {
		keys = append(keys, fmt.Sprint("{tag}", i))
	}
	defer f.writing(keys...).End()
	for key, want := range map[string]bool{"{tag}7": true, "{tag}other": false} {
		for _, long := range []bool{false, true} {
			if got := f.blocks(&Scope{Keys: keysOf(key, "{tag}free"), Writes: true, Long: long}); got != want {
				t.Errorf("a writer of %s (long: %t) waits: %t", key, long, got)
			}
		}
	}
}

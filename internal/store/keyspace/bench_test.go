package keyspace

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/sluice/sluice/slots"
)

// benchClient sends one command after another, as a connection does.
type benchClient struct {
	*fixture
	tx    *Tx
	scope Scope
}

func newBenchClient(b *testing.B, options ...string) *benchClient {
	f := newFixture(b, options...)
	f.SetJournal(nil)
	return &benchClient{f, f.NewTx(), Scope{Keys: make([][]byte, 1), Writes: true}}
}

func (c *benchClient) hold(number int) (key []byte) {
	key = strconv.AppendInt(append(c.scope.Keys[0][:0], "key:"...), int64(number), 10)
	c.scope.Keys[0] = key
	if err := c.tx.Begin(c.t.Context(), &c.scope); err != nil {
		c.t.Fatal(err)
	}
	return key
}

func (c *benchClient) put(number int, text []byte, expiresAt int64) {
	c.tx.MakeRoom(int64(len(text)))
	c.tx.Put(c.hold(number), c.store.NewText(text), expiresAt)
	c.tx.End()
}

func (c *benchClient) has(number int) bool {
	defer c.tx.End()
	v := c.tx.Get(c.hold(number))
	return v.Exists()
}

func BenchmarkOverwriteAndGet(b *testing.B) {
	const keys = 10_000
	c, text := newBenchClient(b), make([]byte, 32)
	for b.Loop() {
		c.put(rand.IntN(keys), text, NoExpiry)
		c.has(rand.IntN(keys))
	}
}

func BenchmarkSetOfANewKey(b *testing.B) {
	c, text := newBenchClient(b), make([]byte, 32)
	for i := 0; b.Loop(); i++ {
		c.put(i, text, NoExpiry)
	}
}

func BenchmarkSetThatEvicts(b *testing.B) {
	c, text := newBenchClient(b, "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru"), make([]byte, 200)
	for c.Counts().Evicted == 0 {
		c.put(rand.Int(), text, NoExpiry)
	}
	for b.Loop() {
		c.put(rand.Int(), text, NoExpiry)
	}
}

func BenchmarkSetAndExpiry(b *testing.B) {
	const keysPerRound = 50_000
	c, text := newBenchClient(b), make([]byte, 32)
	reaper, later := c.newReaper(), time.Now().Add(time.Hour).UnixMilli()
	for i := 0; b.Loop(); i++ {
		c.put(i, text, later+int64(i))
		if i%keysPerRound == 0 {
			reaper.expireDue(later + int64(i) - keysPerRound)
		}
	}
}

func BenchmarkFlushOfOneKey(b *testing.B) {
	c := newBenchClient(b)
	for b.Loop() {
		c.put(1, nil, NoExpiry)
		if err := c.tx.Begin(b.Context(), &Scope{Everything: true}); err != nil {
			b.Fatal(err)
		}
		c.tx.Flush(0, true)
		c.tx.End()
	}
}

func BenchmarkViewOfOneKey(b *testing.B) {
	c := newBenchClient(b)
	c.put(1, nil, NoExpiry)
	for b.Loop() {
		view, err := c.Freeze(b.Context(), slots.Every(), nil)
		if err != nil {
			b.Fatal(err)
		}
		view.Close()
	}
}

package replication

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

func atOnce(atCut func()) { atCut() }

func command(args ...string) []byte { return resp.AppendCommandStrings(nil, args...) }

// tailedPrimary returns a primary with a reader at the start of its log.
func tailedPrimary(t testing.TB, s Settings) (*Node, *Reader) {
	n := newTestNode(t, s).Node
	n.Promote("")
	_, reader := n.Tail(atOnce)
	t.Cleanup(reader.Close)
	return n, reader
}

func drain(t testing.TB, r *Reader) (all []byte) {
	for {
		p, err := r.Poll()
		if err != nil {
			t.Fatal(err)
		}
		if len(p) == 0 {
			return all
		}
		all = append(all, p...)
	}
}

func TestLogSelectsADatabaseOnlyWhenNeeded(t *testing.T) {
	n, reader := tailedPrimary(t, Settings{})
	set, before := command("SET", "k", "v"), n.Log().Position()
	n.Log().Append(0, 0, set)
	n.Log().Append(0, 3, command("SELECT", "3"))
	n.Log().Append(3, 3, set)
	_, second := n.Tail(atOnce)
	defer second.Close()
	end := n.Log().Append(3, 3, set)

	fromCut := append(command("SELECT", "3"), set...)
	want := bytes.Join([][]byte{command("SELECT", "0"), set, command("SELECT", "3"), set, fromCut}, nil)
	if got := drain(t, reader); !bytes.Equal(got, want) {
		t.Errorf("the log is %q, want %q", got, want)
	}
	if got := drain(t, second); !bytes.Equal(got, fromCut) {
		t.Errorf("from the second cut it is %q, want %q", got, fromCut)
	}
	if after := n.Log().Position(); after.Offset-before.Offset != int64(len(want)) || after.LogOffset != end || reader.Offset() != end || after.DB != 3 {
		t.Errorf("%d bytes led from %+v to %+v, with the reader at %d", len(want), before, after, reader.Offset())
	}
}

func TestReadersAtAnyPaceSeeEveryByte(t *testing.T) {
	n, first := tailedPrimary(t, Settings{BufferBytes: 512 << 10, SpillBytes: 1 << 30})
	_, second := n.Tail(atOnce)
	_, late := n.Tail(atOnce)
	random := rand.NewChaCha8([32]byte{1})
	want := make([]byte, 6<<20)
	_, _ = random.Read(want)
	want = append(command("SELECT", "0"), want...)

	var readers sync.WaitGroup
	follow := func(r *Reader) {
		defer r.Close()
		for rest := want; len(rest) > 0; {
			p, err := r.Next(testkit.Context(t))
			if err != nil || !bytes.HasPrefix(rest, p) {
				t.Errorf("wrong bytes %d before the end, error %v", len(rest), err)
				return
			}
			rest = rest[len(p):]
		}
	}
	readers.Go(func() { follow(first) })
	readers.Go(func() { follow(second) })
	for rest, sizes := want[len(command("SELECT", "0")):], rand.New(random); len(rest) > 0; {
		size := min(len(rest), 1+sizes.IntN(1<<sizes.IntN(19)))
		if sizes.IntN(2) == 0 {
			n.Log().Append(0, 0, rest[:size])
		} else {
			n.Log().Adopt(0, 0, rest[:size])
		}
		rest = rest[size:]
	}
	testkit.Eventually(t, "the unread bytes to be on disk", func() bool {
		stats := n.Status().Stats
		return stats.MemoryBytes <= 256<<10 && stats.SpilledBytes > 5<<20
	})
	if names, _ := os.ReadDir(n.settings.Load().Dir); len(names) != 0 {
		t.Errorf("spilling left %v in the directory", names)
	}
	follow(late)
	readers.Wait()
	if stats := n.Status().Stats; stats.MemoryBytes+stats.SpilledBytes > 2*chunkBytes {
		t.Errorf("with no reader, %d bytes are in memory and %d on disk", stats.MemoryBytes, stats.SpilledBytes)
	}
}

func TestWritersWaitWhenTheLogCannotSpill(t *testing.T) {
	for name, s := range map[string]Settings{
		"past the spill limit": {BufferBytes: 256 << 10, SpillBytes: 128 << 10},
		"without a directory":  {BufferBytes: 256 << 10, SpillBytes: 1 << 30, Dir: filepath.Join(t.TempDir(), "gone")},
	} {
		t.Run(name, func(t *testing.T) {
			n, reader := tailedPrimary(t, s)
			early := n.Log().Append(0, 0, command("SET", "k", "v"))
			end := n.Log().Append(0, 0, make([]byte, 1<<20))
			writer := startWait(t, n, n.Gate().Tenure(), end)
			if err := n.Gate().Wait(n.Gate().Tenure(), early); err != nil {
				t.Errorf("a reply from before the buffer filled: %v", err)
			}
			if got := len(drain(t, reader)); got < 1<<20 {
				t.Errorf("the reader got only %d bytes", got)
			}
			writer.ends(nil)
		})
	}
}

func TestOneHugeChangeHoldsNoWriterAndIsNotKept(t *testing.T) {
	n, reader := tailedPrimary(t, Settings{BufferBytes: 256 << 10})
	n.Log().Adopt(0, 0, make([]byte, 4<<20))
	if err := n.Gate().Wait(n.Gate().Tenure(), n.Log().Append(0, 0, command("SET", "k", "v"))); err != nil {
		t.Fatal(err)
	}
	drain(t, reader)
	if s := n.Status(); s.Position.Offset-s.Stats.BacklogStart > chunkBytes || s.Stats.WriterHolds != 0 {
		t.Errorf("at offset %d the log has %+v", s.Position.Offset, s.Stats)
	}
}

func TestRestartEndsReadersAndNeverLowersTheLogOffset(t *testing.T) {
	n, reader := tailedPrimary(t, Settings{})
	end := n.Log().Append(0, 0, command("SET", "k", "v"))
	id := newID("")
	n.log.restart(Position{ID: id, Offset: 7, DB: 2})
	if _, err := reader.Next(testkit.Context(t)); !errors.Is(err, ErrLogRestarted) {
		t.Errorf("the reader got %v", err)
	}
	if p := n.Log().Position(); p.ID != id || p.Offset != 7 || p.DB != 2 || p.LogOffset <= end {
		t.Errorf("after log offset %d the position is %+v", end, p)
	}
}

func TestLogStopsAfterTheBacklogTTLAndStartsANewHistory(t *testing.T) {
	n, reader := tailedPrimary(t, Settings{BacklogTTL: 1})
	before := n.Log().Position()
	reader.Close()
	testkit.Eventually(t, "logging to stop", func() bool { return !n.Log().Enabled() })
	if p := n.Cut(atOnce); p.ID != "" {
		t.Errorf("unlogged data claims position %+v", p)
	}
	after, reader := n.Tail(atOnce)
	defer reader.Close()
	if after.ID == "" || after.ID == before.ID || after.PreviousID != "" {
		t.Errorf("%+v was followed by %+v", before, after)
	}
}

func BenchmarkAppend(b *testing.B) {
	n, reader := tailedPrimary(b, Settings{})
	reader.Close()
	set := command("SET", "key:000000123456", "0123456789abcdef0123456789abcdef")
	b.ReportAllocs()
	for b.Loop() {
		n.Log().Append(0, 0, set)
	}
}

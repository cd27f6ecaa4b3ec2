package replication

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// valve stops the goroutines that pass it, while it is shut.
type valve struct {
	lock    sync.RWMutex
	waiting atomic.Int32
}

func (v *valve) pass() {
	v.waiting.Add(1)
	v.lock.RLock()
	defer v.lock.RUnlock()
	v.waiting.Add(-1)
}

func (v *valve) shut(t testing.TB) (open func()) {
	v.lock.Lock()
	open = sync.OnceFunc(v.lock.Unlock)
	t.Cleanup(open)
	return open
}

func (v *valve) awaitArrival(t testing.TB) {
	t.Helper()
	testkit.Eventually(t, "a goroutine to reach the valve", func() bool { return v.waiting.Load() > 0 })
}

// mapStore knows one write, APPEND, which shows any command lost or repeated.
type mapStore struct {
	writes, loads, applies valve
	crowded, failLoads     atomic.Bool

	mu   sync.Mutex
	data map[string]string // by "db/key"
}

type mapImage struct {
	Data  map[string]string
	DB    int
	store *mapStore
}

func (s *mapStore) contents() map[string]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.data)
}

func (s *mapStore) Freeze(_ context.Context, _ bool, atCut func()) (Snapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	atCut()
	return &mapImage{Data: maps.Clone(s.data)}, nil
}

func (s *mapStore) Load(_ context.Context, r io.Reader) (Dataset, error) {
	image := &mapImage{store: s, Data: map[string]string{}}
	err := gob.NewDecoder(r).Decode(image)
	s.loads.pass()
	if s.failLoads.Load() {
		return nil, errors.New("bad checksum")
	}
	return image, err
}

func (s *mapStore) Crowded() bool             { return s.crowded.Load() }
func (s *mapStore) NewApplier(db int) Applier { return &mapApplier{store: s, db: strconv.Itoa(db)} }
func (s *mapStore) SetPrimary(bool)           {}

func (s *mapStore) Flush(ctx context.Context) error {
	return (&mapImage{store: s, Data: map[string]string{}}).Install(ctx)
}

func (s *mapStore) PauseWrites() func() {
	s.writes.lock.Lock()
	return s.writes.lock.Unlock
}

func (m *mapImage) WriteRDB(_ context.Context, w io.Writer, at Position, _ bool) error {
	m.DB = at.DB
	return gob.NewEncoder(w).Encode(m)
}

func (m *mapImage) Install(context.Context) error {
	m.store.mu.Lock()
	defer m.store.mu.Unlock()
	m.store.data = m.Data
	return nil
}

func (m *mapImage) Release()      {}
func (m *mapImage) Discard()      {}
func (m *mapImage) StreamDB() int { return m.DB }

type mapApplier struct {
	store   *mapStore
	db      string
	inMulti bool
	queued  [][2]string
}

func (a *mapApplier) Close() {}

func (a *mapApplier) Apply(args [][]byte) error {
	a.store.applies.pass()
	switch name := string(args[0]); name {
	case "SELECT":
		a.db = string(args[1])
	case "MULTI", "EXEC":
		a.inMulti = name == "MULTI"
	case "APPEND":
		a.queued = append(a.queued, [2]string{a.db + "/" + string(args[1]), string(args[2])})
	default:
		return errors.New("unknown command")
	}
	if !a.inMulti {
		a.store.mu.Lock()
		defer a.store.mu.Unlock()
		for _, change := range a.queued {
			a.store.data[change[0]] += change[1]
		}
		a.queued = nil
	}
	return nil
}

// testNode is a Node on a mapStore, with just enough of a server to be followed.
type testNode struct {
	*Node
	t     testing.TB
	store *mapStore
	addr  string
}

func newTestNode(t testing.TB, s Settings) *testNode {
	n := &testNode{t: t, store: &mapStore{data: map[string]string{}}}
	n.addr = listen(t, n.handle)
	_, port, _ := net.SplitHostPort(n.addr)
	s.AnnouncePort, _ = strconv.Atoi(port)
	s.Dir = cmp.Or(s.Dir, t.TempDir())
	s.PingPeriod = cmp.Or(s.PingPeriod, time.Hour) // a ping would move the offsets that tests compare
	n.Node = New(Options{Store: n.store, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)).With("node", port)}, s)
	t.Cleanup(n.Close)
	return n
}

func listen(t testing.TB, handle func(net.Conn)) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var handlers sync.WaitGroup
	handlers.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			handlers.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(t.Context(), func() { conn.Close() })()
				handle(conn)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		handlers.Wait()
	})
	return listener.Addr().String()
}

func (n *testNode) handle(conn net.Conn) {
	var peer Peer
	for in := resp.NewReader(conn); ; {
		args, _, err := in.ReadCommand()
		if err != nil {
			return
		}
		if string(args[0]) == "PSYNC" {
			if len(args) == 4 {
				n.Promote("")
			}
			next, _ := resp.ParseInt(args[2])
			n.Serve(conn, Request{Peer: peer, ID: string(args[1]), Next: next})
			return
		}
		reply := "+OK"
		for rest := args[1:]; len(rest) >= 2; rest = rest[2:] {
			if err := peer.Set(string(rest[0]), string(rest[1])); err != nil {
				reply = "-" + err.Error()
			}
		}
		fmt.Fprintf(conn, "%s\r\n", reply)
	}
}

func newPrimary(t testing.TB, s Settings) *testNode {
	n := newTestNode(t, s)
	n.Promote(testToken)
	return n
}

const testToken = "primary/1"

func (n *testNode) follow(primary *testNode, nodeID string) *testNode {
	n.Follow(Source{Addr: primary.addr, Token: testToken, NodeID: nodeID})
	return n
}

func (n *testNode) write(db int, key, text string) (offset int64) {
	n.store.writes.pass()
	n.store.mu.Lock()
	defer n.store.mu.Unlock()
	n.store.data[strconv.Itoa(db)+"/"+key] += text
	if !n.Log().Enabled() {
		return 0
	}
	return n.Log().Adopt(db, db, command("APPEND", key, text))
}

// keepWriting writes to several databases, as fast as the gate allows, until stop.
func (n *testNode) keepWriting() (stop func()) {
	ctx, cancel := context.WithCancel(n.t.Context())
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; i < 20_000 && ctx.Err() == nil; i++ {
			_ = n.Gate().Wait(n.Gate().Tenure(), n.write(i/7%3, strconv.Itoa(i%500), strconv.Itoa(i)))
			if i%20 == 0 {
				tick.Sleep(ctx, 1)
			}
		}
	})
	return func() {
		cancel()
		writer.Wait()
	}
}

func (n *testNode) await(what string, condition func(Status) bool) {
	n.t.Helper()
	testkit.EventuallyNoError(n.t, what, func() error {
		if s := n.Status(); !condition(s) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

// converge waits until n is at primary's position, where their data must be equal.
func (n *testNode) converge(primary *testNode) {
	n.t.Helper()
	n.await("the replica to catch up", func(s Status) bool {
		want := primary.Log().Position()
		return s.Link == LinkUp && s.Position.ID == want.ID && s.Position.Offset == want.Offset
	})
	if got, want := n.store.contents(), primary.store.contents(); !maps.Equal(got, want) {
		n.t.Fatalf("at the same offset the replica has %.300v and the primary %.300v", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func (n *testNode) wantSyncs(full, partial int64) {
	n.t.Helper()
	if s := n.Status().Stats; s.FullSyncs != full || s.PartialSyncs != partial {
		n.t.Errorf("%d full and %d partial syncs, want %d and %d", s.FullSyncs, s.PartialSyncs, full, partial)
	}
}

func (n *testNode) wantData(want map[string]string) {
	n.t.Helper()
	if got := n.store.contents(); !maps.Equal(got, want) {
		n.t.Errorf("the data is %v, want %v", got, want)
	}
}

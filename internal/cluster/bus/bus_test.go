package bus

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const echo Kind = "echo"

type testBus struct {
	*Bus
	refused chan topology.NodeID
}

func start(t testing.TB, cluster topology.ClusterID, id topology.NodeID, secret string) testBus {
	return startWithTimeout(t, cluster, id, secret, time.Minute)
}

func startWithTimeout(t testing.TB, cluster topology.ClusterID, id topology.NodeID, secret string, timeout time.Duration) testBus {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", testkit.Port(t)))
	if err != nil {
		t.Fatal(err)
	}
	refused := make(chan topology.NodeID, 1)
	b, err := New(Peer{Cluster: cluster, Node: id, Boot: 1, Address: listener.Addr().String()}, Options{
		Listeners: []net.Listener{listener}, Secret: secret, Log: slog.New(slog.DiscardHandler),
		Timeout: func() time.Duration { return timeout }, LoopbackOnly: func() bool { return true },
		Refused: func(id topology.NodeID) {
			select {
			case refused <- id:
			default:
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	for _, kind := range []Kind{echo, Meet} {
		b.Handle(kind, func(conn *Conn) { _, _ = io.Copy(conn, conn) })
	}
	b.Serve()
	return testBus{b, refused}
}

func TestHelloAdmitsOnlyTheRightPeer(t *testing.T) {
	for name, test := range map[string]struct {
		cluster      topology.ClusterID
		id           topology.NodeID
		ours, theirs string
		kind         Kind
		cause        string
		gone         bool
	}{
		"same cluster":  {cluster: "c", id: "b", kind: echo},
		"same secret":   {cluster: "c", id: "b", kind: echo, ours: "s", theirs: "s"},
		"a meeting":     {id: "b", kind: Meet},
		"other cluster": {cluster: "other", id: "b", kind: echo, cause: `in cluster "other"`, gone: true},
		"a fresh node":  {id: "b", kind: echo, cause: `in cluster ""`, gone: true},
		"other node":    {cluster: "c", id: "x", kind: echo, cause: "node x has its address", gone: true},
		"unknown kind":  {cluster: "c", id: "b", kind: "new", cause: `does not serve "new"`},
		"other secret":  {cluster: "c", id: "b", kind: Meet, ours: "s", theirs: "t", cause: "different cluster-secrets"},
		"we lack one":   {cluster: "c", id: "b", kind: Meet, theirs: "s", cause: "only one of the two nodes has a cluster-secret"},
		"they lack one": {cluster: "c", id: "b", kind: Meet, ours: "s", cause: "only one of the two nodes has a cluster-secret"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := start(t, "c", "a", test.ours), start(t, test.cluster, test.id, test.theirs)
			a.Learn(Peer{Cluster: "c", Node: "b", Address: b.Self().Address})
			conn, err := a.Dial(testkit.Context(t), "b", test.kind)
			if test.cause != "" {
				if err == nil || !strings.Contains(err.Error(), test.cause) || test.gone != (len(a.refused) == 1) {
					t.Fatalf("error %v and %d refusals, want %q", err, len(a.refused), test.cause)
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			if err := WriteJSON(conn, "hello"); err != nil {
				t.Fatal(err)
			}
			if got, err := ReadJSON[string](conn); got != "hello" || conn.Peer != b.Self() {
				t.Fatalf("echo %q from %+v: %v", got, conn.Peer, err)
			}
		})
	}
}

// A peer with the wrong secret need not bother to check ours.
func TestListenerChecksTheSecretItself(t *testing.T) {
	a, b := start(t, "c", "a", "guess"), start(t, "c", "b", "secret")
	a.tls.VerifyConnection = nil
	if _, err := a.DialAddress(testkit.Context(t), b.Self().Address, echo); err == nil {
		t.Fatal("a peer with another secret was admitted")
	}
}

func TestMessagesArriveInOrderAndACrashIsNoticed(t *testing.T) {
	const count = 1000
	a, b := start(t, "c", "a", ""), start(t, "c", "b", "")
	received := make(chan string, count)
	b.Receive("news", func(from Peer, payload []byte) { received <- fmt.Sprint(from.Node, string(payload)) })
	a.Learn(b.Self())
	a.Learn(Peer{Cluster: "c", Node: "b", Boot: 0, Address: a.Self().Address}) // an earlier run's
	for i := range count {
		a.Send("b", "news", fmt.Append(nil, i))
	}
	testkit.Eventually(t, "every message", func() bool { return len(received) == count })
	for i := range count {
		if got := <-received; got != fmt.Sprint("a", i) {
			t.Fatalf("message %d is %q", i, got)
		}
	}
	b.Close()
	testkit.Eventually(t, "the refusal, with nothing more sent", func() bool { return len(a.refused) == 1 })
}

func TestQueueForAStalledPeerIsBounded(t *testing.T) {
	a, b := start(t, "c", "a", ""), start(t, "c", "b", "")
	b.Handle("news", func(conn *Conn) { <-conn.Context().Done() })
	a.Learn(b.Self())
	megabyte := make([]byte, 1<<20)
	for sent := 0; a.Send("b", "news", megabyte); sent += len(megabyte) {
		if sent > 4*maxQueuedBytes {
			t.Fatalf("%d bytes were accepted for a peer that reads nothing", sent)
		}
	}
}

func TestAPacedSenderLosesNothingToASlowPeer(t *testing.T) {
	const messages = 4 * crowdedBytes >> 20
	a, b := start(t, "c", "a", ""), start(t, "c", "b", "")
	var received atomic.Int32
	paused := make(chan struct{})
	b.Receive("news", func(Peer, []byte) {
		<-paused
		received.Add(1)
	})
	a.Learn(b.Self())
	megabyte, resume := make([]byte, 1<<20), sync.OnceFunc(func() { close(paused) })
	defer resume()
	pauses := 0
	for range messages {
		if room := a.SendPaced("b", "news", megabyte); room != nil {
			pauses++
			resume()
			<-room
		}
	}
	if pauses == 0 {
		t.Fatal("the sender was never asked to wait")
	}
	testkit.Eventually(t, "every message", func() bool { return received.Load() == messages })
	if a.Dropped("news") != 0 {
		t.Errorf("%d messages count as dropped", a.Dropped("news"))
	}
}

func TestMessagesForAnAbsentPeerAreCounted(t *testing.T) {
	a := start(t, "c", "a", "")
	a.SendPaced("nobody", "news", []byte("hello"))
	testkit.Eventually(t, "the count", func() bool { return a.Dropped("news") == 1 })
}

// scripted is a connection from another machine that sends fixed bytes.
type scripted struct {
	net.Conn
	in io.Reader
	ip net.IP
}

func (s scripted) Read(p []byte) (int, error) { return s.in.Read(p) }
func (scripted) Write(p []byte) (int, error)  { return len(p), nil }
func (s scripted) RemoteAddr() net.Addr       { return &net.TCPAddr{IP: s.ip} }

func greeting(protocol byte, cluster topology.ClusterID) []byte {
	data := bytes.NewBuffer(append([]byte(magic), protocol, 0, 0))
	_ = WriteJSON(data, hello{From: Peer{Cluster: cluster, Node: "x"}, Kind: echo})
	return data.Bytes()
}

func TestALinkThatStallsJustAfterAnAcknowledgementIsRedialled(t *testing.T) {
	a, b := startWithTimeout(t, "c", "a", "", time.Second), start(t, "c", "b", "")
	a.Learn(b.Self())
	var streams atomic.Int32
	b.Handle("flood", func(conn *Conn) {
		if streams.Add(1) == 1 {
			_, _ = readFrame(&acknowledging{conn: conn}, MaxMessageBytes)
		}
		<-conn.Context().Done()
	})
	a.Send("b", "flood", []byte("first"))
	testkit.Eventually(t, "a stream", func() bool { return streams.Load() > 0 })
	time.Sleep(ackInterval / 4) // for the acknowledgement; were it late, its own deadline would do
	flood := make([]byte, 32<<20)
	testkit.Eventually(t, "a second stream", func() bool {
		a.Send("b", "flood", flood)
		return streams.Load() > 1
	})
}

func TestBadGreetingsAreRefusedByName(t *testing.T) {
	b, loopback := start(t, "c", "b", ""), net.IPv4(127, 0, 0, 1)
	for cause, peer := range map[string]scripted{
		"not a Sluice cluster bus": {in: strings.NewReader("GET / HTTP/1.1\r\n"), ip: loopback},
		"speaks version 9":         {in: bytes.NewReader(greeting(9, "c")), ip: loopback},
		"over the limit":           {in: strings.NewReader(magic + "\x01\x00\x00\xff\xff\xff\xff"), ip: loopback},
		"protected mode":           {in: bytes.NewReader(greeting(version, "c")), ip: net.IPv4(192, 0, 2, 1)},
	} {
		if _, err := b.welcome(&Conn{Conn: peer}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("error %v, want %q", err, cause)
		}
	}
}

func FuzzHello(f *testing.F) {
	f.Add(greeting(version, "c"))
	f.Add(greeting(version, "other"))
	b := start(f, "c", "b", "")
	f.Fuzz(func(t *testing.T, data []byte) {
		conn := &Conn{Conn: scripted{in: bytes.NewReader(data), ip: net.IPv6loopback}}
		if _, err := b.welcome(conn); err == nil && conn.Peer.Cluster != "c" && !bytes.Contains(data, []byte(Meet)) {
			t.Fatalf("admitted %+v", conn.Peer)
		}
	})
}

// A dial succeeds only on a whole answer that is no rejection.
func FuzzAnswer(f *testing.F) {
	for _, rejection := range []*Rejection{nil, {Cause: "no", Stranger: true}} {
		data := bytes.NewBuffer(append([]byte(magic), version, 0, 0))
		_ = WriteJSON(data, answer{From: Peer{Cluster: "c", Node: "x"}, Rejection: rejection})
		f.Add(data.Bytes())
	}
	b := start(f, "c", "b", "")
	f.Fuzz(func(t *testing.T, data []byte) {
		conn := &Conn{Conn: scripted{in: bytes.NewReader(data)}}
		if b.greet(conn, "x", echo) != nil {
			return
		}
		if said, err := ReadJSON[answer](bytes.NewReader(data[len(magic)+3:])); err != nil || said.Rejection != nil || said.From != conn.Peer {
			t.Fatalf("took %+v, error %v, for a welcome from %+v", said, err, conn.Peer)
		}
	})
}

func TestABuildBelowTheLevelOfTheClusterIsRefused(t *testing.T) {
	raised, old := start(t, "cluster", "raised", ""), start(t, "cluster", "old", "")
	self := raised.Self()
	self.Level, self.ClusterLevel = topology.Level2, topology.Level2
	raised.SetSelf(self)
	for from, to := range map[*Bus]*Bus{raised.Bus: old.Bus, old.Bus: raised.Bus} {
		_, err := from.DialAddress(t.Context(), to.Self().Address, echo)
		if err == nil || !strings.Contains(err.Error(), "the build of node old knows only level 1: upgrade that node") {
			t.Errorf("%s dials: %v", from.Self().Node, err)
		}
	}
}

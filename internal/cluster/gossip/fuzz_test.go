package gossip

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/memberlist"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// island is a transport that reaches nobody, whatever addresses a message names.
type island struct{ *transport }

func (island) WriteToAddress([]byte, memberlist.Address) (time.Time, error) { return time.Now(), nil }
func (island) DialAddressTimeout(memberlist.Address, time.Duration) (net.Conn, error) {
	return nil, net.ErrClosed
}

// recording is a stream that delivers fixed bytes, and keeps what it is sent.
type recording struct {
	net.Conn
	in     io.Reader
	out    bytes.Buffer
	closed chan struct{}
}

func (r *recording) Read(p []byte) (int, error)  { return r.in.Read(p) }
func (r *recording) Write(p []byte) (int, error) { return r.out.Write(p) }
func (r *recording) Close() error                { close(r.closed); return nil }
func (*recording) SetDeadline(time.Time) error   { return nil }
func (*recording) RemoteAddr() net.Addr          { return &net.TCPAddr{} }

func message(t testing.TB, kind byte, parts ...map[string]any) []byte {
	encoded := bytes.NewBuffer([]byte{kind})
	for _, part := range parts {
		if err := codec.NewEncoder(encoded, new(codec.MsgpackHandle)).Encode(part); err != nil {
			t.Fatal(err)
		}
	}
	return encoded.Bytes()
}

// After any packet and any stream, a node must still take part in an exchange of states.
func FuzzMessages(f *testing.F) {
	const ping, indirectPing, ack, suspect, alive, dead, compound, user, compressed = 0, 1, 2, 3, 4, 5, 7, 8, 9
	state := topology.Alone(topology.Node{ID: "a", Boot: 1, Shard: "A"})
	member := func(versions ...byte) map[string]any {
		return map[string]any{"Name": "b.1", "Node": "b.1", "Addr": []byte{127, 0, 0, 1}, "Meta": "b", "Incarnation": 1, "Vsn": versions}
	}
	exchange := func(nodes, stateBytes int, members ...map[string]any) []byte {
		return message(f, exchangeType, append([]map[string]any{{"Nodes": nodes, "UserStateLen": stateBytes, "Join": true}}, members...)...)
	}
	sound := append(exchange(1, len(state.Encode()), member(1, 5, 2, 0, 0, 0)), state.Encode()...)
	for _, kind := range []byte{ping, indirectPing, ack, suspect, dead} {
		f.Add(message(f, kind, map[string]any{"SeqNo": 1, "Node": "a.1", "From": "b.1", "Incarnation": 1}), sound)
	}
	joins := message(f, alive, member(1, 5, 2, 0, 0, 0))
	f.Add(append([]byte{compound, 1, 0, byte(len(joins))}, joins...), exchange(0, 0))
	// Unscreened, each of these ends the process.
	f.Add(message(f, alive, member(1)), []byte{})
	for _, stream := range [][]byte{
		exchange(-1, 0), exchange(1<<60, 0), exchange(0, 1<<60), exchange(1, 0, member(1)),
		message(f, user, map[string]any{"UserMsgLen": 1 << 60}), message(f, compressed, map[string]any{"Buf": []byte{0, 3, 2}}),
	} {
		f.Add([]byte{ping}, stream)
	}

	f.Fuzz(func(t *testing.T, packet, stream []byte) {
		log := slog.New(slog.DiscardHandler)
		b, err := bus.New(bus.Peer{Cluster: "c", Node: "a", Boot: 1}, bus.Options{Log: log})
		if err != nil {
			t.Fatal(err)
		}
		defer b.Close()
		packets, streams := make(chan *memberlist.Packet), make(chan net.Conn)
		g, err := startOn(Options{
			Bus: b, NodeTimeout: time.Hour, Log: log, Changed: func() {}, Offset: func() int64 { return 0 },
			State: func() *topology.State { return state }, Heard: func(*topology.State) {}, Behind: func(topology.NodeID) {},
		}, func(ctx context.Context, g *Gossip) memberlist.Transport {
			return island{&transport{bus: b, isAlive: g.isAlive, packets: packets, streams: screenAll(ctx, streams)}}
		})
		if err != nil {
			t.Fatal(err)
		}
		defer g.Close()
		answer := func(request []byte) []byte {
			conn := &recording{in: bytes.NewReader(request), closed: make(chan struct{})}
			streams <- conn
			<-conn.closed
			return conn.out.Bytes()
		}
		if len(packet) > 0 {
			packets <- &memberlist.Packet{Buf: slices.Clone(packet), From: &net.UDPAddr{}}
		}
		answer(stream)
		if reply := answer(sound); !bytes.HasSuffix(reply, state.Encode()) {
			t.Fatalf("a sound exchange was answered with %q", reply)
		}
	})
}

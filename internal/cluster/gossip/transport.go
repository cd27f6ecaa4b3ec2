package gossip

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluice/sluice/internal/cluster/bus"
)

const (
	packetKind bus.Kind = "gossip"
	streamKind bus.Kind = "gossip-sync"

	// placeholderAddress satisfies memberlist, which wants an IP address for
	// every member. The transport goes by name alone, and never dials it.
	placeholderAddress = "127.0.0.1:1"
)

var (
	errNoName     = errors.New("gossip goes by name, not by address")
	errNotMissing = errors.New("the node at that address is not missing")
)

// transport carries memberlist's packets and streams on the bus, so that they
// pass its checks and need no UDP port.
type transport struct {
	ctx     context.Context
	bus     *bus.Bus
	isAlive func(bus.Peer) bool
	packets chan *memberlist.Packet
	streams <-chan net.Conn
}

func newTransport(ctx context.Context, b *bus.Bus, isAlive func(bus.Peer) bool) *transport {
	t := &transport{ctx: ctx, bus: b, isAlive: isAlive, packets: make(chan *memberlist.Packet), streams: screenAll(ctx, b.Hand(ctx, streamKind))}
	b.Receive(packetKind, func(_ bus.Peer, payload []byte) {
		if len(payload) == 0 || len(payload) > maxPacketBytes {
			return
		}
		select {
		case t.packets <- &memberlist.Packet{Buf: payload, From: &net.UDPAddr{}, Timestamp: time.Now()}:
		case <-ctx.Done():
		}
	})
	return t
}

func (t *transport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	id, _ := parseMemberName(to.Name)
	t.bus.Send(id, packetKind, slices.Clone(packet))
	return time.Now(), nil
}

// DialAddressTimeout takes a member's name, or in its place a host:port at which
// a missing node is sought.
func (t *transport) DialAddressTimeout(to memberlist.Address, _ time.Duration) (net.Conn, error) {
	var conn *bus.Conn
	var err error
	if strings.Contains(to.Name, ":") {
		conn, err = t.bus.DialAddress(t.ctx, to.Name, streamKind)
		if err == nil && t.isAlive(conn.Peer) {
			conn.Close()
			return nil, errNotMissing
		}
	} else {
		id, _ := parseMemberName(to.Name)
		conn, err = t.bus.Dial(t.ctx, id, streamKind)
	}
	if err != nil {
		return nil, err
	}
	return &screened{Conn: conn}, nil
}

func (*transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	address, err := net.ResolveTCPAddr("tcp", placeholderAddress)
	return address.IP, address.Port, err
}

func (t *transport) Shutdown() error {
	t.bus.Handle(packetKind, nil)
	t.bus.Handle(streamKind, nil)
	return nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet               { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn                         { return t.streams }
func (*transport) WriteTo([]byte, string) (time.Time, error)           { return time.Time{}, errNoName }
func (*transport) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errNoName }

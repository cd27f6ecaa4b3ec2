package netns

import (
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestOneWayPartition(t *testing.T) {
	testkit.NeedTool(t, "ip")
	testkit.NeedTool(t, "nft")
	network, err := New(3)
	if errors.Is(err, ErrUnavailable) {
		testkit.Missing(t, "network namespaces: "+err.Error())
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(err)
	defer network.Close()

	var sockets [3]net.PacketConn
	for host := range sockets {
		must(within(network.hosts[host], func() (err error) {
			sockets[host], err = net.ListenPacket("udp", Address(host)+":7000")
			return err
		}))
		defer sockets[host].Close()
		deadline, _ := testkit.Context(t).Deadline()
		must(sockets[host].SetDeadline(deadline))
	}
	send := func(from, to int, text string) {
		t.Helper()
		_, err := sockets[from].WriteTo([]byte(text), sockets[to].LocalAddr())
		must(err)
	}
	expect := func(host int, want string) {
		t.Helper()
		buffer := make([]byte, 64)
		n, _, err := sockets[host].ReadFrom(buffer)
		if string(buffer[:n]) != want {
			t.Fatalf("host %d got %q, %v; want %q", host, buffer[:n], err, want)
		}
	}

	must(network.Drop([]Link{{From: 0, To: 1}}))
	send(0, 1, "dropped")
	send(0, 2, "aside")
	expect(2, "aside")
	send(1, 0, "back")
	expect(0, "back")
	must(network.Drop(nil))
	send(0, 1, "healed")
	expect(1, "healed")

	if _, err := network.Dial(t.Context(), Address(1)+":7000"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("dialling a host that has no listener: %v", err)
	}
	if _, err := network.Dial(t.Context(), Address(3)+":7000"); !errors.Is(err, syscall.ENETUNREACH) {
		t.Errorf("the hub has a route beyond its hosts: %v", err)
	}
}

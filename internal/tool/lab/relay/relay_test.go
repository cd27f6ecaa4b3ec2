package relay

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// echoBehind makes this process node 0, and an echo server node 1. It returns the server's announced address.
func echoBehind(t *testing.T) (*Relay, string) {
	r, err := New()
	if err != nil {
		testkit.Missing(t, "a relay: "+err.Error())
	}
	t.Cleanup(r.Close)
	port := testkit.Port(t)
	listener, err := net.Listen("tcp", fmt.Sprint(Hidden, ":", port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go io.Copy(conn, conn) //nolint:errcheck // it ends with the connection
		}
	}()
	if err := errors.Join(r.Add(0, os.Getpid()), r.Add(1, os.Getppid(), port)); err != nil {
		t.Fatal(err)
	}
	return r, fmt.Sprint(announced, ":", port)
}

func exchange(conn net.Conn, send string, limit time.Duration) (string, error) {
	if _, err := io.WriteString(conn, send); err != nil {
		return "", err
	}
	_ = conn.SetReadDeadline(time.Now().Add(limit))
	reply := make([]byte, 1)
	_, err := conn.Read(reply)
	return string(reply), err
}

func TestALinkIsCutSlowedAndReset(t *testing.T) {
	const long, delay = 10 * time.Second, 50 * time.Millisecond
	r, addr := echoBehind(t)
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	r.SetFaults(map[Link]Fault{{2, 1}: {Cut: true}})
	if got, err := exchange(conn, "a", long); got != "a" {
		t.Fatalf("with another link cut: %q, %v", got, err)
	}
	r.SetFaults(map[Link]Fault{{1, 0}: {Cut: true}})
	if _, err := exchange(conn, "b", delay); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("with the way back cut: %v", err)
	}
	r.SetFaults(map[Link]Fault{{0, 1}: {Delay: delay}})
	if got, err := exchange(conn, "", long); got != "b" {
		t.Fatalf("after healing: %q, %v", got, err)
	}
	began := time.Now()
	if got, err := exchange(conn, "c", long); got != "c" || time.Since(began) < delay {
		t.Fatalf("over a slow link: %q, %v after %v", got, err, time.Since(began))
	}
	r.Reset(1, 0)
	if _, err := exchange(conn, "", long); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("after a reset: %v", err)
	}
	r.Remove(1)
	if _, err := net.Dial("tcp", addr); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Fatalf("with the node gone: %v", err)
	}
}

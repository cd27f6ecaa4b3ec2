package rawio_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/base/rawio"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T) (near net.Conn, far *net.TCPConn) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer listener.Close()
	near, err = net.Dial("tcp", listener.Addr().String())
	must(t, err)
	far, err = listener.AcceptTCP()
	must(t, err)
	for _, conn := range []net.Conn{near, far} {
		must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
		t.Cleanup(func() { conn.Close() })
	}
	return rawio.Wrap(near), far
}

func TestMoreThanASocketHoldsArrivesWholeAndThenEnds(t *testing.T) {
	near, far := connect(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	failure := make(chan error, 1)
	go func() {
		defer near.Close()
		_, err := near.Write(sent[:1<<20])
		for piece := range slices.Chunk(sent[1<<20:], 10_000) {
			if err == nil {
				_, err = near.Write(piece)
			}
		}
		failure <- err
	}()
	got, err := io.ReadAll(rawio.Wrap(far))
	must(t, errors.Join(err, <-failure))
	if !bytes.Equal(got, sent) {
		t.Errorf("got %d bytes that differ from the %d sent", len(got), len(sent))
	}
}

func TestAWriteThatTimesOutSaysHowMuchWent(t *testing.T) {
	near, far := connect(t)
	must(t, near.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	var written int64
	var err error
	for piece := make([]byte, 9_999); err == nil; {
		var n int
		n, err = near.Write(piece)
		written += int64(n)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("writing to a peer that does not read: %v", err)
	}
	near.Close()
	if received, err := io.Copy(io.Discard, far); err != nil || received != written {
		t.Errorf("%d bytes were reported and %d arrived: %v", written, received, err)
	}
}

func TestWritingToAClosedPeerFailsWithoutASignal(t *testing.T) {
	near, far := connect(t)
	far.Close()
	testkit.Eventually(t, "a broken pipe", func() bool {
		_, err := near.Write([]byte("x"))
		return errors.Is(err, syscall.EPIPE)
	})
}

func TestReadsFailAsThoseOfPackageNetDo(t *testing.T) {
	for want, cause := range map[error]func(near net.Conn, far *net.TCPConn) error{
		os.ErrDeadlineExceeded: func(near net.Conn, _ *net.TCPConn) error { return near.SetReadDeadline(time.Now()) },
		net.ErrClosed:          func(near net.Conn, _ *net.TCPConn) error { return near.Close() },
		syscall.ECONNRESET:     func(_ net.Conn, far *net.TCPConn) error { return errors.Join(far.SetLinger(0), far.Close()) },
	} {
		near, far := connect(t)
		failure := make(chan error, 1)
		go func() {
			_, err := near.Read(make([]byte, 1))
			failure <- err
		}()
		must(t, cause(near, far))
		err := <-failure
		if described, ok := errors.AsType[*net.OpError](err); !ok || described.Op != "read" || !errors.Is(err, want) {
			t.Errorf("got %v, want a read that failed with %v", err, want)
		}
	}
}

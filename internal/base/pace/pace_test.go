package pace

import (
	"bytes"
	"math/rand/v2"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestYieldLetsAReadyReaderRunOnABusyProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	defer writer.Close()
	raw, err := reader.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	// The reader only counts its turns. In a system call it could lose the processor,
	// and then no number of yields would hurry it.
	var turns atomic.Int64
	go func() {
		_ = raw.Read(func(uintptr) bool { // until the pipe is closed
			turns.Add(1)
			return false
		})
	}()
	request := make([]byte, 1)
	late := 0
	for range 100 {
		before := turns.Load()
		if _, err := writer.Write(request); err != nil {
			t.Fatal(err)
		}
		// Without a poll it would take thousands of runtime.Gosched calls.
		for yields := 0; turns.Load() == before; yields++ {
			switch yields {
			case 20:
				late++
			case 1_000_000:
				t.Fatal("the reader never got its turn")
			}
			Yield()
		}
		if closed := raw.Control(func(fd uintptr) { _, err = syscall.Read(int(fd), request) }); closed != nil || err != nil {
			t.Fatal(closed, err)
		}
	}
	// The runtime's monitor thread can take an event and be descheduled before it passes it on.
	if late > 3 {
		t.Errorf("%d of 100 requests were still unnoticed after 20 yields", late)
	}
}

func TestHugeCopiesMatchTheBuiltIns(t *testing.T) {
	source := make([]byte, 3*copySliceBytes+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(source)
	if got := Append([]byte("head"), source); !bytes.Equal(got, append([]byte("head"), source...)) {
		t.Error("Append differs from append")
	}
	short := make([]byte, 2*copySliceBytes+1)
	if n := Copy(short, source); n != len(short) || !bytes.Equal(short, source[:n]) {
		t.Errorf("Copy into a shorter slice copied %d bytes, or the wrong ones", n)
	}
}

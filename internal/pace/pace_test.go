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
	for sent := 1; sent <= 100; sent++ {
		before := turns.Load()
		if _, err := writer.Write(request); err != nil {
			t.Fatal(err)
		}
		// Without a poll it would take thousands of runtime.Gosched calls.
		for yields := 0; turns.Load() == before; yields++ {
			if yields == 20 {
				t.Fatalf("request %d was still unnoticed after %d yields", sent, yields)
			}
			Yield()
		}
		if closed := raw.Control(func(fd uintptr) { _, err = syscall.Read(int(fd), request) }); closed != nil || err != nil {
			t.Fatal(closed, err)
		}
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

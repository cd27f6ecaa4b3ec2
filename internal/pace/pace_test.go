package pace

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

func TestYieldLetsAReadyReaderRunOnABusyProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	var received atomic.Int64
	go func() {
		defer reader.Close()
		for request := make([]byte, 1); ; received.Add(1) {
			if _, err := io.ReadFull(reader, request); err != nil {
				return
			}
		}
	}()
	for sent := int64(1); sent <= 100; sent++ {
		if _, err := writer.Write([]byte{0}); err != nil {
			t.Fatal(err)
		}
		// Without a poll it would take thousands of runtime.Gosched calls.
		for yields := 0; received.Load() < sent; yields++ {
			if yields == 20 {
				t.Fatalf("request %d was still unread after %d yields", sent, yields)
			}
			Yield()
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

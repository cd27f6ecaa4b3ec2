package rdb

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
)

func TestAPayloadLeavesNoHugeBufferForReuse(t *testing.T) {
	var text []byte
	for len(text) < 8<<20 {
		text = fmt.Appendf(text, "%016x compresses a little", rand.Uint64())
	}
	w := NewPayloadWriter(io.Discard, Options{Compress: true})
	reused := w.borrowed
	w.String(text)
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	if kept := cap(reused.encoded) + cap(reused.compressed); kept > 1<<20 {
		t.Errorf("%d bytes are kept", kept)
	}
}

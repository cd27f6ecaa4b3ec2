package piece_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/internal/store/value"
)

func TestPiecesKeepTheirFormat(t *testing.T) {
	b := newBuilder(t)
	for kind := value.KindString; kind <= value.KindStream; kind++ {
		// The order of several members would depend on the hash seed.
		elements := [][]byte{[]byte("first")}
		if kind != value.KindSet && kind != value.KindHash {
			elements = append(elements, []byte("second"), []byte("third"))
		}
		v := build(b.Store, kind, elements)
		count := 0
		cutter := piece.Cutter{LimitBytes: 1 << 10, Emit: func(cut []byte, _ float64) error {
			count++
			return b.Add(key, golden.Bytes(t, fmt.Sprintf("%v-%d.bin", kind, count), cut))
		}}
		if err := cutter.Cut(&v, piece.Properties{ExpiresAt: math.MaxInt64}); err != nil {
			t.Fatal(err)
		}
		if got := b.Tx.Peek(key); !slices.Equal(describe(&got.Value), describe(&v)) {
			t.Errorf("got %v, want %v", describe(&got.Value), describe(&v))
		}
		v.Release()
	}
}

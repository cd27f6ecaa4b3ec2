package words

import (
	"math"
	"testing"
)

func TestSizesAndCounts(t *testing.T) {
	for got, want := range map[string]string{
		Bytes(0): "0 B", Bytes(1023): "1023 B", Bytes(1536): "1.5 KiB", Bytes(1<<20 - 1): "1.0 MiB", Bytes(math.MaxInt64): "8.0 EiB",
		Count(0, "slot"): "0 slots", Count(1, "slot"): "1 slot", Count(2, "big key"): "2 big keys",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

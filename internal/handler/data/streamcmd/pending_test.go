package streamcmd

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"testing"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
)

func TestThePendingSummaryTakesNoMemoryForEachConsumer(t *testing.T) {
	memory := arena.New()
	defer memory.Close()
	v := value.NewStore(memory, value.DefaultLimits()).New(value.KindStream)
	defer v.Release()
	const consumers = 30_000
	group, _ := v.Stream().AddGroup([]byte("group"), value.StreamID{}, 0)
	var last value.StreamID
	var shares resp.Writer
	shares.Array(consumers / 3 * 2)
	for i := range consumers {
		consumer, _ := v.Stream().AddConsumer(group, fmt.Appendf(nil, "%05d", i), 0)
		for range i % 3 {
			last.Millis++
			v.Stream().Assign(consumer, last, value.Delivery{})
		}
		if i%3 > 0 {
			shares.BulkStrings(fmt.Sprintf("%05d", i), fmt.Sprint(i%3))
		}
	}
	var whole resp.Writer
	if err := writePendingSummary(group, &whole, v); err != nil || !bytes.HasSuffix(whole.Bytes(), shares.Bytes()) {
		t.Errorf("%v, %.200q", err, whole.Bytes())
	}

	w := resp.NewWriter(io.Discard)
	w.Defer(func(w *resp.Writer) error { return writePendingSummary(group, w, v) }, nil)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := w.Drain()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || allocated > 1<<20 {
		t.Errorf("%v, with %d bytes allocated", err, allocated)
	}
}

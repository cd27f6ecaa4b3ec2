package web

import (
	"testing"

	"github.com/sluice/sluice/internal/engine/command"
)

func TestAHistogramCountsTheCallsInItsBucketsAndThoseBeyond(t *testing.T) {
	count, buckets := cumulate([command.LatencyBuckets]int64{0: 1, 1: 2, 2: 4, command.LatencyBuckets - 1: 8})
	if count != 15 || buckets[2e-6] != 3 || buckets[8e-6] != 7 {
		t.Errorf("got the count %d and the buckets %v", count, buckets)
	}
}

package node_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

// BenchmarkSlotStats reports by how much counting slows SETs of random keys. It turns the
// counting on and off in short rounds and takes the median, which a busy machine does not move.
func BenchmarkSlotStats(b *testing.B) {
	for _, depth := range []int{1, 16, 128} {
		b.Run(fmt.Sprint("pipeline=", depth), func(b *testing.B) {
			const keys, batchesPerRound = 100_000, 32
			node := nodetest.Start(b, "--cluster-enabled", "yes")
			admin, load := node.Dial(), node.Dial()
			admin.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
			testkit.Eventually(b, "the slots to be served", func() bool { return admin.Do("DEL k") == "0" })
			batches, replies := make([][]byte, keys/depth), make([]byte, depth*len("+OK\r\n"))
			for i := range batches {
				for range depth {
					batches[i] = resp.AppendCommandStrings(batches[i], "SET", fmt.Sprint("key:", rand.N(keys)), "value")
				}
			}
			round := func(counting string) float64 {
				admin.Want("CONFIG SET cluster-slot-stats-enabled "+counting, "OK")
				var start time.Time
				for i := range 2 * batchesPerRound {
					if i == batchesPerRound { // the first half makes up for CONFIG SET
						start = time.Now()
					}
					if _, err := load.Write(batches[rand.N(len(batches))]); err != nil {
						b.Fatal(err)
					}
					if _, err := io.ReadFull(load, replies); err != nil {
						b.Fatal(err)
					}
				}
				return time.Since(start).Seconds()
			}
			var ratios []float64
			for b.Loop() {
				ratios = append(ratios, round("yes")/round("no"))
			}
			slices.Sort(ratios)
			b.ReportMetric(100*(ratios[len(ratios)/2]-1), "%slower")
		})
	}
}

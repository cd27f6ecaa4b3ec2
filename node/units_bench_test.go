package node_test

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

// BenchmarkUnits reports the CPU time of the units that applications send, through one
// connection with 16 in flight. The client's share is small, and a busy machine moves CPU
// time less than it does the rate. A ? stands for the unit's random number.
func BenchmarkUnits(b *testing.B) {
	const inFlight, pipelines = 16, 4096
	for _, load := range []struct {
		name, unit string
		keys       int
	}{
		{"ping", "PING", 1},
		{"get", "GET missing:?", 1_000_000},
		{"set", "SET key:? 01234567890123456789012345678901", 1_000_000},
		{"multi-incr", "MULTI; INCR hits:?; EXPIRE hits:? 3600; EXEC", 10_000},
		{"session", "HSET session:? user somebody theme dark seen ?; EXPIRE session:? 3600; HGETALL session:?", 10_000},
		{"xadd-capped", "XADD events:? MAXLEN ~ 1000 * kind click item ?", 100},
	} {
		b.Run(load.name, func(b *testing.B) {
			conn, replies := nodetest.Start(b).Dial().Conn, make([]byte, 64<<10)
			all := make([]pipeline, pipelines)
			for i := range all {
				var commands []string
				for range inFlight {
					commands = append(commands, strings.Split(strings.ReplaceAll(load.unit, "?", strconv.Itoa(rand.IntN(load.keys))), ";")...)
				}
				all[i] = pipeline{endedRequest(commands), replies}
				all[i].run(b, conn)
			}
			before := cpuTime(b)
			for done := 0; b.Loop(); done++ {
				if done%inFlight == 0 {
					all[done/inFlight%pipelines].run(b, conn)
				}
			}
			b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N), "cpu-ns/op")
		})
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

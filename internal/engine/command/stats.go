package command

import (
	"maps"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/slots"
)

// LatencyBuckets is the length of a latency histogram.
const LatencyBuckets = 32

// Stats is what one command has done since the start or ResetStats.
type Stats struct {
	Calls, Failed, Rejected int64
	Time                    time.Duration
	// Latency[i] counts the calls that took less than 2^i µs, and no less than half that.
	// While commands run its sum can differ from Calls, so a histogram must use the sum.
	Latency [LatencyBuckets]int64
}

type stats struct {
	calls, failed, rejected, nanos atomic.Int64
	latency                        [LatencyBuckets]atomic.Int64
}

// Calls is Stats().Calls, for a fraction of the cost.
func (s *Spec) Calls() int64 { return s.stats.calls.Load() }

// Stats returns the command's counters.
func (s *Spec) Stats() Stats {
	read := Stats{Calls: s.Calls(), Failed: s.stats.failed.Load(), Rejected: s.stats.rejected.Load(), Time: time.Duration(s.stats.nanos.Load())}
	for i := range read.Latency {
		read.Latency[i] = s.stats.latency[i].Load()
	}
	return read
}

// batchStats gathers a client's calls, so that a pipeline touches the shared counters of
// each command once. Those move between cores, which costs more than a quick command does.
type batchStats struct {
	tallies [8]callTally
	used    int
}

// callTally is some calls of one command that fall in one bucket of its histogram.
type callTally struct {
	of            *stats
	took          time.Duration
	calls, bucket int32
}

func (b *batchStats) add(of *stats, took time.Duration, failed bool) {
	if failed {
		of.failed.Add(1)
	}
	bucket := int32(min(bits.Len64(uint64(took.Microseconds())), LatencyBuckets-1))
	for i := range b.used {
		if t := &b.tallies[i]; t.of == of && t.bucket == bucket {
			t.calls++
			t.took += took
			return
		}
	}
	if b.used == len(b.tallies) {
		b.flush()
	}
	b.tallies[b.used] = callTally{of, took, 1, bucket}
	b.used++
}

func (b *batchStats) flush() {
	for _, t := range b.tallies[:b.used] {
		t.of.nanos.Add(int64(t.took))
		t.of.calls.Add(int64(t.calls))
		t.of.latency[t.bucket].Add(int64(t.calls))
	}
	b.used = 0
}

// FlushStats publishes the client's counts, which otherwise happens once per
// batch. A command that reports or resets counters calls it first.
func (cl *Client) FlushStats() {
	cl.batch.flush()
	cl.tx.FlushCounts()
}

// maxErrorCodes bounds the codes that are counted apart, since scripts can invent them.
const maxErrorCodes = 128

type errorStats struct {
	// mu guards byCode and total.
	mu     sync.Mutex
	byCode map[string]int64
	total  int64
}

func (e *errorStats) count(code string, n int64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.byCode == nil {
		e.byCode = map[string]int64{}
	}
	e.total += n
	if _, known := e.byCode[code]; known || len(e.byCode) < maxErrorCodes && len(code) <= maxNameBytes {
		e.byCode[code] += n
	}
}

// ErrorStats returns how many error replies there have been, in all and by code.
func (d *Dispatcher) ErrorStats() (total int64, byCode map[string]int64) {
	d.errors.mu.Lock()
	defer d.errors.mu.Unlock()
	return d.errors.total, maps.Clone(d.errors.byCode)
}

// ResetStats zeroes the counters of commands, slots and errors.
func (d *Dispatcher) ResetStats() {
	d.ResetSlotLoad(slots.Every())
	for _, spec := range d.all {
		s := spec.stats
		s.calls.Store(0)
		s.failed.Store(0)
		s.rejected.Store(0)
		s.nanos.Store(0)
		for i := range s.latency {
			s.latency[i].Store(0)
		}
	}
	d.errors.mu.Lock()
	defer d.errors.mu.Unlock()
	d.errors.total, d.errors.byCode = 0, nil
}

package servercmd

import (
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

// keptSamples makes the rates those of the last 1.6 seconds, as in Redis.
const keptSamples = int(1600*time.Millisecond/tick.Chores) + 1

type activity struct{ calls, bytesIn, bytesOut int64 }

type sample struct {
	activity
	at time.Time
}

// sampler follows the figures that INFO cannot read off at the moment it is asked.
type sampler struct {
	mu        sync.Mutex
	samples   []sample // oldest first
	peakBytes int64
}

func (r *reporter) sampleUntil(done <-chan struct{}) {
	for tick.Next(done, tick.Chores) {
		traffic := r.Server.Stats()
		r.sampler.add(sample{activity{r.totalCalls(), traffic.BytesIn, traffic.BytesOut}, time.Now()})
		r.sampler.peak(r.Keys.Store().Arena().Stats().UsedBytes)
	}
}

func (s *sampler) add(latest sample) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.samples = append(s.samples[max(0, len(s.samples)+1-keptSamples):], latest)
}

// rates returns the activity per second.
func (s *sampler) rates() activity {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.samples) < 2 {
		return activity{}
	}
	first, last := s.samples[0], s.samples[len(s.samples)-1]
	rate := func(from, to int64) int64 { return int64(float64(max(0, to-from)) / last.at.Sub(first.at).Seconds()) }
	return activity{rate(first.calls, last.calls), rate(first.bytesIn, last.bytesIn), rate(first.bytesOut, last.bytesOut)}
}

// peak notes the memory in use, and returns the most that there has been.
func (s *sampler) peak(usedBytes int64) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peakBytes = max(s.peakBytes, usedBytes)
	return s.peakBytes
}

func (s *sampler) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.samples, s.peakBytes = nil, 0
}

package servercmd

import (
	"sync"
	"time"
)

const (
	sampleInterval = 250 * time.Millisecond
	// keptSamples makes the rates those of the last second and a half.
	keptSamples = 7
)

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
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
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

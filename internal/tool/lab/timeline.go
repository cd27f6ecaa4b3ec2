package lab

import (
	"slices"
	"sort"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

const (
	minInterval  = 100 * time.Millisecond
	maxIntervals = 600

	// faultDelay is how long after its step a fault may take to bite.
	faultDelay = 100 * time.Millisecond
)

// Interval sums up the commands that were answered in a short stretch of time.
type Interval struct {
	AtMs          float64 `json:"at_ms"`
	WritesPerSec  float64 `json:"writes_per_sec"`
	ReadsPerSec   float64 `json:"reads_per_sec"`
	LostPerSec    float64 `json:"lost_per_sec"`
	LatencyP50Ms  float64 `json:"latency_p50_ms"` // zero if nothing succeeded
	LatencyP99Ms  float64 `json:"latency_p99_ms"`
	SlowestDoneMs float64 `json:"latency_max_ms"`
}

func timelineOf(ops []*history.Op, duration time.Duration) []Interval {
	width := minInterval * (1 + duration/maxIntervals/minInterval)
	timeline := make([]Interval, duration/width)
	latencies := make([][]time.Duration, len(timeline))
	rate := 1 / width.Seconds()
	for _, op := range ops {
		i := int(op.Answered / width)
		if !op.IsDone() || i >= len(timeline) {
			continue
		}
		latencies[i] = append(latencies[i], op.Answered-op.Sent)
		if op.IsWrite() {
			timeline[i].WritesPerSec += rate
		} else {
			timeline[i].ReadsPerSec += rate
		}
		if op.Lost {
			timeline[i].LostPerSec += rate
		}
	}
	for i, sorted := range latencies {
		timeline[i].AtMs = toMs(time.Duration(i) * width)
		if slices.Sort(sorted); len(sorted) > 0 {
			timeline[i].LatencyP50Ms = toMs(sorted[len(sorted)/2])
			timeline[i].LatencyP99Ms = toMs(sorted[len(sorted)*99/100])
			timeline[i].SlowestDoneMs = toMs(sorted[len(sorted)-1])
		}
	}
	return timeline
}

// measureOutages finds the gaps between each slot's acknowledged writes.
func (r *Result) measureOutages(ops []*history.Op, slots []int, duration time.Duration) {
	acknowledged := map[int][]time.Duration{}
	for _, op := range ops {
		if op.IsWrite() && op.IsDone() {
			acknowledged[op.Slot] = append(acknowledged[op.Slot], op.Answered)
		}
	}
	for _, slot := range slots {
		times := append(acknowledged[slot], 0, duration)
		slices.Sort(times)
		for i, end := range times[1:] {
			gap := toMs(end - times[i])
			r.OutageMs = max(r.OutageMs, gap)
			if cause := r.causeOf(times[i], end); cause != nil {
				cause.OutageMs = max(cause.OutageMs, gap)
			}
		}
	}
}

// causeOf returns the last fault to come before a gap was well under way, or
// the last repair if the gap is that repair's alone. It is nil before all events.
func (r *Result) causeOf(start, end time.Duration) *Event {
	limit := toMs(min(end, start+faultDelay))
	after := sort.Search(len(r.Events), func(i int) bool { return r.Events[i].AtMs > limit })
	if after == 0 {
		return nil
	}
	for i := after - 1; i >= 0 && r.Events[i].AtMs >= toMs(start-faultDelay); i-- {
		if r.Events[i].Class() == "fault" {
			return &r.Events[i]
		}
	}
	return &r.Events[after-1]
}

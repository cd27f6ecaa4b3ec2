package lab

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

const (
	minInterval  = 100 * time.Millisecond
	maxIntervals = 600

	// minOutage is the shortest gap between writes that is listed as an outage.
	minOutage = 100 * time.Millisecond
	// faultDelay is how long after its step a fault may take to bite.
	faultDelay = 100 * time.Millisecond
)

// Period is a stretch of an experiment's time.
type Period struct {
	FromMs  float64 `json:"from_ms"`
	UntilMs float64 `json:"until_ms"`
}

// LengthMs is how long it lasted.
func (p Period) LengthMs() float64 { return p.UntilMs - p.FromMs }

// Outage is a time in which a busy slot of a shard acknowledged no write.
type Outage struct {
	Shard int `json:"shard"`
	Period
}

// Loss is a time in which a node acknowledged writes that turned out to be lost.
type Loss struct {
	Node   int `json:"node"`
	Writes int `json:"writes"`
	Period
}

// lossesIn takes a history that is roughly in the order of its answers.
func lossesIn(ops []*history.Op) (losses []Loss) {
	latest := map[int]int{} // the index of each node's
	for _, op := range ops {
		if !op.Lost {
			continue
		}
		at := toMs(op.Answered)
		i, known := latest[op.Node]
		if !known || at-losses[i].UntilMs > toMs(minOutage) {
			i, losses = len(losses), append(losses, Loss{Node: op.Node, Period: Period{at, at}})
			latest[op.Node] = i
		}
		losses[i].Writes++
		losses[i].UntilMs = max(losses[i].UntilMs, at)
	}
	return losses
}

// Interval sums up the commands that were answered in a short stretch of time.
type Interval struct {
	AtMs          float64            `json:"at_ms"`
	WritesPerSec  float64            `json:"writes_per_sec"`
	ReadsPerSec   float64            `json:"reads_per_sec"`
	LostPerSec    float64            `json:"lost_per_sec"`
	LatencyP50Ms  float64            `json:"latency_p50_ms"` // zero if nothing succeeded
	LatencyP99Ms  float64            `json:"latency_p99_ms"`
	SlowestDoneMs float64            `json:"latency_max_ms"`
	ErrorsPerSec  map[string]float64 `json:"errors_per_sec,omitempty"` // by kind
}

func timelineOf(ops []*history.Op, duration time.Duration) []Interval {
	width := minInterval * (1 + duration/maxIntervals/minInterval)
	timeline := make([]Interval, duration/width)
	latencies := make([][]time.Duration, len(timeline))
	rate := 1 / width.Seconds()
	for _, op := range ops {
		i := int(op.Answered / width)
		if i >= len(timeline) {
			continue
		}
		if !op.IsDone() {
			if timeline[i].ErrorsPerSec == nil {
				timeline[i].ErrorsPerSec = map[string]float64{}
			}
			timeline[i].ErrorsPerSec[op.Failure] += rate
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

func (r *Result) measureLatency(ops []*history.Op) {
	var latencies []time.Duration
	for _, op := range ops {
		if op.IsDone() && op.Action != history.Audit {
			latencies = append(latencies, op.Answered-op.Sent)
		}
	}
	slices.Sort(latencies)
	if n := len(latencies); n > 0 {
		r.LatencyP50Ms, r.LatencyP99Ms = toMs(latencies[n/2]), toMs(latencies[n*99/100])
	}
}

// measureOutages finds the gaps between each slot's acknowledged writes.
func (r *Result) measureOutages(ops []*history.Op, slots []int, duration time.Duration) {
	acknowledged := map[int][]*history.Op{}
	for _, op := range ops {
		if op.IsWrite() && op.IsDone() {
			acknowledged[op.Slot] = append(acknowledged[op.Slot], op)
		}
	}
	var outages []Outage
	for _, slot := range slots {
		writes := append(acknowledged[slot], &history.Op{Node: noNode}, &history.Op{Node: noNode, Answered: duration})
		slices.SortFunc(writes, func(a, b *history.Op) int { return cmp.Compare(a.Answered, b.Answered) })
		for i, next := range writes[1:] {
			last := writes[i]
			gap := toMs(next.Answered - last.Answered)
			r.OutageMs = max(r.OutageMs, gap)
			if cause := r.causeOf(last.Answered, next.Answered); cause != nil {
				cause.OutageMs = max(cause.OutageMs, gap)
			}
			// A slot may move, so its shard is that of the node which served it.
			shard := r.shardOf(last.Node)
			if shard == noShard {
				shard = r.shardOf(next.Node)
			}
			if gap >= toMs(minOutage) && shard != noShard {
				outages = append(outages, Outage{shard, Period{toMs(last.Answered), toMs(next.Answered)}})
			}
		}
	}
	r.Outages = longestApart(outages)
}

// longestApart keeps the longest of those outages of a shard that overlap, and orders them by time.
func longestApart(outages []Outage) []Outage {
	slices.SortFunc(outages, func(a, b Outage) int { return cmp.Compare(b.LengthMs(), a.LengthMs()) })
	kept := []Outage{}
	for _, o := range outages {
		if !slices.ContainsFunc(kept, func(k Outage) bool { return k.Shard == o.Shard && k.FromMs < o.UntilMs && o.FromMs < k.UntilMs }) {
			kept = append(kept, o)
		}
	}
	slices.SortFunc(kept, func(a, b Outage) int { return cmp.Compare(a.FromMs, b.FromMs) })
	return kept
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

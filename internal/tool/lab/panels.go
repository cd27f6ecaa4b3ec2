package lab

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// The panels under a figure's lanes, in pixels.
const (
	panelHeight = 76
	panelGap    = 34
)

// The latency axis is logarithmic, between these powers of ten of a millisecond.
const (
	lowestLatencyPower  = -1
	highestLatencyPower = 3
)

// seriesClasses are the colours of a panel's or a chart's lines, in order.
var seriesClasses = []string{"first", "second", "fourth", "third"}

// scales are shared by the figures of a page, so that they can be compared by eye.
type scales struct {
	spanMs, topRate, topErrorRate float64
	// errorKinds are the commonest, which each have a colour.
	errorKinds []string
}

func scalesFor(results []*Result) (s scales) {
	errors := map[string]int{}
	for _, r := range results {
		s.spanMs = max(s.spanMs, r.DurationMs)
		for kind, count := range r.Errors {
			errors[kind] += count
		}
	}
	s.errorKinds = slices.SortedFunc(maps.Keys(errors), func(a, b string) int { return cmp.Or(errors[b]-errors[a], strings.Compare(a, b)) })
	s.errorKinds = s.errorKinds[:min(len(s.errorKinds), len(seriesClasses)-1)]
	for _, r := range results {
		for _, interval := range r.Timeline {
			s.topRate = max(s.topRate, interval.WritesPerSec, interval.ReadsPerSec)
			for _, kind := range append(slices.Clone(s.errorKinds), otherErrors) {
				s.topErrorRate = max(s.topErrorRate, s.errorRate(interval, kind))
			}
		}
	}
	return s
}

// otherErrors stands for the kinds that have no colour of their own.
const otherErrors = "others"

func (s scales) errorRate(interval Interval, wanted string) (total float64) {
	for kind, rate := range interval.ErrorsPerSec {
		if kind == wanted || wanted == otherErrors && !slices.Contains(s.errorKinds, kind) {
			total += rate
		}
	}
	return total
}

type panel struct {
	Title  string
	Top    float64
	Ticks  []axisTick
	Series []series
}

type series struct{ Name, Class, Path string }

func (f *figure) addPanel(title string) *panel {
	f.Panels = append(f.Panels, panel{Title: title, Top: f.Bottom + panelGap})
	f.Bottom += panelGap + panelHeight
	return &f.Panels[len(f.Panels)-1]
}

// addRate draws a rate in a panel, unless it is always zero.
func (f *figure) addRate(p *panel, y func(rate float64) float64, name, class string, rate func(Interval) float64) {
	if slices.ContainsFunc(f.Timeline, func(i Interval) bool { return rate(i) > 0 }) {
		p.Series = append(p.Series, series{name, class, f.path(func(i Interval) (float64, bool) { return y(rate(i)), true })})
	}
}

func (f *figure) addThroughput() {
	p, step := f.addPanel("Commands that succeeded, per second"), roundStep(f.topRate/4)
	highest := max(1, math.Ceil(f.topRate/step)) * step
	y := func(rate float64) float64 { return p.Top + panelHeight*(1-rate/highest) }
	for rate := 0.0; rate <= highest; rate += step {
		p.Ticks = append(p.Ticks, axisTick{y(rate), fmt.Sprintf("%.0f", rate)})
	}
	f.addRate(p, y, "writes", "first", func(i Interval) float64 { return i.WritesPerSec })
	f.addRate(p, y, "reads", "second", func(i Interval) float64 { return i.ReadsPerSec })
	f.addRate(p, y, "writes later lost", "lost", func(i Interval) float64 { return i.LostPerSec })
}

// addErrors has a logarithmic axis, since refusals come a hundred times as fast as timeouts.
func (f *figure) addErrors() {
	p, powers := f.addPanel("Commands that failed, per second"), max(1, math.Ceil(math.Log10(f.topErrorRate)))
	y := func(rate float64) float64 { return p.Top + panelHeight*(1-math.Log10(max(1, rate))/powers) }
	p.Ticks = []axisTick{{y(0), "0"}}
	for power := 1; power <= int(powers); power++ {
		p.Ticks = append(p.Ticks, axisTick{y(math.Pow10(power)), fmt.Sprintf("%.0f", math.Pow10(power))})
	}
	for n, kind := range append(slices.Clone(f.errorKinds), otherErrors) {
		f.addRate(p, y, kind, seriesClasses[n], func(i Interval) float64 { return f.errorRate(i, kind) })
	}
}

func (f *figure) addLatency() {
	p := f.addPanel("Latency of those that succeeded")
	y := func(ms float64) (float64, bool) {
		power := min(max(math.Log10(ms), lowestLatencyPower), highestLatencyPower)
		return p.Top + panelHeight*(highestLatencyPower-power)/(highestLatencyPower-lowestLatencyPower), ms > 0
	}
	p.Series = []series{
		{"slowest", "third", f.path(func(i Interval) (float64, bool) { return y(i.SlowestDoneMs) })},
		{"p99", "second", f.path(func(i Interval) (float64, bool) { return y(i.LatencyP99Ms) })},
		{"median", "first", f.path(func(i Interval) (float64, bool) { return y(i.LatencyP50Ms) })},
	}
	for power := lowestLatencyPower; power <= highestLatencyPower; power++ {
		at, _ := y(math.Pow10(power))
		p.Ticks = append(p.Ticks, axisTick{at, fmt.Sprintf("%g ms", math.Pow10(power))})
	}
	p.Ticks[len(p.Ticks)-1].Label = "≥ " + p.Ticks[len(p.Ticks)-1].Label
}

// path draws a value as a step for each interval, with gaps where it has none.
func (f *figure) path(y func(Interval) (at float64, present bool)) string {
	var path strings.Builder
	drawing := false
	for i, interval := range f.Timeline {
		end := f.DurationMs
		if i+1 < len(f.Timeline) {
			end = f.Timeline[i+1].AtMs
		}
		at, present := y(interval)
		if present && drawing {
			fmt.Fprintf(&path, "V%.1fH%g", at, f.x(end))
		} else if present {
			fmt.Fprintf(&path, "M%g %.1fH%g", f.x(interval.AtMs), at, f.x(end))
		}
		drawing = present
	}
	return path.String()
}

package lab

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// The layout of a figure, in pixels. Its panels share one time axis.
const (
	figureWidth = 1000
	plotLeft    = 72
	plotRight   = figureWidth - 16
	marksHeight = 26
	lanePitch   = 16
	panelHeight = 130
	panelGap    = 40
	axisHeight  = 28
	// markSpacing keeps the numbers of events that are close in time apart.
	markSpacing  = 18
	minBandWidth = 3
)

// The latency axis is logarithmic, between these powers of ten of a millisecond.
const (
	lowestLatencyPower  = -1
	highestLatencyPower = 4
)

//go:embed report.html
var reportTemplate string

// WriteHTML writes the report as a page that needs no other file and no script.
func (r Report) WriteHTML(out io.Writer) error {
	page, err := template.New("report").Funcs(template.FuncMap{
		"seconds": func(ms float64) string { return fmt.Sprintf("%.2f s", ms/1000) },
		"instant": func(at time.Duration) string { return fmt.Sprintf("%.3f s", at.Seconds()) },
		"title":   Title,
		"number":  func(index int) int { return index + 1 },
	}).Parse(reportTemplate)
	if err != nil {
		return err
	}
	var figures []figure
	for _, result := range r.Results {
		figures = append(figures, newFigure(result))
	}
	return page.Execute(out, struct {
		First   *Result
		Summary []summaryLine
		Figures []figure
	}{r.Results[0], r.summary(), figures})
}

// figure is a result laid out for drawing.
type figure struct {
	*Result
	Width, Height, Left, Right, Top, Bottom float64

	Lanes     []axisTick
	Spans     []roleSpan
	Panels    []panel
	Marks     []mark
	Cases     []findingView
	Changes   []float64 // where a node became a primary
	TimeTicks []axisTick
}

type axisTick struct {
	At    float64
	Label string
}

type roleSpan struct {
	X, Y, Width float64
	Role, Title string
}

type mark struct {
	Event
	X, LabelX float64
	Labelled  bool
}

// findingView is a finding, with the band that it spans.
type findingView struct {
	history.Finding
	X, Width float64
	Steps    []proofView
}

// proofView is an operation of a proof, with its place in its node's lane.
type proofView struct {
	history.Op
	Letter, NodeName string
	X, Y             float64
	// Drawn is false if it would hide an earlier one.
	Drawn bool
}

type panel struct {
	Title  string
	Top    float64
	Ticks  []axisTick
	Series []series
}

type series struct{ Name, Class, Path string }

func newFigure(r *Result) figure {
	f := figure{Result: r, Width: figureWidth, Left: plotLeft, Right: plotRight, Top: marksHeight}
	f.layOutRoles()
	f.layOutFindings()
	f.addThroughput(marksHeight + float64(len(f.Lanes))*lanePitch + panelGap)
	f.addLatency(f.Panels[0].Top + panelHeight + panelGap)
	f.Bottom = f.Panels[1].Top + panelHeight
	f.Height = f.Bottom + axisHeight

	free := 0.0
	for _, event := range r.Events {
		x := f.x(event.AtMs)
		m := mark{Event: event, X: x, LabelX: max(x, free), Labelled: free < x+markSpacing}
		if f.Marks = append(f.Marks, m); m.Labelled {
			free = m.LabelX + markSpacing
		}
	}
	for at, step := 0.0, roundStep(r.DurationMs/12); at <= r.DurationMs; at += step {
		f.TimeTicks = append(f.TimeTicks, axisTick{f.x(at), fmt.Sprintf("%g s", at/1000)})
	}
	return f
}

// BandHeight is that of a finding's band.
func (f figure) BandHeight() float64 { return f.Bottom - f.Top }

func (f *figure) x(ms float64) float64 {
	return math.Round(10*(plotLeft+(plotRight-plotLeft)*min(ms/f.DurationMs, 1))) / 10
}

func (f *figure) layOutFindings() {
	var drawn []proofView
	letters := 0
	for _, finding := range f.Findings {
		view := findingView{Finding: finding, X: f.x(toMs(finding.From))}
		view.Width = max(f.x(toMs(finding.Until))-view.X, minBandWidth)
		for _, op := range finding.Proof {
			step := proofView{Op: op, Letter: string(rune('a' + letters%26)), NodeName: f.nodeName(op.Node), X: f.x(toMs(op.Answered))}
			letters++
			if op.Node >= 0 && op.Node < len(f.Lanes) {
				step.Y = f.Lanes[op.Node].At
				step.Drawn = !slices.ContainsFunc(drawn, func(other proofView) bool { return other.Y == step.Y && math.Abs(other.X-step.X) < markSpacing })
			}
			if view.Steps = append(view.Steps, step); step.Drawn {
				drawn = append(drawn, step)
			}
		}
		f.Cases = append(f.Cases, view)
	}
}

func (f *figure) layOutRoles() {
	for i, change := range f.Roles {
		for len(f.Lanes) <= change.Node {
			f.Lanes = append(f.Lanes, axisTick{marksHeight + float64(len(f.Lanes))*lanePitch, f.nodeName(len(f.Lanes))})
		}
		x, end := f.x(change.AtMs), f.Right
		for _, later := range f.Roles[i+1:] {
			if later.Node == change.Node {
				end = f.x(later.AtMs)
				if later.Role == "primary" && change.Role != "primary" {
					f.Changes = append(f.Changes, end)
				}
				break
			}
		}
		class, role := change.Role, change.Role
		if change.OutOfSync {
			class, role = "behind", "replica, not in sync,"
		}
		title := fmt.Sprintf("%s: %s from %.2f s", f.nodeName(change.Node), role, change.AtMs/1000)
		f.Spans = append(f.Spans, roleSpan{x, f.Lanes[change.Node].At, max(0, end-x), class, title})
	}
}

func (f *figure) addThroughput(top float64) {
	highest := 4.0
	for _, interval := range f.Timeline {
		highest = max(highest, interval.WritesPerSec, interval.ReadsPerSec)
	}
	step := roundStep(highest / 4)
	highest = math.Ceil(highest/step) * step
	y := func(rate float64) float64 { return top + panelHeight*(1-rate/highest) }
	p := panel{Title: "Commands that succeeded, per second", Top: top, Series: []series{
		{"writes", "first", f.path(func(i Interval) (float64, bool) { return y(i.WritesPerSec), true })},
		{"reads", "second", f.path(func(i Interval) (float64, bool) { return y(i.ReadsPerSec), true })},
	}}
	if f.Lost > 0 {
		p.Series = append(p.Series, series{"writes later lost", "lost", f.path(func(i Interval) (float64, bool) { return y(i.LostPerSec), true })})
	}
	for rate := 0.0; rate <= highest; rate += step {
		p.Ticks = append(p.Ticks, axisTick{y(rate), fmt.Sprintf("%.0f", rate)})
	}
	f.Panels = append(f.Panels, p)
}

func (f *figure) addLatency(top float64) {
	y := func(ms float64) (float64, bool) {
		power := min(max(math.Log10(ms), lowestLatencyPower), highestLatencyPower)
		return top + panelHeight*(highestLatencyPower-power)/(highestLatencyPower-lowestLatencyPower), ms > 0
	}
	p := panel{Title: "Their latency", Top: top, Series: []series{
		{"slowest", "third", f.path(func(i Interval) (float64, bool) { return y(i.SlowestDoneMs) })},
		{"p99", "second", f.path(func(i Interval) (float64, bool) { return y(i.LatencyP99Ms) })},
		{"median", "first", f.path(func(i Interval) (float64, bool) { return y(i.LatencyP50Ms) })},
	}}
	for power := lowestLatencyPower; power <= highestLatencyPower; power++ {
		at, _ := y(math.Pow10(power))
		p.Ticks = append(p.Ticks, axisTick{at, fmt.Sprintf("%g ms", math.Pow10(power))})
	}
	f.Panels = append(f.Panels, p)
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

// roundStep returns the first of 1, 2, 5, 10, 20 and so on to reach least.
func roundStep(least float64) float64 {
	for power := 1.0; ; power *= 10 {
		for _, step := range []float64{power, 2 * power, 5 * power} {
			if step >= least {
				return step
			}
		}
	}
}

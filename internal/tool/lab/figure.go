package lab

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// The layout of a figure, in pixels. Its lanes and panels share one time axis.
const (
	figureWidth = 1000
	plotLeft    = 84
	plotRight   = figureWidth - 16
	marksHeight = 24
	lanePitch   = 15
	groupGap    = 7
	axisHeight  = 26
	// markSpacing keeps the numbers of events that are close in time apart.
	markSpacing  = 18
	minBandWidth = 3
	// labelWidth is room for the length of an outage.
	labelWidth = 60

	maxClientLanes = 12
	laneNameRunes  = 12
)

// figure is a result laid out for drawing.
type figure struct {
	*Result
	scales
	Name                                    string
	Width, Height, Left, Right, Top, Bottom float64

	Groups    []axisTick
	Lanes     []axisTick
	Spans     []span
	Shades    []shade
	LossBars  []span
	Panels    []panel
	Marks     []mark
	Cases     []findingView
	Changes   []float64 // where a failover happened
	TimeTicks []axisTick

	laneOf map[int]float64 // by node
}

// span is a stretch of a lane.
type span struct {
	X, Y, Width  float64
	Class, Title string
}

// shade is an outage, over the lanes of its shard or in a lane of the user's program.
type shade struct {
	span
	Height, LabelX float64
	Label          string // empty if there is no room
	Inside         bool   // whether the label is on the bar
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

// newFigure lays the parts out from the top down. Bottom is the end of those so far.
func newFigure(r *Result, name string, common scales) figure {
	f := figure{
		Result: r, scales: common, Name: name, laneOf: map[int]float64{},
		Width: figureWidth, Left: plotLeft, Right: plotRight, Top: marksHeight, Bottom: marksHeight,
	}
	f.addShards()
	f.addClient()
	f.addThroughput()
	f.addErrors()
	f.addLatency()
	f.Height = f.Bottom + axisHeight
	f.addFindings()
	f.addMarks()
	for at, step := 0.0, roundStep(f.spanMs/12); at <= f.spanMs; at += step {
		f.TimeTicks = append(f.TimeTicks, axisTick{f.x(at), fmt.Sprintf("%g s", at/1000)})
	}
	return f
}

// BandHeight is that of a finding's band.
func (f figure) BandHeight() float64 { return f.Bottom - f.Top }

func (f *figure) x(ms float64) float64 {
	return math.Round(10*(plotLeft+(plotRight-plotLeft)*min(ms/f.spanMs, 1))) / 10
}

func (f *figure) spanOf(p Period, y float64, class, title string) span {
	from, until := f.x(min(p.FromMs, f.DurationMs)), f.x(min(p.UntilMs, f.DurationMs))
	return span{from, y, max(0, until-from), class, title}
}

func (f *figure) addShards() {
	members := map[int][]int{}
	for _, change := range f.Roles {
		if shard := f.shardOf(change.Node); !slices.Contains(members[shard], change.Node) {
			members[shard] = append(members[shard], change.Node)
		}
	}
	// noShard sorts last as an unsigned number.
	for _, shard := range slices.SortedFunc(maps.Keys(members), func(a, b int) int { return cmp.Compare(uint(a), uint(b)) }) {
		top, name := f.Bottom, fmt.Sprint("Shard ", shard)
		if shard == noShard {
			name = "No shard"
		}
		f.Groups = append(f.Groups, axisTick{top, name})
		f.Bottom += lanePitch
		for _, node := range slices.Sorted(slices.Values(members[shard])) {
			f.addNode(node)
		}
		for _, outage := range f.Outages {
			if outage.Shard == shard {
				f.addShade(outage.Period, top, f.Bottom-top+groupGap/2, name+" took no write")
			}
		}
		f.Bottom += groupGap
	}
	for _, failover := range f.Failovers {
		f.Changes = append(f.Changes, f.x(failover.AtMs))
	}
}

func (f *figure) addNode(node int) {
	y := f.addLane(f.nodeName(node))
	f.laneOf[node] = y
	changes := slices.DeleteFunc(slices.Clone(f.Roles), func(change RoleChange) bool { return change.Node != node })
	for i, change := range changes {
		period := Period{change.AtMs, f.DurationMs}
		if i+1 < len(changes) {
			period.UntilMs = changes[i+1].AtMs
		}
		class, role := change.Role, change.Role
		switch {
		case change.OutOfSync:
			class, role = "behind", "replica, not in sync,"
		case change.Refusing:
			class, role = "refusing", "primary that serves nothing,"
		}
		f.Spans = append(f.Spans, f.spanOf(period, y, class, fmt.Sprintf("%s: %s from %.2f s", f.nodeName(node), role, change.AtMs/1000)))
	}
	for _, loss := range f.Losses {
		if loss.Node == node {
			bar := f.spanOf(loss.Period, y, "loss", fmt.Sprintf("%s acknowledged %d writes that were later lost", f.nodeName(node), loss.Writes))
			bar.Width = max(bar.Width, minBandWidth)
			f.LossBars = append(f.LossBars, bar)
		}
	}
}

func (f *figure) addLane(name string) (y float64) {
	f.Lanes = append(f.Lanes, axisTick{f.Bottom, name})
	f.Bottom += lanePitch
	return f.Bottom - lanePitch
}

// addShade is called in the order of time for each lane.
func (f *figure) addShade(p Period, y, height float64, what string) {
	length := describeMs(p.LengthMs())
	s := shade{span: f.spanOf(p, y, "outage", fmt.Sprintf("%s for %s from %.2f s", what, length, p.FromMs/1000)), Height: height, Label: length}
	s.Inside = s.Width >= labelWidth
	if s.LabelX = s.X + 4; !s.Inside {
		s.LabelX += s.Width
	}
	if s.LabelX+labelWidth > figureWidth {
		s.Label = ""
	}
	for i := range f.Shades {
		if earlier := &f.Shades[i]; earlier.Y == y && !earlier.Inside && earlier.LabelX+labelWidth > s.X {
			earlier.Label = ""
		}
	}
	f.Shades = append(f.Shades, s)
}

// addClient draws the lanes of the user's program, or those with the longest outages if there are many.
func (f *figure) addClient() {
	if f.Client == nil || len(f.Client.Lanes) == 0 {
		return
	}
	f.Groups = append(f.Groups, axisTick{f.Bottom, "Your client"})
	f.Bottom += lanePitch
	lanes := slices.Clone(f.Client.Lanes)
	if len(lanes) > maxClientLanes {
		slices.SortStableFunc(lanes, func(a, b ClientLane) int { return cmp.Compare(b.longestMs(), a.longestMs()) })
		lanes = lanes[:maxClientLanes]
	}
	for _, lane := range lanes {
		name := cmp.Or(lane.Name, "requests")
		y := f.addLane(fmt.Sprintf("%.*s", laneNameRunes, name))
		f.Spans = append(f.Spans, f.spanOf(Period{lane.FromMs, lane.UntilMs}, y, "succeeding", name))
		for _, outage := range lane.Outages {
			what := name + " was silent"
			if outage.Failures > 0 {
				what = fmt.Sprintf("%s had %d failures (%s)", name, outage.Failures, outage.Reason)
			}
			f.addShade(outage.Period, y, 0, what)
		}
	}
	f.Bottom += groupGap
}

func (l ClientLane) longestMs() (longest float64) {
	for _, outage := range l.Outages {
		longest = max(longest, outage.LengthMs())
	}
	return longest
}

func (f *figure) addMarks() {
	free := 0.0
	for _, event := range f.Events {
		x := f.x(event.AtMs)
		m := mark{Event: event, X: x, LabelX: max(x, free), Labelled: free < x+markSpacing}
		if m.Labelled {
			free = m.LabelX + markSpacing
		}
		f.Marks = append(f.Marks, m)
	}
}

func (f *figure) addFindings() {
	var drawn []proofView
	letters := 0
	for _, finding := range f.Findings {
		view := findingView{Finding: finding, X: f.x(toMs(finding.From))}
		view.Width = max(f.x(toMs(finding.Until))-view.X, minBandWidth)
		for _, op := range finding.Proof {
			step := proofView{Op: op, Letter: string(rune('a' + letters%26)), NodeName: f.nodeName(op.Node), X: f.x(min(toMs(op.Answered), f.DurationMs))}
			letters++
			if y, hasLane := f.laneOf[op.Node]; hasLane {
				step.Y = y
				step.Drawn = !slices.ContainsFunc(drawn, func(other proofView) bool { return other.Y == y && math.Abs(other.X-step.X) < markSpacing })
			}
			if step.Drawn {
				drawn = append(drawn, step)
			}
			view.Steps = append(view.Steps, step)
		}
		f.Cases = append(f.Cases, view)
	}
}

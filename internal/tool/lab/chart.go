package lab

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
)

// The layout of a chart, in pixels.
const (
	chartHeight = 380
	chartTop    = 44
	chartBottom = chartHeight - 52
	// chartMargin leaves room for the labels of the first and last points.
	chartMargin = 80
	labelPitch  = 14
	// minValueGap is the least room for one value's labels. Values that would be closer are spread evenly.
	minValueGap = 70
)

// chart shows the outage of each column of a study.
type chart struct {
	Title, XTitle                           string
	Width, Height, Left, Right, Top, Bottom float64
	XTicks, YTicks                          []axisTick
	Lines                                   []*chartLine
}

// chartLine is one server's outage, or that of the user's program on it.
type chartLine struct {
	Name, Class, Path string
	IsClient          bool
	Points            []*chartPoint
}

// chartPoint is a median, with the range of its runs.
type chartPoint struct {
	X, Y, Least, Most, LabelY float64
	Label, Title              string
}

// chart is nil if the time lines show all that there is.
func (r Report) chart() *chart {
	if r.Varied == "" && !r.isRepeated() {
		return nil
	}
	c := &chart{
		Title: "Longest write outage", XTitle: r.Varied,
		Width: figureWidth, Height: chartHeight, Left: plotLeft, Right: plotRight, Top: chartTop, Bottom: chartBottom,
	}
	if r.isRepeated() {
		c.Title += ": median and range of " + r.describeRuns()
	}
	var places []string
	highest := 1.0
	for _, s := range r.Summaries {
		if !slices.Contains(places, s.place()) {
			places = append(places, s.place())
		}
		highest = max(highest, s.OutageMs.Most, cmp.Or(s.ClientOutageMs, &Spread{}).Most)
	}
	isScale := c.layOutX(places)
	y := c.layOutY(highest)
	for _, s := range r.Summaries {
		class := seriesClasses[slices.IndexFunc(r.heads(), func(h head) bool { return h.Series == s.Series })%len(seriesClasses)]
		x := c.XTicks[slices.Index(places, s.place())].At
		c.addPoint(chartLine{Name: s.Series, Class: class}, x, y, s.OutageMs, slices.ContainsFunc(s.results, func(r *Result) bool { return r.Unended }))
		if s.ClientOutageMs != nil {
			atLeast := slices.ContainsFunc(s.results, func(r *Result) bool { return r.Client.Unended })
			c.addPoint(chartLine{Name: "your client on " + s.Series, Class: class, IsClient: true}, x, y, *s.ClientOutageMs, atLeast)
		}
	}
	c.separateLabels()
	if isScale {
		c.joinPoints()
	}
	return c
}

// place is what a column is called on the x axis.
func (c Column) place() string { return cmp.Or(c.Value, c.Series) }

// layOutX reports whether the places are numbers.
func (c *chart) layOutX(places []string) bool {
	var numbers []float64
	for i, place := range places {
		if n, err := strconv.ParseInt(place, 10, 64); err == nil {
			numbers = append(numbers, float64(n))
		}
		c.XTicks = append(c.XTicks, axisTick{plotLeft + (plotRight-plotLeft)*(float64(i)+0.5)/float64(len(places)), place})
	}
	if len(numbers) < max(2, len(places)) {
		return false
	}
	sorted := slices.Sorted(slices.Values(numbers))
	pixelsEach := (plotRight - plotLeft - 2*chartMargin) / (sorted[len(sorted)-1] - sorted[0])
	for i, n := range sorted[1:] {
		if gap := (n - sorted[i]) * pixelsEach; gap < minValueGap || math.IsNaN(gap) {
			return true
		}
	}
	for i, n := range numbers {
		c.XTicks[i].At = plotLeft + chartMargin + (n-sorted[0])*pixelsEach
	}
	return true
}

func (c *chart) layOutY(highest float64) (y func(ms float64) float64) {
	step := roundStep(highest / 7)
	highest = math.Ceil(highest/step) * step
	y = func(ms float64) float64 { return chartBottom - (chartBottom-chartTop)*ms/highest }
	for ms := 0.0; ms <= highest; ms += step {
		label := fmt.Sprintf("%g ms", ms)
		if step >= 500 {
			label = fmt.Sprintf("%g s", ms/1000)
		}
		c.YTicks = append(c.YTicks, axisTick{y(ms), label})
	}
	return y
}

func (c *chart) addPoint(line chartLine, x float64, y func(float64) float64, outage Spread, atLeast bool) {
	i := slices.IndexFunc(c.Lines, func(l *chartLine) bool { return l.Name == line.Name })
	if i < 0 {
		i, c.Lines = len(c.Lines), append(c.Lines, &line)
	}
	point := &chartPoint{
		X: x, Y: y(outage.Median), Least: y(outage.Least), Most: y(outage.Most), Label: describeMs(outage.Median),
		Title: fmt.Sprintf("%s: %s to %s", line.Name, describeMs(outage.Least), describeMs(outage.Most)),
	}
	if atLeast {
		point.Label = "≥ " + point.Label
	}
	c.Lines[i].Points = append(c.Lines[i].Points, point)
}

// separateLabels puts each label below its point, where a rising line leaves room, unless another is there.
func (c *chart) separateLabels() {
	var points []*chartPoint
	for _, line := range c.Lines {
		points = append(points, line.Points...)
	}
	slices.SortFunc(points, func(a, b *chartPoint) int { return cmp.Or(cmp.Compare(a.X, b.X), cmp.Compare(b.Y, a.Y)) })
	for i, point := range points {
		point.LabelY = min(point.Y+labelPitch, chartBottom-2)
		if i > 0 && points[i-1].X == point.X {
			point.LabelY = min(point.LabelY, points[i-1].LabelY-labelPitch)
		}
	}
}

func (c *chart) joinPoints() {
	for _, line := range c.Lines {
		slices.SortFunc(line.Points, func(a, b *chartPoint) int { return cmp.Compare(a.X, b.X) })
		line.Path = "M"
		for _, point := range line.Points {
			line.Path += fmt.Sprintf(" %.1f %.1f", point.X, point.Y)
		}
	}
}

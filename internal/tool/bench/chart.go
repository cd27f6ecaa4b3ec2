package bench

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"math"
	"slices"
)

// The chart's layout, in pixels.
const (
	chartWidth   = 1220
	labelWidth   = 400
	figuresWidth = 410
	chartTop     = 102
	chartBottom  = 16
	barPitch     = 22
	barHeight    = 14
)

// advantage is how many times better than the peer a ratio is.
func (r *Result) advantage(ratio float64) float64 {
	if r.Unit == perSecond || r.Target.Bound == ratioAtLeast {
		return ratio
	}
	return 1 / ratio
}

// spread is the least and the greatest advantage that any two samples give.
func (r *Result) spread() (least, most float64) {
	low := r.advantage(slices.Min(r.Server.Samples) / slices.Max(r.Peer.Samples))
	high := r.advantage(slices.Max(r.Server.Samples) / slices.Min(r.Peer.Samples))
	return min(low, high), max(low, high)
}

// tunedAdvantage is the advantage over the tuned peer, if there is one.
func (r *Result) tunedAdvantage() (advantage float64, ok bool) {
	if !r.Tuned.valid() || r.Tuned.Median <= 0 {
		return 0, false
	}
	return r.advantage(r.Server.Median / r.Tuned.Median), true
}

// Chart draws, as SVG, a bar for each row that has a ratio and a target. The
// axis is logarithmic, and to the right is better whatever the row's unit.
func (r *Report) Chart() ([]byte, error) {
	results := slices.DeleteFunc(slices.Clone(r.Results), func(result *Result) bool {
		return result.Ratio == nil || *result.Ratio <= 0 || !result.Server.valid() || !result.Peer.valid() ||
			result.Target.Bound != ratioAtMost && result.Target.Bound != ratioAtLeast
	})
	if len(results) == 0 {
		return nil, errors.New("nothing to chart: no row has both a target and a figure from a peer")
	}
	groupOrder := func(result *Result) int {
		return slices.IndexFunc(r.Results, func(first *Result) bool { return first.Group == result.Group })
	}
	slices.SortStableFunc(results, func(a, b *Result) int { return groupOrder(a) - groupOrder(b) })
	worst, best := 0.5, 2.0
	for _, result := range results {
		actual, target := result.advantage(*result.Ratio), result.advantage(result.Target.Value)
		worst, best = min(worst, actual), max(best, actual, target)
		least, most := result.spread()
		tuned, _ := result.tunedAdvantage()
		for _, mark := range []float64{least, most, tuned} {
			if mark > 0 && !math.IsInf(mark, 0) {
				worst, best = min(worst, mark), max(best, mark)
			}
		}
	}
	x := func(advantage float64) float64 {
		advantage = min(max(advantage, worst), best) // a sample of zero has no place on the axis
		return labelWidth + (chartWidth-labelWidth-figuresWidth)*math.Log(advantage/worst)/math.Log(best/worst)
	}
	height := chartTop + len(results)*barPitch + chartBottom

	svg := &bytes.Buffer{}
	text := func(x float64, y int, attributes, content string) {
		fmt.Fprintf(svg, `<text x="%.0f" y="%d" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(content))
	}
	line := func(x float64, top, bottom int, color string, width int) {
		fmt.Fprintf(svg, `<path d="M%.1f %dV%d" stroke="%s" stroke-width="%d"/>`+"\n", x, top, bottom, color, width)
	}
	fmt.Fprintf(svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2933">`+"\n", chartWidth, height)
	fmt.Fprintln(svg, `<rect width="100%" height="100%" fill="#fff"/>`)
	text(16, 26, `font-size="16" font-weight="bold"`, fmt.Sprintf("How many times better than %s", r.Peer))
	sizes := "sizes as stated"
	if r.Scale != 1 {
		sizes = fmt.Sprintf("%v times the stated sizes", r.Scale)
	}
	text(16, 46, `fill="#52606d"`, fmt.Sprintf("%s; %s; %s.", r.Server, r.Machine, sizes))
	text(16, 64, `fill="#52606d"`, "A black mark is the target; an orange bar misses it. A thin line spans the runs. A circle is the ratio to the tuned peer.")
	for _, tick := range []float64{0.001, 0.01, 0.1, 0.5, 1, 2, 10, 100, 1000} {
		if tick >= worst && tick <= best {
			line(x(tick), chartTop-4, height-chartBottom, "#d9dee3", 1)
			text(x(tick), chartTop-10, `text-anchor="middle" fill="#52606d"`, fmt.Sprintf("%g×", tick))
		}
	}
	for i, result := range results {
		top, end := chartTop+i*barPitch, x(result.advantage(*result.Ratio))
		color := "#1f77b4"
		if result.Verdict != Met {
			color = "#e8890c"
		}
		text(labelWidth-12, top+barHeight-3, `text-anchor="end"`, result.Title)
		fmt.Fprintf(svg, `<rect x="%.1f" y="%d" width="%.1f" height="%d" fill="%s"/>`+"\n", min(end, x(1)), top, math.Abs(end-x(1)), barHeight, color)
		line(x(result.advantage(result.Target.Value)), top-2, top+barHeight+2, "#000", 2)
		middle := top + barHeight/2
		if least, most := result.spread(); least < most {
			fmt.Fprintf(svg, `<path d="M%.1f %dv6m0 -3H%.1fm0 -3v6" stroke="#1f2933" fill="none"/>`+"\n", x(least), middle-3, x(most))
		}
		figures := result.Server.describe(result.Unit) + " against " + result.Peer.describe(result.Unit)
		if tuned, ok := result.tunedAdvantage(); ok {
			fmt.Fprintf(svg, `<circle cx="%.1f" cy="%d" r="4" fill="#fff" stroke="#000"/>`+"\n", x(tuned), middle)
			figures += ", tuned " + result.Tuned.describe(result.Unit)
		}
		text(chartWidth-16, top+barHeight-3, `text-anchor="end"`, figures)
	}
	fmt.Fprintln(svg, "</svg>")
	return svg.Bytes(), nil
}

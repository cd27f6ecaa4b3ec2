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
	chartWidth   = 1000
	labelWidth   = 400
	figuresWidth = 190
	chartTop     = 84
	chartBottom  = 16
	barPitch     = 22
	barHeight    = 14
)

// advantage is how many times better than the peer a ratio is.
func (r *Result) advantage(ratio float64) float64 {
	if r.Unit == perSecond {
		return ratio
	}
	return 1 / ratio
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
	}
	x := func(advantage float64) float64 {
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
	text(16, 46, `fill="#52606d"`, fmt.Sprintf("%s; %s; %s. A black mark is the target; an orange bar misses it.", r.Server, r.Machine, sizes))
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
		text(chartWidth-16, top+barHeight-3, `text-anchor="end"`,
			formatValue(result.Server.Median, result.Unit)+" against "+formatValue(result.Peer.Median, result.Unit))
	}
	fmt.Fprintln(svg, "</svg>")
	return svg.Bytes(), nil
}

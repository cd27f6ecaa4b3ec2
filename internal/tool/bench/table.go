package bench

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// The columns have fixed widths because each line is printed as soon as it is known.
const lineFormat = "%-29s %17s %17s %17s %7s  %-9s %-8s %s"

func writeColumns(out io.Writer, columns ...any) {
	fmt.Fprintln(out, strings.TrimRight(fmt.Sprintf(lineFormat, columns...), " "))
}

func (r *Report) writeHeader(out io.Writer) {
	fmt.Fprintf(out, "Server: %s\n", strings.Join(append([]string{r.Server}, r.Options...), " "))
	if r.Peer != "" {
		fmt.Fprintf(out, "Peer:   %s\n", r.Peer)
	}
	fmt.Fprintf(out, "Scale %v on %s. Runs: %d; each figure is their median ± half their range.\n\n", r.Scale, r.Machine, r.Runs)
	writeColumns(out, "ROW", "SERVER", "PEER", "TUNED PEER", "RATIO", "TARGET", "VERDICT", "CPU A REQUEST")
}

func (r *Result) writeLine(out io.Writer) {
	ratio, cpu := "-", ""
	if r.Ratio != nil {
		ratio = formatRatio(*r.Ratio)
	}
	if r.Server.valid() && r.Server.CPUMedian > 0 {
		cpu = formatValue(r.Server.CPUMedian, "µs")
		if r.Peer.valid() {
			cpu += ", peer " + formatValue(r.Peer.CPUMedian, "µs")
		}
	}
	if r.Server.valid() && r.Server.P99Median > 0 {
		cpu += "; p99 " + formatValue(r.Server.P99Median, milliseconds)
		if r.Peer.valid() {
			cpu += ", peer " + formatValue(r.Peer.P99Median, milliseconds)
		}
	}
	target := r.Target.describe(r.Unit)
	if r.CPUTarget > 0 {
		target = fmt.Sprintf("CPU <= %g", r.CPUTarget)
	}
	writeColumns(out, r.ID, r.Server.describe(r.Unit), r.Peer.describe(r.Unit), r.Tuned.describe(r.Unit),
		ratio, target, r.Verdict, cpu)
	names := []string{"server", "peer", "tuned peer"}
	for i, figure := range []*Figure{r.Server, r.Peer, r.Tuned} {
		if figure != nil && !figure.wantsMore() {
			fmt.Fprintf(out, "    %s: %s\n", names[i], strings.ReplaceAll(figure.Error+figure.Skipped, "\n", "\n      "))
		}
	}
}

func (r *Report) writeSummary(out io.Writer) {
	var counts []string
	for _, verdict := range []Verdict{Met, Missed, Measured, Skipped, Failed} {
		if count := r.Count(verdict); count > 0 {
			counts = append(counts, fmt.Sprintf("%d %s", count, verdict))
		}
	}
	fmt.Fprintf(out, "\nRows: %s.\n", strings.Join(counts, ", "))
}

// WriteTable prints the whole report as Run does.
func (r *Report) WriteTable(out io.Writer) {
	r.writeHeader(out)
	for _, result := range r.Results {
		result.writeLine(out)
	}
	r.writeSummary(out)
}

func (f *Figure) describe(unit Unit) string {
	if !f.valid() {
		return "-"
	}
	text := formatValue(f.Median, unit)
	if len(f.Samples) > 1 && f.Median > 0 {
		text += fmt.Sprintf(" ±%.0f%%", 50*(slices.Max(f.Samples)-slices.Min(f.Samples))/f.Median)
	}
	return text
}

func formatValue(value float64, unit Unit) string {
	switch {
	case unit == perSecond && value >= 1e6:
		return threeDigits(value/1e6) + "M/s"
	case unit == perSecond:
		return threeDigits(value/1e3) + "k/s"
	case unit == percent:
		return threeDigits(value) + "%"
	}
	return threeDigits(value) + " " + string(unit)
}

func formatRatio(ratio float64) string {
	if ratio > 0 && ratio < 0.1 {
		return fmt.Sprintf("1/%.0f", 1/ratio)
	}
	return fmt.Sprintf("%.2f", ratio)
}

func threeDigits(value float64) string {
	if math.Abs(value) >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

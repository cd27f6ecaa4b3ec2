package lab

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

const reportVersion = 1

// Report is one scenario's results on one or more servers, and the form of its JSON.
type Report struct {
	Version int `json:"version"`
	// LabVersion is that of the program that made the report.
	LabVersion string `json:"lab_version"`
	// Varied is the option whose values the columns have.
	Varied    string     `json:"varied,omitempty"`
	Summaries []*Summary `json:"summaries"`
	Results   []*Result  `json:"results"`
}

// NewReport puts results side by side, and sums up those of the same column.
func NewReport(results ...*Result) Report {
	return Report{Version: reportVersion, LabVersion: version.Sluice(), Summaries: summarize(results), Results: results}
}

// Verdict is the worst of any run, other than the peer's. With no run, it is inconclusive.
func (r Report) Verdict() Verdict {
	if len(r.Results) == 0 {
		return Inconclusive
	}
	return worstOf(slices.DeleteFunc(slices.Clone(r.Results), func(r *Result) bool { return r.IsPeer }))
}

func (r Report) isRepeated() bool { return len(r.Results) > len(r.Summaries) }

// describeRuns counts those of each column. The last columns lack one if a round was interrupted.
func (r Report) describeRuns() string {
	most, least := r.Summaries[0].Runs, r.Summaries[len(r.Summaries)-1].Runs
	if least < most {
		return fmt.Sprintf("%d or %d runs", least, most)
	}
	return fmt.Sprintf("%d runs", most)
}

func (r Report) nameOf(result *Result) string {
	name := cmp.Or(result.name(r.Varied), result.Server)
	if r.isRepeated() {
		name += fmt.Sprint(", run ", result.Run)
	}
	return name
}

// setups says how the figures came about, with a line for each server's version and options.
func (r Report) setups() (lines []string) {
	if r.isRepeated() {
		lines = append(lines, fmt.Sprintf("Figures are medians of %s, unless they say otherwise.", r.describeRuns()))
	}
	if busy := slices.DeleteFunc(slices.Clone(r.Results), func(r *Result) bool { return 2*r.StalledMs <= r.DurationMs }); len(busy) > 0 {
		lines = append(lines, fmt.Sprintf("The machine was overloaded in %d of %d runs, which makes outages and latencies longer.", len(busy), len(r.Results)))
	}
	for _, result := range r.Results {
		var options []string
		for _, name := range slices.Sorted(maps.Keys(result.Options)) {
			if name != r.Varied {
				options = append(options, setting{name, result.Options[name]}.String())
			}
		}
		server, _, _ := strings.Cut(cmp.Or(result.Series, result.Server), ", ") // two builds may differ only in their paths
		if line := fmt.Sprintf("%s %s: %s", server, result.Version, strings.Join(options, ", ")); !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}

// notes says once what holds for all runs of a server, or of a column.
func (r Report) notes() (lines []string) {
	for _, summary := range r.Summaries {
		series := slices.DeleteFunc(slices.Clone(r.Results), func(other *Result) bool { return other.Series != summary.results[0].Series })
		for _, result := range summary.results {
			for _, note := range result.Notes() {
				lacks := func(other *Result) bool { return !slices.Contains(other.Notes(), note) }
				subject := r.nameOf(result)
				if !slices.ContainsFunc(series, lacks) {
					subject = summary.Series
				} else if !slices.ContainsFunc(summary.results, lacks) {
					subject = summary.name(r.Varied)
				}
				if line := subject + ": " + note; !slices.Contains(lines, line) {
					lines = append(lines, line)
				}
			}
			// The findings of the typical run are shown in full.
			for _, finding := range result.Findings {
				if !summary.typical().Findings.Has(finding.Kind) {
					lines = append(lines, fmt.Sprintf("%s: %s: %s", r.nameOf(result), Title(finding), finding.Text))
				}
			}
		}
	}
	return lines
}

// WriteText prints the figures as a table, and then the findings.
func (r Report) WriteText(out io.Writer) error {
	r.Summaries = summarize(r.Results) // those of a report that was read from JSON lack their runs
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	line := func(cells ...string) {
		for i, text := range cells {
			cells[i] = printable(text)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	servers, values := []string{r.Results[0].Scenario}, []string{r.Varied}
	for _, summary := range r.Summaries {
		servers, values = append(servers, summary.Series), append(values, cmp.Or(summary.Value, "–"))
	}
	line(servers...)
	if r.Varied != "" {
		line(values...)
	}
	for _, row := range r.rows() {
		cells := []string{row.Label}
		if row.IsSpread {
			cells[0] = "  " + row.Label
		}
		for _, cell := range row.Cells {
			cells = append(cells, cell.Text)
		}
		line(cells...)
	}
	line()
	for _, setup := range r.setups() {
		line(setup)
	}
	proved := map[string]history.Findings{} // by series; one proof of each kind is enough
	for _, summary := range r.Summaries {
		result := summary.typical()
		for _, finding := range result.Findings {
			line()
			line(fmt.Sprintf("%s: %s: %s", r.nameOf(result), Title(finding), finding.Text))
			if proved[summary.Series].Has(finding.Kind) {
				continue
			}
			proved[summary.Series] = append(proved[summary.Series], finding)
			for _, op := range finding.Proof {
				line(fmt.Sprintf("  %.3f-%.3f s", op.Sent.Seconds(), op.Answered.Seconds()), result.nodeName(op.Node), op.Command+" → "+op.Reply)
			}
		}
	}
	for _, note := range r.notes() {
		line()
		line(note)
	}
	for _, result := range r.Results {
		if result.Dir != "" {
			line()
			line(fmt.Sprintf("The logs and data of %s are in %s", r.nameOf(result), result.Dir))
		}
	}
	return table.Flush()
}

// Title is a finding's kind, and how often it was seen.
func Title(finding history.Finding) string {
	if finding.Cases > 1 {
		return fmt.Sprintf("%s (%d cases)", finding.Kind, finding.Cases)
	}
	return string(finding.Kind)
}

// printable keeps a server's or a client's words from steering a terminal, or the table.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			return ' '
		}
		return r
	}, text)
}

// Notes has what a reader must know besides the findings.
func (r *Result) Notes() (notes []string) {
	for _, warning := range r.Warnings {
		notes = append(notes, "warning: "+warning)
	}
	notes = append(notes, r.Remarks...)
	for _, problem := range r.Problems {
		if !slices.ContainsFunc(r.Findings, func(f history.Finding) bool { return f.Text == problem }) {
			notes = append(notes, problem)
		}
	}
	for _, event := range r.Events {
		if event.Skipped != "" && !slices.Contains(notes, event.Label()) {
			notes = append(notes, event.Label())
		}
	}
	if r.Undecided != "" {
		notes = append(notes, r.Undecided)
	}
	if r.Unchecked != "" {
		notes = append(notes, r.Unchecked)
	}
	if r.Extensions > 0 {
		notes = append(notes, fmt.Sprintf("the machine stalled for %.0f ms in all, so %d outages were given more time than their bound", r.StalledMs, r.Extensions))
	}
	return notes
}

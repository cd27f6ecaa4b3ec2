package lab

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

const reportVersion = 1

// Report is one scenario's results on one or more servers, and the form of its JSON.
type Report struct {
	Version int       `json:"version"`
	Results []*Result `json:"results"`
}

// NewReport puts results side by side.
func NewReport(results ...*Result) Report { return Report{reportVersion, results} }

// summaryLine is one finding, with a cell for each server.
type summaryLine struct {
	Label string
	Cells []summaryCell
}

type summaryCell struct {
	Text string
	Bad  bool
}

func (r Report) summary() []summaryLine {
	count := func(n int) summaryCell { return summaryCell{Text: strconv.Itoa(n)} }
	mustBeZero := func(n int) summaryCell { return summaryCell{strconv.Itoa(n), n > 0} }
	var lines []summaryLine
	add := func(label string, cell func(*Result) summaryCell) {
		line := summaryLine{Label: label}
		for _, result := range r.Results {
			line.Cells = append(line.Cells, cell(result))
		}
		lines = append(lines, line)
	}
	add("Acknowledged writes", func(r *Result) summaryCell { return count(r.Acknowledged) })
	add("Lost writes", func(r *Result) summaryCell { return mustBeZero(r.Lost) })
	add("Indeterminate writes", func(r *Result) summaryCell { return count(r.Indeterminate) })
	add("Refused but applied", func(r *Result) summaryCell { return mustBeZero(r.Revenant) })
	add("Reads", func(r *Result) summaryCell { return count(r.Reads) })
	add("Stale reads", func(r *Result) summaryCell { return mustBeZero(r.StaleReads) })
	add("Linearizable", (*Result).describeLinearizable)
	add("Longest write outage", func(r *Result) summaryCell { return summaryCell{Text: fmt.Sprintf("%.0f ms", r.OutageMs)} })
	add("Client errors", (*Result).describeErrors)
	add("Verdict", func(r *Result) summaryCell { return summaryCell{strings.ToUpper(string(r.Verdict)), r.Verdict != Pass} })
	return lines
}

func (r *Result) describeLinearizable() summaryCell {
	switch {
	case r.Linearizable == nil:
		return summaryCell{"undecided", true}
	case *r.Linearizable:
		return summaryCell{"yes", false}
	}
	return summaryCell{"no", true}
}

func (r *Result) describeErrors() summaryCell {
	if len(r.Errors) == 0 {
		return summaryCell{Text: "none"}
	}
	var counts []string
	for _, kind := range slices.Sorted(maps.Keys(r.Errors)) {
		counts = append(counts, fmt.Sprintf("%d %s", r.Errors[kind], kind))
	}
	return summaryCell{Text: strings.Join(counts, ", ")}
}

// WriteText prints the findings as a table.
func (r Report) WriteText(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, r.Results[0].Scenario)
	for _, result := range r.Results {
		fmt.Fprint(table, "\t", result.Server)
	}
	for _, line := range r.summary() {
		fmt.Fprint(table, "\n", line.Label)
		for _, cell := range line.Cells {
			fmt.Fprint(table, "\t", cell.Text)
		}
	}
	fmt.Fprintln(table)
	for _, result := range r.Results {
		for _, problem := range result.Problems {
			fmt.Fprintf(table, "\n%s: %s\n", result.Server, problem)
		}
		if result.Dir != "" {
			fmt.Fprintf(table, "\nThe logs and data of %s are in %s\n", result.Server, result.Dir)
		}
	}
	return table.Flush()
}

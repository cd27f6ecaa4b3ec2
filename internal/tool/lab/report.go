package lab

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/sluice/sluice/internal/tool/lab/history"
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
	if slices.ContainsFunc(r.Results, func(r *Result) bool { return r.Excused > 0 }) {
		add("Lost with every copy", func(r *Result) summaryCell { return count(r.Excused) })
	}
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
		for _, finding := range result.Findings {
			result.writeFinding(table, finding)
		}
		for _, note := range result.Notes() {
			fmt.Fprintf(table, "\n%s: %s\n", result.Server, printable(note))
		}
		if result.Dir != "" {
			fmt.Fprintf(table, "\nThe logs and data of %s are in %s\n", result.Server, result.Dir)
		}
	}
	return table.Flush()
}

func (r *Result) writeFinding(out io.Writer, finding history.Finding) {
	fmt.Fprintf(out, "\n%s: %s: %s\n", r.Server, Title(finding), printable(finding.Text))
	for _, op := range finding.Proof {
		fmt.Fprintf(out, "  %.3f-%.3f s\t%s\t%s → %s\n", op.Sent.Seconds(), op.Answered.Seconds(), r.nodeName(op.Node), printable(op.Command), printable(op.Reply))
	}
}

// Title is a finding's kind, and how often it was seen.
func Title(finding history.Finding) string {
	if finding.Cases > 1 {
		return fmt.Sprintf("%s (%d cases)", finding.Kind, finding.Cases)
	}
	return string(finding.Kind)
}

// printable keeps a server's words from steering a terminal, or the table.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}

// Notes has what a reader must know besides the findings.
func (r *Result) Notes() (notes []string) {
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

package lab

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Column says which runs of a study belong together.
type Column struct {
	// Series is the server, with the options that tell it from the other.
	Series string `json:"series,omitempty"`
	// Value is that of the varied option.
	Value  string `json:"value,omitempty"`
	IsPeer bool   `json:"is_peer,omitempty"`
}

func (c Column) name(varied string) string {
	if c.Value == "" {
		return c.Series
	}
	return c.Series + ", " + varied + " " + c.Value
}

// Summary sums up the runs of one column.
type Summary struct {
	Column
	Runs int `json:"runs"`
	// Verdict is the worst of any run.
	Verdict        Verdict `json:"verdict"`
	OutageMs       Spread  `json:"outage_ms"`
	ClientOutageMs *Spread `json:"client_outage_ms,omitempty"`

	results []*Result
}

// Spread is a figure over several runs.
type Spread struct {
	Median float64 `json:"median"`
	Least  float64 `json:"least"`
	Most   float64 `json:"most"`
}

func summarize(results []*Result) (summaries []*Summary) {
	for _, result := range results {
		column := result.Column
		column.Series = cmp.Or(column.Series, result.Server)
		i := slices.IndexFunc(summaries, func(s *Summary) bool { return s.Column == column })
		if i < 0 {
			i, summaries = len(summaries), append(summaries, &Summary{Column: column})
		}
		summaries[i].results = append(summaries[i].results, result)
	}
	for _, s := range summaries {
		s.Runs, s.Verdict = len(s.results), worstOf(s.results)
		s.OutageMs = spreadOf(s.results, func(r *Result) float64 { return r.OutageMs })
		if reporting := slices.DeleteFunc(slices.Clone(s.results), func(r *Result) bool { return r.Client == nil || len(r.Client.Lanes) == 0 }); len(reporting) > 0 {
			s.ClientOutageMs = new(spreadOf(reporting, func(r *Result) float64 { return r.Client.OutageMs }))
		}
	}
	return summaries
}

func worstOf(results []*Result) Verdict {
	for _, verdict := range []Verdict{Fail, Inconclusive} {
		if slices.ContainsFunc(results, func(r *Result) bool { return r.Verdict == verdict }) {
			return verdict
		}
	}
	return Pass
}

func spreadOf(results []*Result, figure func(*Result) float64) Spread {
	var values []float64
	for _, result := range results {
		values = append(values, figure(result))
	}
	slices.Sort(values)
	n := len(values)
	return Spread{(values[(n-1)/2] + values[n/2]) / 2, values[0], values[n-1]}
}

func (s *Summary) withItsVerdict() []*Result {
	return slices.DeleteFunc(slices.Clone(s.results), func(r *Result) bool { return r.Verdict != s.Verdict })
}

// typical is the run that a report shows in full: of those with the worst verdict, the one with the median outage.
func (s *Summary) typical() *Result {
	runs := s.withItsVerdict()
	slices.SortStableFunc(runs, func(a, b *Result) int { return cmp.Compare(a.OutageMs, b.OutageMs) })
	return runs[len(runs)/2]
}

// row is one figure of the table, with a cell for each column.
type row struct {
	Label string
	Cells []cell
	// IsSpread means that it belongs to the row above.
	IsSpread bool
}

type cell struct {
	Text string
	Bad  bool
}

type table struct {
	columns  []*Summary
	repeated bool // some column has several runs
	rows     []row
}

func (t *table) add(label string, describe func(*Summary) cell) {
	r := row{Label: label}
	for _, column := range t.columns {
		r.Cells = append(r.Cells, describe(column))
	}
	t.rows = append(t.rows, r)
}

func (t *table) addMedian(label, format string, figure func(*Result) float64) {
	t.add(label, func(s *Summary) cell { return cell{Text: fmt.Sprintf(format, spreadOf(s.results, figure).Median)} })
}

func (t *table) addCount(label string, count func(*Result) int) {
	t.addMedian(label, "%.0f", func(r *Result) float64 { return float64(count(r)) })
}

// addTotal is for what must never happen, which a median could hide.
func (t *table) addTotal(label string, isBad bool, count func(*Result) int) {
	if t.repeated {
		label += ", in all"
	}
	t.add(label, func(s *Summary) cell {
		total := 0
		for _, result := range s.results {
			total += count(result)
		}
		return cell{strconv.Itoa(total), isBad && total > 0}
	})
}

// addSpread adds a median, and under it the range of the runs. atLeast says whether a run's figure is only a lower bound.
func (t *table) addSpread(label, unit string, decimals int, spread func(*Summary) *Spread, atLeast func(*Result) bool) {
	t.add(label, func(s *Summary) cell {
		if spread(s) == nil {
			return cell{Text: "unknown"}
		}
		text := fmt.Sprintf("%.*f%s", decimals, spread(s).Median, unit)
		if atLeast != nil && slices.ContainsFunc(s.results, atLeast) {
			text = "≥ " + text
		}
		return cell{Text: text}
	})
	if !t.repeated {
		return
	}
	t.add("least to most", func(s *Summary) cell {
		if spread(s) == nil {
			return cell{}
		}
		return cell{Text: fmt.Sprintf("%.*f–%.*f", decimals, spread(s).Least, decimals, spread(s).Most)}
	})
	t.rows[len(t.rows)-1].IsSpread = true
}

func (r Report) rows() []row {
	t := table{columns: r.Summaries, repeated: r.isRepeated()}
	over := func(figure func(*Result) float64) func(*Summary) *Spread {
		return func(s *Summary) *Spread { return new(spreadOf(s.results, figure)) }
	}
	t.addSpread("Longest write outage", " ms", 0, func(s *Summary) *Spread { return &s.OutageMs }, func(r *Result) bool { return r.Unended })
	if r.Results[0].Client != nil {
		t.addSpread("Your client's outage", " ms", 0, func(s *Summary) *Spread { return s.ClientOutageMs }, func(r *Result) bool { return r.Client.Unended })
		t.addCount("Your client's successes", func(r *Result) int { return r.Client.Successes })
		t.addCount("Your client's failures", func(r *Result) int { return r.Client.Failures })
		t.add("Your client's end", func(s *Summary) cell {
			shown := s.results[max(0, slices.IndexFunc(s.results, func(r *Result) bool { return r.Client.Failed }))].Client
			return cell{shown.Exit, shown.Failed}
		})
	}
	t.add("Failovers", func(s *Summary) cell {
		count := spreadOf(s.results, func(r *Result) float64 { return float64(len(r.Failovers)) })
		if count.Least == count.Most {
			return cell{Text: fmt.Sprint(count.Median)}
		}
		return cell{Text: fmt.Sprintf("%v (%v–%v)", count.Median, count.Least, count.Most)}
	})
	t.addMedian("Latency, median", "%.2f ms", func(r *Result) float64 { return r.LatencyP50Ms })
	t.addSpread("Latency, 99th percentile", " ms", 1, over(func(r *Result) float64 { return r.LatencyP99Ms }), nil)
	t.addCount("Acknowledged writes", func(r *Result) int { return r.Acknowledged })
	t.addTotal("Lost writes", true, func(r *Result) int { return r.Lost })
	if slices.ContainsFunc(r.Results, func(r *Result) bool { return r.Excused > 0 }) {
		t.addTotal("Lost with every copy", false, func(r *Result) int { return r.Excused })
	}
	t.addCount("Indeterminate writes", func(r *Result) int { return r.Indeterminate })
	t.addTotal("Refused but applied", true, func(r *Result) int { return r.Revenant })
	t.addCount("Reads", func(r *Result) int { return r.Reads })
	t.addTotal("Stale reads", true, func(r *Result) int { return r.StaleReads })
	t.add("Linearizable", (*Summary).describeLinearizable)
	if len(r.Results) <= 2 && !t.repeated {
		t.add("Client errors", func(s *Summary) cell { return s.results[0].describeErrors() })
	} else {
		t.addCount("Client errors", (*Result).countErrors)
	}
	t.add("Verdict", (*Summary).describeVerdict)
	return t.rows
}

func (s *Summary) describeLinearizable() cell {
	switch {
	case slices.ContainsFunc(s.results, func(r *Result) bool { return r.Linearizable != nil && !*r.Linearizable }):
		return cell{"no", true}
	case slices.ContainsFunc(s.results, func(r *Result) bool { return r.Linearizable == nil }):
		return cell{"undecided", true}
	}
	return cell{"yes", false}
}

func (s *Summary) describeVerdict() cell {
	text := strings.ToUpper(string(s.Verdict))
	if count := len(s.withItsVerdict()); count < s.Runs {
		text += fmt.Sprintf(" in %d of %d", count, s.Runs)
	}
	return cell{text, s.Verdict != Pass}
}

func (r *Result) countErrors() (total int) {
	for _, count := range r.Errors {
		total += count
	}
	return total
}

func (r *Result) describeErrors() cell {
	if len(r.Errors) == 0 {
		return cell{Text: "none"}
	}
	var counts []string
	for _, kind := range slices.Sorted(maps.Keys(r.Errors)) {
		counts = append(counts, fmt.Sprintf("%d %s", r.Errors[kind], kind))
	}
	return cell{Text: strings.Join(counts, ", ")}
}

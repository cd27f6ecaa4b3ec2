package lab

import (
	"embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"time"
)

//go:embed page
var pageFiles embed.FS

// openFigures is how many time lines a page shows without a click.
const openFigures = 2

// WriteHTML writes the report as a page that needs no other file and no script.
func (r Report) WriteHTML(out io.Writer) error {
	page, err := template.New("report.html").Funcs(template.FuncMap{
		"seconds": func(ms float64) string { return fmt.Sprintf("%.2f s", ms/1000) },
		"instant": func(at time.Duration) string { return fmt.Sprintf("%.3f s", at.Seconds()) },
		"title":   Title,
		"number":  func(index int) int { return index + 1 },
	}).ParseFS(pageFiles, "page/*")
	if err != nil {
		return err
	}
	r.Summaries = summarize(r.Results) // as in WriteText
	var shown []*Result
	for _, summary := range r.Summaries {
		shown = append(shown, summary.typical())
	}
	var figures []figure
	common := scalesFor(shown)
	for _, result := range shown {
		figures = append(figures, newFigure(result, r.nameOf(result), common))
	}
	return page.Execute(out, struct {
		Report
		First                   *Result
		Heads                   []head
		Rows                    []row
		Chart                   *chart
		Figures                 []figure
		Repeated, Open, Damaged bool
		Notes, Setups           []string
	}{
		r, r.Results[0], r.heads(), r.rows(), r.chart(), figures,
		r.isRepeated(), len(figures) <= openFigures, slices.ContainsFunc(shown, func(r *Result) bool { return len(r.Findings) > 0 }), r.notes(), r.setups(),
	})
}

// head is a server's name over its columns.
type head struct {
	Series  string
	Columns int
}

func (r Report) heads() (heads []head) {
	for i, summary := range r.Summaries {
		if i == 0 || summary.Series != r.Summaries[i-1].Series {
			heads = append(heads, head{Series: summary.Series})
		}
		heads[len(heads)-1].Columns++
	}
	return heads
}

type axisTick struct {
	At    float64
	Label string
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

// describeMs keeps milliseconds for as long as they matter.
func describeMs(ms float64) string {
	if ms < 10_000 {
		return fmt.Sprintf("%.0f ms", ms)
	}
	return fmt.Sprintf("%.1f s", ms/1000)
}

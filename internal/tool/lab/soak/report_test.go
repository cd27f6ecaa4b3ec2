package soak

import (
	"strings"
	"testing"
)

func TestGrowthIsToldFromWarmUpAndSpikes(t *testing.T) {
	for name, test := range map[string]struct {
		rounds  int
		change  func(r *Reading, round int64)
		trends  int
		problem string
	}{
		"too short":        {MinRounds - 1, func(r *Reading, round int64) { r.Goroutines += 100 * round }, 0, ""},
		"a warm-up":        {40, func(r *Reading, round int64) { r.Goroutines += 100 * min(round, 9) }, 3, ""},
		"a late spike":     {40, func(r *Reading, round int64) { r.ResidentBytes += round / 39 << 30 }, 3, ""},
		"more data":        {40, func(r *Reading, round int64) { r.DatasetBytes = round << 22; r.ResidentBytes += round << 22 }, 3, ""},
		"no /proc":         {40, func(r *Reading, _ int64) { r.Descriptors = 0 }, 2, ""},
		"a goroutine leak": {40, func(r *Reading, round int64) { r.Goroutines += 2 * round }, 3, "Goroutines grew from 430 to 470"},
		"a file leak":      {40, func(r *Reading, round int64) { r.Descriptors += round }, 3, "File descriptors grew"},
		"a memory leak":    {40, func(r *Reading, round int64) { r.ResidentBytes += round << 20 }, 3, "Resident KB beyond the data grew"},
	} {
		var report Report
		for round := range int64(test.rounds) {
			reading := Reading{ResidentBytes: 100 << 20, Goroutines: 400, Descriptors: 200}
			test.change(&reading, round)
			report.Readings = append(report.Readings, reading)
		}
		report.judgeGrowth()
		if got := strings.Join(report.Problems, "; "); len(report.Trends) != test.trends || !strings.HasPrefix(got, test.problem) || (got == "") != (test.problem == "") {
			t.Errorf("%s: trends %v, problems %q", name, report.Trends, got)
		}
	}
}

package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
)

// Load reads reports that were saved as JSON and joins them, so that groups
// measured apart can share a table and a chart. Of two results for one row, the
// later counts.
func Load(paths []string) (*Report, error) {
	var joined *Report
	for _, path := range paths {
		report, err := loadOne(path)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", path, err)
		case joined == nil:
			joined = report
			continue
		case report.Scale != joined.Scale || report.Server != joined.Server || report.Peer != joined.Peer || report.Machine != joined.Machine ||
			!slices.Equal(report.Options, joined.Options):
			return nil, fmt.Errorf("%s differs from %s in its scale, server, options, peer or machine", path, paths[0])
		}
		joined.Runs = min(joined.Runs, report.Runs)
		for _, result := range report.Results {
			if i := slices.IndexFunc(joined.Results, func(old *Result) bool { return old.ID == result.ID }); i >= 0 {
				joined.Results[i] = result
			} else {
				joined.Results = append(joined.Results, result)
			}
		}
	}
	return joined, nil
}

func loadOne(path string) (*Report, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	report := &Report{}
	if err := json.Unmarshal(text, report); err != nil {
		return nil, err
	}
	if report.Version != reportVersion || slices.Contains(report.Results, nil) {
		return nil, fmt.Errorf("not a benchmark report of version %d", reportVersion)
	}
	return report, nil
}

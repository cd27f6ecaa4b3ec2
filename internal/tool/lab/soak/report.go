package soak

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

const (
	reportVersion = 1
	// MinRounds gives each quarter of a run enough readings for a median.
	MinRounds = 12
)

// Report is the outcome of a soak, which passed if it has trends and no problems.
type Report struct {
	Version  int       `json:"version"`
	Seed     uint64    `json:"seed"`
	Commands int64     `json:"commands"`
	Readings []Reading `json:"readings"` // one for each round that ended with equal digests
	Trends   []Trend   `json:"trends"`   // none if the run was too short
	Problems []string  `json:"problems,omitempty"`
	Dir      string    `json:"dir,omitempty"` // of the nodes' files, if kept
}

// Reading is the sum over all nodes, at rest.
type Reading struct {
	AtSeconds     int64 `json:"at_seconds"`
	DatasetBytes  int64 `json:"dataset_bytes"`
	ResidentBytes int64 `json:"resident_bytes"`
	Goroutines    int64 `json:"goroutines"`
	Descriptors   int64 `json:"descriptors"` // 0 where the system does not tell
	// These are the resyncs that the running processes have served.
	FullSyncs    int64 `json:"full_syncs"`
	PartialSyncs int64 `json:"partial_syncs"`
}

func (r Reading) String() string {
	return fmt.Sprintf("%5ds  digests equal; data %d KB, resident %d KB, %d goroutines, %d descriptors, %d full and %d partial resyncs",
		r.AtSeconds, r.DatasetBytes>>10, r.ResidentBytes>>10, r.Goroutines, r.Descriptors, r.FullSyncs, r.PartialSyncs)
}

// Trend compares the medians of the second and the last quarter of a run. In the
// first, the data and the pools of connections are still filling.
type Trend struct {
	Name    string `json:"name"`
	Early   int64  `json:"early"`
	Late    int64  `json:"late"`
	Allowed int64  `json:"allowed"` // the most that Late may be
}

var resources = []struct {
	name           string
	of             func(Reading) int64
	allowedPercent int64
}{
	{"Resident KB beyond the data", func(r Reading) int64 { return (r.ResidentBytes - r.DatasetBytes) >> 10 }, 10},
	{"Goroutines", func(r Reading) int64 { return r.Goroutines }, 5},
	{"File descriptors", func(r Reading) int64 { return r.Descriptors }, 5},
}

func (r *Report) note(format string, args ...any) {
	r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
}

func (r *Report) judgeGrowth() {
	if len(r.Readings) < MinRounds {
		return
	}
	quarter := len(r.Readings) / 4
	for _, resource := range resources {
		early, late := median(r.Readings[quarter:2*quarter], resource.of), median(r.Readings[len(r.Readings)-quarter:], resource.of)
		if early == 0 {
			continue // it was not measured
		}
		trend := Trend{resource.name, early, late, early + early*resource.allowedPercent/100}
		if r.Trends = append(r.Trends, trend); late > trend.Allowed {
			r.note("%s grew from %d to %d", resource.name, early, late)
		}
	}
}

func median(readings []Reading, of func(Reading) int64) int64 {
	values := make([]int64, len(readings))
	for i, reading := range readings {
		values[i] = of(reading)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// WriteText prints the findings.
func (r *Report) WriteText(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "Rounds that ended with equal digests: %d\nCommands: %d\n", len(r.Readings), r.Commands)
	if len(r.Trends) > 0 {
		fmt.Fprintln(table, "\nAll nodes\tSecond quarter\tLast quarter\tAllowed")
	}
	for _, trend := range r.Trends {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\n", trend.Name, trend.Early, trend.Late, trend.Allowed)
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(table, "\nFAIL: %s\n", problem)
	}
	if len(r.Problems) == 0 && len(r.Trends) > 0 {
		fmt.Fprintln(table, "\nPASS")
	}
	if r.Dir != "" {
		fmt.Fprintf(table, "\nThe nodes' logs and data are in %s\n", r.Dir)
	}
	return table.Flush()
}

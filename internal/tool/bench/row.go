package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Unit is what a row's figures count.
type Unit string

// The units of rows. More is better only for requests a second, and for the percentage of hits.
const (
	milliseconds Unit = "ms"
	perSecond    Unit = "/s"
	bytesEach    Unit = "B"
	megabytes    Unit = "MB"
	percent      Unit = "%"
	writes       Unit = "writes"

	kilobytesPerSecond Unit = "KB/s"
	cpuMicroseconds    Unit = "µs"
)

// Row is one thing measured. Sizes in titles are those at scale 1.
type Row struct {
	ID     string `json:"id"`
	Group  string `json:"group"`
	Title  string `json:"title"`
	Unit   Unit   `json:"unit"`
	Target Target `json:"target,omitzero"`
	// MetUnder is a figure below which the target counts as met, whatever the ratio.
	MetUnder float64 `json:"met_under,omitempty"`
	// CPUTarget, if set, is the judge instead: the most processor time for a unit, as a ratio.
	CPUTarget float64 `json:"cpu_target,omitempty"`
	// Tunable says that Redis has options that help here: see tunedArgs.
	Tunable bool `json:"-"`
}

func timeRow(id, group, title string, ratio float64) Row {
	return Row{ID: id, Group: group, Title: title, Unit: milliseconds, Target: Target{ratioAtMost, ratio}}
}

// isNamed takes the row's group, its id, or the part of that before a slash.
func (r Row) isNamed(name string) bool {
	return name == r.ID || name == r.Group || strings.HasPrefix(r.ID, name+"/")
}

func (r Row) tunable() Row {
	r.Tunable = true
	return r
}

// Bound says how a target's value limits a result.
type Bound string

// The kinds of target.
const (
	ratioAtMost  Bound = "ratio at most"
	ratioAtLeast Bound = "ratio at least"
	valueAtMost  Bound = "value at most"
)

// Target is what Sluice aims for on a row. The zero value is no target.
type Target struct {
	Bound Bound   `json:"bound"`
	Value float64 `json:"value"`
}

func (t Target) describe(unit Unit) string {
	switch {
	case t.Bound == ratioAtMost && t.Value <= 1.0/3:
		return fmt.Sprintf("<= 1/%.0f", math.Round(1/t.Value))
	case t.Bound == ratioAtMost:
		return fmt.Sprintf("<= %g", t.Value)
	case t.Bound == ratioAtLeast:
		return fmt.Sprintf(">= %g", t.Value)
	case t.Bound == valueAtMost && t.Value == 0:
		return "none"
	case t.Bound == valueAtMost:
		return "<= " + formatValue(t.Value, unit)
	}
	return "-"
}

// workload measures its rows on data that it loads once.
type workload struct {
	rows []Row
	run  func(*trial) error
}

func stallWorkloads() []workload {
	return slices.Concat(bigKeyWorkloads(), streamAndStringWorkloads(), bigWriteWorkloads())
}

func workloads() []workload {
	return slices.Concat(throughputWorkloads(), applicationWorkloads(), hitRateWorkloads(), stallWorkloads(), clusterStallWorkloads(), memoryWorkloads(),
		smallItemWorkloads(), idleWorkloads(), persistenceWorkloads(), migrationWorkloads(), failoverWorkloads(), gossipWorkloads(),
		familyWorkloads())
}

// Rows lists all rows in the order in which they run.
func Rows() []Row {
	var rows []Row
	for _, w := range workloads() {
		rows = append(rows, w.rows...)
	}
	return rows
}

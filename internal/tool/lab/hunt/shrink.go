package hunt

import "slices"

// shrink takes parts away from a plan for as long as it still fails. A run takes
// seconds and may miss a fault by chance, so it tries each part once.
func shrink(p plan, fails func(plan) bool) plan {
	try := func(change func(*plan)) bool {
		smaller := p
		change(&smaller)
		if smaller.steps = tidy(smaller.steps); len(smaller.steps) == 0 || !fails(smaller) {
			return false
		}
		p = smaller
		return true
	}

	// A fault goes together with the pauses after it. Going backwards keeps the earlier ones in their places.
	for fault := len(p.faults()) - 1; fault >= 0; fault-- {
		from := p.faultPlaces()[fault]
		to := from + 1
		for to < len(p.steps) && isPause(p.steps[to]) {
			to++
		}
		if to == len(p.steps) {
			to = from + 1 // the last pauses let the other faults show
		}
		try(func(p *plan) { p.steps = without(p.steps, from, to) })
	}

	if len(p.workloads) > 0 && !try(func(p *plan) { p.workloads = nil }) {
		for i := len(p.workloads) - 1; i >= 0 && len(p.workloads) > 1; i-- {
			try(func(p *plan) { p.workloads = without(p.workloads, i, i+1) })
		}
	}
	if len(p.options) < 2 || !try(func(p *plan) { p.options = nil }) {
		for i := len(p.options) - 1; i >= 0; i-- {
			try(func(p *plan) { p.options = without(p.options, i, i+1) })
		}
	}
	return p
}

// tidy drops the steps that can have no effect: a repair before any fault that it undoes, and a second recover in a row.
func tidy(steps []string) (kept []string) {
	for _, step := range steps {
		faults, isRepair := undoneBy[verbOf(step)]
		if !isRepair || slices.ContainsFunc(kept, func(earlier string) bool { return slices.Contains(faults, verbOf(earlier)) }) {
			kept = append(kept, step)
		}
	}
	return slices.CompactFunc(kept, func(a, b string) bool { return a == "recover" && b == "recover" })
}

func without(lines []string, from, to int) []string { return slices.Concat(lines[:from], lines[to:]) }

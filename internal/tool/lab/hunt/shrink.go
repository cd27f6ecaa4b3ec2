package hunt

import "slices"

// shrink takes parts away from a plan for as long as it still fails. A run takes
// seconds and may miss a fault by chance, so it tries each part once, the big ones first.
func shrink(p plan, fails func(plan) bool) plan {
	try := func(change func(*plan)) bool {
		smaller := p
		change(&smaller)
		if len(smaller.steps) == 0 || !fails(smaller) {
			return false
		}
		p = smaller
		return true
	}
	dropSteps := func(from, to int) bool {
		return try(func(p *plan) { p.steps = without(p.steps, from, to) })
	}

	// A fault goes together with the pauses after it.
	starts := p.actStarts()
	if half := len(starts) / 2; half > 1 {
		dropSteps(starts[0], starts[half])
	}
	for _, from := range slices.Backward(p.actStarts()) {
		to := from + 1
		for to < len(p.steps) && isPause(p.steps[to]) {
			to++
		}
		if to == len(p.steps) && to > from+1 {
			to-- // the last pause lets the last fault show
		}
		dropSteps(from, to)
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

// actStarts returns the places of the steps that are not pauses.
func (p plan) actStarts() (places []int) {
	for i, step := range p.steps {
		if !isPause(step) {
			places = append(places, i)
		}
	}
	return places
}

func without(lines []string, from, to int) []string { return slices.Concat(lines[:from], lines[to:]) }

package hunt

import (
	"slices"
	"strings"
)

// plan is a scenario in parts that can be taken away.
type plan struct {
	fixed     []string // settings that stay
	options   []string
	workloads []string
	steps     []string
}

// text writes the plan as a scenario file.
func (p plan) text(about string) string {
	lines := slices.Concat([]string{"version 1", "about " + about}, p.fixed)
	if slices.ContainsFunc(p.steps, func(step string) bool { return slices.Contains([]string{"isolate", "mute", "deafen"}, verbOf(step)) }) {
		lines = append(lines, "network relay") // which needs no root
	}
	for _, option := range p.options {
		lines = append(lines, "option "+option)
	}
	lines = append(lines, "workload "+strings.Join(append([]string{"keys"}, p.workloads...), " "), "")
	return strings.Join(append(lines, p.steps...), "\n") + "\n"
}

func verbOf(step string) string {
	verb, _, _ := strings.Cut(step, " ")
	return verb
}

// isPause reports whether a step only lets time pass.
func isPause(step string) bool {
	return slices.Contains([]string{"wait", "await", "recover", "settle"}, verbOf(step))
}

// undoneBy has the faults that each repair ends.
var undoneBy = map[string][]string{
	"start":  {"kill", "stop", "wipe", "roll-back", "power-cut"},
	"thaw":   {"freeze"},
	"heal":   {"isolate", "mute", "deafen", "cut", "slow-link"},
	"mend":   {"fill-disk", "fail-disk", "fail-syncs", "slow-disk"},
	"relax":  {"squeeze"},
	"resume": {"idle"},
}

// faultPlaces returns the places of the steps that are neither pauses nor repairs.
func (p plan) faultPlaces() (places []int) {
	for i, step := range p.steps {
		if !isPause(step) && undoneBy[verbOf(step)] == nil {
			places = append(places, i)
		}
	}
	return places
}

// faults returns the verbs of those steps.
func (p plan) faults() (verbs []string) {
	for _, i := range p.faultPlaces() {
		verbs = append(verbs, verbOf(p.steps[i]))
	}
	return verbs
}

// includes reports whether the plan has the options of a smaller one, and its faults in the same order.
func (p plan) includes(smaller plan) bool {
	wanted := smaller.faults()
	for _, verb := range p.faults() {
		if len(wanted) > 0 && verb == wanted[0] {
			wanted = wanted[1:]
		}
	}
	return len(wanted) == 0 && !slices.ContainsFunc(smaller.options, func(option string) bool { return !slices.Contains(p.options, option) })
}

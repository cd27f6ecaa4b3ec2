package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/local"
)

// act is a step that is being performed.
type act struct {
	step
	subjects []int   // the nodes of all its selectors
	ends     [][]int // those of each
	event    int     // its place among the result's events, or -1 until it is marked
}

// skipped is the error of a step that does not apply to the cluster as it is.
type skipped struct {
	reason string
	// unstaged means that it could never run here.
	unstaged bool
}

func (s skipped) Error() string { return s.reason }

func skip(format string, args ...any) error { return skipped{reason: fmt.Sprintf(format, args...)} }

// refused is the error of an operator's act that the cluster did not carry out. That is its right.
type refused struct{ error }

func (e *experiment) perform(ctx context.Context, s step) error {
	grammar := verbs[s.verb]
	a := &act{step: s, event: -1}
	waiting := e.afterNext
	err := e.prepareAct(ctx, a, grammar)
	if err == nil {
		err = grammar.perform(e, ctx, a)
	}
	if grammar.effect != watches {
		for _, release := range waiting {
			release()
		}
		e.afterNext = e.afterNext[len(waiting):]
		if a.event >= 0 {
			e.update(func() { e.calmFrom = e.elapsed() })
		}
	}
	if e.noteOutcome(a, err) {
		err = nil
	}
	if err != nil {
		return fmt.Errorf("%v: %w", s, err)
	}
	return ctx.Err()
}

func (e *experiment) prepareAct(ctx context.Context, a *act, grammar grammar) error {
	needs := grammar.needs
	if a.verb.cutsLinks() && e.scenario.usesRelay() {
		needs = Relay
	}
	if lack := e.lacks[needs]; lack != nil {
		return skipped{fmt.Sprintf("it needs %s: %v", needs, lack), true}
	}
	for _, selector := range a.nodes {
		nodes := e.resolve(ctx, selector)
		a.ends, a.subjects = append(a.ends, nodes), append(a.subjects, nodes...)
		if len(nodes) == 0 {
			return skip("no node is %v", selector)
		}
	}
	slices.Sort(a.subjects)
	a.subjects = slices.Compact(a.subjects)
	if len(a.ends) > 0 && grammar.arguments[0] == twoEnds {
		e.lastNamed = a.ends[0]
	} else if len(a.ends) > 0 {
		e.lastNamed = a.subjects
	}
	if len(a.nodes) == 0 && slices.Contains(grammar.arguments, anyNodes) {
		a.subjects = e.present()
	}
	return nil
}

// noteOutcome reports whether an error is only an outcome of the step.
func (e *experiment) noteOutcome(a *act, err error) bool {
	skipping, isSkipped := errors.AsType[skipped](err)
	refusal, isRefused := errors.AsType[refused](err)
	if !isSkipped && !isRefused {
		return false
	}
	e.update(func() {
		if a.event < 0 {
			a.event = e.addEventLocked(Event{Step: a.String()})
		}
		event := &e.result.Events[a.event]
		if isSkipped {
			event.Skipped, event.Unstaged = skipping.reason, skipping.unstaged
		} else {
			event.Refused = strings.ReplaceAll(refusal.Error(), "\n", "; ")
		}
		fmt.Fprintf(e.options.Progress, "%7.2fs  %s\n", e.elapsed().Seconds(), printable(event.Label()))
	})
	return true
}

// mark records that a step happens now.
func (e *experiment) mark(a *act, detail string) {
	effect := verbs[a.verb].effect
	e.update(func() {
		if effect != watches {
			e.changedAt = e.elapsed()
			e.calmFrom = e.changedAt
		}
		event := Event{Step: a.String(), Detail: detail, Repair: effect == mends, Moment: effect == watches}
		a.event = e.addEventLocked(event)
		fmt.Fprintf(e.options.Progress, "%7.2fs  %s\n", e.elapsed().Seconds(), printable(event.Label()))
	})
}

func (e *experiment) addEventLocked(event Event) int {
	event.AtMs = toMs(e.elapsed())
	e.result.Events = append(e.result.Events, event)
	return len(e.result.Events) - 1
}

// markOn narrows a step to the nodes to which it applies, and marks it if there are any.
func (e *experiment) markOn(a *act, applies func(*nodeState) bool) bool {
	e.update(func() {
		a.subjects = slices.DeleteFunc(slices.Clone(a.subjects), func(node int) bool { return !applies(e.nodes[node]) })
	})
	if len(a.subjects) > 0 {
		e.mark(a, e.describeNodes(a.subjects))
	}
	return len(a.subjects) > 0
}

func always(*nodeState) bool { return true }

func (n *nodeState) runs() bool { return !n.down }

func (n *nodeState) answers() bool { return !n.down && !n.frozen }

func (e *experiment) describeNodes(nodes []int) string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = e.result.nodeName(node)
	}
	return strings.Join(names, ", ")
}

func (e *experiment) wait(ctx context.Context, a *act) error {
	tick.Sleep(ctx, a.duration+time.Duration(a.timeouts*float64(e.nodeTimeout())))
	return nil
}

func (e *experiment) settle(ctx context.Context, _ *act) error {
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	if err := e.cluster.WaitReady(ctx); err != nil {
		return notRecovered{err}
	}
	e.refreshSamples(ctx)
	return nil
}

// awaitFailover waits until a shard is led by a node that no fault has struck.
func (e *experiment) awaitFailover(ctx context.Context, a *act) error {
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	err := local.Poll(ctx, func() error {
		primaries := e.resolve(ctx, selector{aPrimary, a.number})
		if len(primaries) == 0 {
			return fmt.Errorf("shard %d has no primary", a.number)
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		node := primaries[0]
		betterLinked := func(other int) bool { return e.nodes[other].answers() && e.cutsAtLocked(other) < e.cutsAtLocked(node) }
		if !e.nodes[node].answers() || slices.ContainsFunc(e.present(), betterLinked) {
			return fmt.Errorf("%s still leads shard %d", e.result.nodeName(node), a.number)
		}
		return nil
	})
	if err != nil {
		return notRecovered{err}
	}
	return nil
}

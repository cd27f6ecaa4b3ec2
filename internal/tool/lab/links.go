package lab

import (
	"context"
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/promise"
)

// partition cuts the links between the step's nodes, as one side, and all the others.
func (e *experiment) partition(_ context.Context, a *act) error {
	if !slices.ContainsFunc(e.present(), func(node int) bool { return !slices.Contains(a.subjects, node) }) {
		return skip("no node is on the other side")
	}
	e.markOn(a, always)
	var links []promise.Link
	for other := range e.nodes {
		if slices.Contains(a.subjects, other) {
			continue
		}
		for _, node := range a.subjects {
			if a.verb != deafen {
				links = append(links, promise.Link{From: node, To: other})
			}
			if a.verb != mute {
				links = append(links, promise.Link{From: other, To: node})
			}
		}
	}
	return e.harmLinks(links, func(link promise.Link) { e.links.cut[link] = true })
}

func (e *experiment) cutLinks(_ context.Context, a *act) error {
	return e.harmLinksOf(a, func(link promise.Link) { e.links.cut[link] = true })
}

func (e *experiment) slowLinks(_ context.Context, a *act) error {
	return e.harmLinksOf(a, func(link promise.Link) { e.links.delay[link] = a.duration })
}

func (e *experiment) resetLinks(_ context.Context, a *act) error {
	return e.harmLinksOf(a, func(link promise.Link) { e.processes.relay.Reset(link.From, link.To) })
}

// harmLinksOf takes both directions between the two ends of a step.
func (e *experiment) harmLinksOf(a *act, harm func(promise.Link)) error {
	var links []promise.Link
	for _, one := range a.ends[0] {
		for _, other := range a.ends[1] {
			if one != other {
				links = append(links, promise.Link{From: one, To: other}, promise.Link{From: other, To: one})
			}
		}
	}
	if len(links) == 0 {
		return skip("both ends are %s", e.describeNodes(a.subjects))
	}
	e.mark(a, e.describeNodes(a.ends[0])+" with "+e.describeNodes(a.ends[1]))
	return e.harmLinks(links, harm)
}

func (e *experiment) harmLinks(links []promise.Link, harm func(promise.Link)) error {
	var ends []int
	for _, link := range links {
		ends = append(ends, link.From, link.To)
	}
	e.impair(ends, func(*nodeState) {})
	e.update(func() {
		for _, link := range links {
			harm(link)
		}
	})
	return e.testbed.impair(e.links)
}

func (e *experiment) heal(_ context.Context, a *act) error {
	if len(e.links.cut)+len(e.links.delay) == 0 {
		return nil
	}
	e.mark(a, "")
	e.update(func() {
		clear(e.links.cut)
		clear(e.links.delay)
	})
	return e.testbed.impair(e.links)
}

func (e *experiment) cutsAtLocked(node int) (count int) {
	for link := range e.links.cut {
		if link.From == node || link.To == node {
			count++
		}
	}
	return count
}

func (e *experiment) hasBadLinkLocked(node int) bool {
	for link := range e.links.delay {
		if link.From == node || link.To == node {
			return true
		}
	}
	return e.cutsAtLocked(node) > 0
}

package workload

import (
	"context"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// A big key is made of these. Each has a number first.
const (
	elementBytes = 1000
	// builtElements makes a key big enough to be moved, and to be logged, in pieces.
	builtElements = 2100
	// maxBuilt and maxGrowths bound what one slot holds.
	maxBuilt   = 2
	maxGrowths = 1000
	// growthBytes is the size of what the growing key gains at once.
	growthBytes = 10_000
	// buildOdds keeps the builder from using much of the processor.
	buildOdds = 40
)

// big makes big keys in one command, which must be whole or absent, and has another that keeps growing.
var big = workload{
	name:    "big",
	clients: []clientKind{{patientTimeout, buildOrDemolish}, {ordinaryTimeout, grow}},
	audit:   auditBig,
	check:   checkBig,
}

func buildOrDemolish(s *session) {
	switch {
	case len(s.made) > 0 && s.random.IntN(buildOdds) > 0:
	case len(s.made) < maxBuilt:
		if op := s.build(BigForm(s.random.IntN(int(BigTransaction))), builtElements); op.MayHaveRun() {
			s.made = append(s.made, op)
		}
	default:
		if op, _ := s.do(history.Demolish, s.made[0].Value, "DEL", s.keyOf("big", s.made[0].Value)); op.MayHaveRun() {
			s.made = s.made[1:]
		}
	}
}

// build notes in Seen what the audit must find, and the form.
func (s *session) build(form BigForm, elements int) *history.Op {
	value := s.newValue()
	commands, measure := form.commands(s.keyOf("big", value), text(value)+padding(elementBytes), elements)
	op, _ := s.doAll(history.Build, value, commands...)
	op.Seen = [][]int64{{measure, int64(form)}}
	return op
}

// BeginBigWrite starts one write of about so many bytes.
func (l *Load) BeginBigWrite(ctx context.Context, form BigForm, slot int, bytes int64) {
	l.once(l.newSession(ctx, &big, slot, l.router(patientTimeout)), func(s *session) {
		for range l.options.Addrs { // a refusal may only mean that a node is down
			if s.build(form, int(bytes/elementBytes)+1).MayHaveRun() {
				return
			}
		}
	})
}

func grow(s *session) {
	if len(s.made) >= maxGrowths {
		return
	}
	value := s.newValue()
	if op, _ := s.do(history.Grow, value, "RPUSH", s.key("growing"), text(value)+padding(growthBytes)); op.MayHaveRun() {
		s.made = append(s.made, op)
	}
}

// auditBig measures each built key, and last the growing one.
func auditBig(s *session, earlier []*history.Op) error {
	for _, build := range withAction(earlier, history.Build) {
		op, _, err := s.insist(history.Audit, []string{BigForm(build.Seen[0][1]).measuredBy(), s.keyOf("big", build.Value)})
		if err != nil {
			return err
		}
		op.Value = build.Value
	}
	return s.auditLists(wholeList(s.key("growing")))
}

func checkBig(c *checker) {
	builds, removals := byValue(c.of(history.Build)), byValue(c.of(history.Demolish))
	for _, audit := range c.of(history.Audit) {
		build := builds[audit.Value]
		switch {
		case build == nil:
			c.expectEachOnce(c.of(history.Grow), audit, audit.Seen[0])
			c.expectOrder(c.of(history.Grow), audit, audit.Seen[0])
		case audit.Number != 0 && audit.Number != build.Seen[0][0]:
			c.report(history.NotWhole, "A big key that one command made has another size.", build, audit)
		default:
			c.expectUnlessRemoved(build, removals[build.Value], audit, int(min(audit.Number, 1)))
		}
	}
}

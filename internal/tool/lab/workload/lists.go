package workload

import (
	"context"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// lists appends to a list that the clients share.
var lists = workload{
	name:    "lists",
	clients: []clientKind{{ordinaryTimeout, appendOnce}, {patientTimeout, appendOnce}},
	audit:   func(s *session, _ []*history.Op) error { return s.auditLists(wholeList(s.key("list"))) },
	check:   checkList,
}

func appendOnce(s *session) {
	value := s.newValue()
	s.do(history.Append, value, "RPUSH", s.key("list"), text(value))
}

func checkList(c *checker) {
	appends := c.of(history.Append)
	if audit := c.lastAudit(); audit != nil {
		c.expectEachOnce(appends, audit, audit.Seen[0])
		c.expectOrder(appends, audit, audit.Seen[0])
		c.expectPlaces(appends, audit)
	}
	c.expectCounts(appends)
}

// expectPlaces checks that each element is where its append said that it was.
func (c *checker) expectPlaces(appends []*history.Op, audit *history.Op) {
	if slices.ContainsFunc(appends, func(op *history.Op) bool { return op.Lost }) {
		return // that is the finding, or its excuse
	}
	byValue := byValue(appends)
	for i, value := range audit.Seen[0] {
		if op := byValue[value]; op != nil && op.IsDone() && op.Number != int64(i+1) {
			c.report(history.OutOfOrder, "An element of a list is not at the place that its append was told.", op, showing(audit, "%d is element %d", value, i+1))
			return
		}
	}
}

// spin keeps a script running for ARGV[1] milliseconds.
const spin = `local function now() local t = redis.call('TIME') return t[1] * 1000 + t[2] / 1000 end
local stop = now() + ARGV[1]
while now() < stop do for i = 1, 1e4 do end end `

// BeginScript starts a script that holds one of the ScriptSlots on a node for a time.
// On a primary it first appends to the slot's list, and on a replica it only reads.
func (l *Load) BeginScript(ctx context.Context, node int, isPrimary bool, slot int, duration time.Duration) {
	pinned := loadgen.NewPinned(l.options.Dialer, l.options.Addrs[node], duration+patientTimeout)
	l.once(l.newSession(ctx, &lists, slot, pinned), func(s *session) {
		list, milliseconds := s.key("list"), text(duration.Milliseconds())
		if isPrimary {
			value := s.newValue()
			s.do(history.Append, value, "EVAL", "local n = redis.call('RPUSH', KEYS[1], ARGV[2]) "+spin+"return n", "1", list, milliseconds, text(value))
			return
		}
		s.do(history.Other, 0, "READONLY")
		s.do(history.Other, 0, "EVAL_RO", spin, "1", list, milliseconds)
	})
}

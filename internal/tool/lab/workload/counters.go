package workload

import "github.com/sluice/sluice/internal/tool/lab/history"

// counters increments a number, directly and from a script. As those of job queues do,
// the script declares one key and uses another of the same slot.
var counters = workload{
	name:    "counters",
	clients: []clientKind{{ordinaryTimeout, incrementOnce}, {ordinaryTimeout, incrementInScript}},
	audit:   auditCounter,
	check:   func(c *checker) { c.expectCounts(c.of(history.Increment), c.of(history.Audit)...) },
}

func incrementOnce(s *session) { s.do(history.Increment, 0, "INCR", s.key("counter")) }

func incrementInScript(s *session) {
	if len(s.made) > 0 {
		s.do(history.Increment, 0, "EVAL", "return redis.call('INCR', ARGV[1])", "1", s.key("declared"), s.key("counter"))
	} else if op, _ := s.do(history.Other, 0, "SET", s.key("declared"), "1"); op.IsDone() {
		s.made = append(s.made, op)
	}
}

func auditCounter(s *session, _ []*history.Op) error {
	op, reply, err := s.insist(history.Audit, []string{"GET", s.key("counter")})
	op.Number = valueIn(reply)
	return err
}

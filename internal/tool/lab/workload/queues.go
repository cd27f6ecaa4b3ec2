package workload

import (
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// blockSeconds is how long a consumer waits for a job.
const blockSeconds = "0.2"

// queues has consumers that block until they can move a job to a list of those taken.
// Its audit sees the jobs that were taken, and then those that wait.
var queues = workload{
	name:    "queues",
	clients: []clientKind{{ordinaryTimeout, enqueue}, {ordinaryTimeout, dequeue}, {patientTimeout, dequeue}},
	audit: func(s *session, _ []*history.Op) error {
		return s.auditLists(wholeList(s.key("taken")), wholeList(s.key("queue")))
	},
	check: checkQueue,
}

func enqueue(s *session) {
	value := s.newValue()
	s.do(history.Enqueue, value, "RPUSH", s.key("queue"), text(value))
}

func dequeue(s *session) {
	if op, reply := s.do(history.Dequeue, 0, "BLMOVE", s.key("queue"), s.key("taken"), "LEFT", "RIGHT", blockSeconds); op.IsDone() {
		op.Value = valueIn(reply)
	}
}

func checkQueue(c *checker) {
	audit := c.lastAudit()
	if audit == nil || c.scattered() {
		return
	}
	jobs, taken, waiting := c.of(history.Enqueue), audit.Seen[0], audit.Seen[1]
	c.expectEachOnce(jobs, audit, taken, waiting)
	c.expectOrder(jobs, audit, slices.Concat(taken, waiting))
	isTaken := tally(taken)
	for _, take := range c.expectTakenOnce(history.Dequeue) {
		if isTaken[take.Value] == 0 {
			c.missing(history.LostWrite, take, showing(audit, "%d is not among the jobs taken", take.Value))
		}
	}
}

// expectTakenOnce checks that no value was handed out twice, and returns the last taking of each.
func (c *checker) expectTakenOnce(action history.Action) map[int64]*history.Op {
	takes := map[int64]*history.Op{}
	for _, take := range c.of(action) {
		if !take.IsDone() || take.Value == absent {
			continue
		}
		if earlier := takes[take.Value]; earlier != nil {
			c.missing(history.CameBack, earlier, take)
		}
		takes[take.Value] = take
	}
	return takes
}

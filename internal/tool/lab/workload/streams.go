package workload

import (
	"errors"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

const consumerGroup = "workers"

// streams has a consumer group that confirms most of its deliveries. Its audit sees the
// stream's entries, and then those that are pending.
var streams = workload{
	name:    "streams",
	clients: []clientKind{{ordinaryTimeout, publish}, {ordinaryTimeout, consume}},
	audit:   auditStream,
	check:   checkStream,
}

func publish(s *session) {
	value := s.newValue()
	s.do(history.Publish, value, "XADD", s.key("stream"), "*", "value", text(value))
}

func consume(s *session) {
	stream := s.key("stream")
	op, reply := s.do(history.Deliver, 0, "XREADGROUP", "GROUP", consumerGroup, "worker", "COUNT", "1", "STREAMS", stream, ">")
	if op.Failure == "NOGROUP" {
		s.do(history.Other, 0, "XGROUP", "CREATE", stream, consumerGroup, "0", "MKSTREAM")
	}
	if !op.IsDone() || len(reply.Elems) == 0 {
		return
	}
	entry := element(reply, 0, 1, 0)
	op.Value = valueOfEntry(entry)
	if s.random.IntN(4) > 0 {
		s.do(history.Confirm, op.Value, "XACK", stream, consumerGroup, element(entry, 0).Text)
	}
}

// element descends into nested arrays. It returns the zero Reply if there is no such element.
func element(reply resp.Reply, path ...int) resp.Reply {
	for _, i := range path {
		if i >= len(reply.Elems) {
			return resp.Reply{}
		}
		reply = reply.Elems[i]
	}
	return reply
}

func valueOfEntry(entry resp.Reply) int64 { return valueIn(element(entry, 1, 1)) }

func auditStream(s *session, _ []*history.Op) error {
	stream := s.key("stream")
	op, entries, err := s.insist(history.Audit, []string{"XRANGE", stream, "-", "+"})
	if err != nil {
		return err
	}
	op.Seen = make([][]int64, 2)
	valueAt := map[string]int64{}
	for _, entry := range entries.Elems {
		valueAt[element(entry, 0).Text] = valueOfEntry(entry)
		op.Seen[0] = append(op.Seen[0], valueOfEntry(entry))
	}
	listing, pending := s.send(history.Other, 0, []string{"XPENDING", stream, consumerGroup, "-", "+", text(int64(len(valueAt) + 1))})
	if !listing.IsDone() && !strings.HasPrefix(listing.Reply, "NOGROUP") {
		op.Action = history.Other // half an audit proves nothing
		return errors.New("XPENDING answers " + listing.Reply)
	}
	for _, entry := range pending.Elems {
		op.Seen[1] = append(op.Seen[1], valueAt[element(entry, 0).Text])
	}
	return nil
}

func checkStream(c *checker) {
	audit := c.lastAudit()
	if audit == nil {
		return
	}
	c.expectEachOnce(c.of(history.Publish), audit, audit.Seen[0])
	c.expectOrder(c.of(history.Publish), audit, audit.Seen[0])
	pending, confirmations := tally(audit.Seen[1]), byValue(c.of(history.Confirm))
	for value, delivery := range c.expectTakenOnce(history.Deliver) {
		confirmation := confirmations[value]
		if confirmation != nil && confirmation.Sent < delivery.Sent {
			confirmation = nil // it was for an earlier delivery
		}
		c.expectUnlessRemoved(delivery, confirmation, audit, pending[value])
	}
}

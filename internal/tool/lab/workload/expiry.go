package workload

import (
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

const (
	shortLife = 300 * time.Millisecond
	longLife  = 24 * time.Hour
	// expirySlack allows for servers that count in whole milliseconds, on a clock of their own.
	expirySlack = 50 * time.Millisecond
)

// expiry creates keys that must be gone after a short life, and others that must stay for a long one.
var expiry = workload{name: "expiry", clients: []clientKind{{ordinaryTimeout, expireOnce}}, audit: auditKeys, check: checkExpiry}

func expireOnce(s *session) {
	switch {
	case len(s.made) > 0 && s.load.options.Clock() > s.made[0].Answered+shortLife+expirySlack:
		value := s.made[0].Value
		if op, _ := s.do(history.ReadExpired, value, "EXISTS", s.keyOf("brief", value)); op.IsDone() {
			s.made = s.made[1:]
		}
	case s.random.IntN(3) == 0:
		s.create("", "PX", text(longLife.Milliseconds()))
	default:
		value := s.newValue()
		if op, _ := s.do(history.Expire, value, "SET", s.keyOf("brief", value), text(value), "PX", text(shortLife.Milliseconds())); op.IsDone() {
			s.made = append(s.made, op)
		}
	}
}

func checkExpiry(c *checker) {
	checkKeys(c)
	writes := byValue(c.of(history.Expire))
	for _, read := range c.of(history.ReadExpired) {
		if read.IsDone() && read.Number != 0 {
			c.report(history.CameBack, "A key is there after its time to live.", writes[read.Value], read)
		}
	}
}

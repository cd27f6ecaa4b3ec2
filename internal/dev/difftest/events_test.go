package difftest

import (
	"slices"
	"testing"
)

// listener hears the keyspace notifications of one server.
type listener struct{ subscriber, publisher *conn }

func listen(t *testing.T, addr string) listener {
	l := listener{dial(t, addr), dial(t, addr)}
	l.publisher.must("CONFIG", "SET", "notify-keyspace-events", "EAn")
	l.subscriber.must("PSUBSCRIBE", "*")
	return l
}

// heard returns the channel and key of each event since the last call.
func (l listener) heard() (events []string) {
	l.publisher.must("PUBLISH", "end", "")
	for {
		message := l.subscriber.receive()
		if message.elems[2].text == "end" {
			return events
		}
		events = append(events, showCommand(message.leaves()[2:]))
	}
}

// compareEvents follows each step in a session that has listeners.
func (s *session) compareEvents(r *recipe) {
	if s.listeners == nil {
		return
	}
	sluice, redis := s.listeners[0].heard(), s.listeners[1].heard()
	if (r.run == nil || r.sameEvents) && !slices.Equal(sluice, redis) {
		s.fail("events of Sluice: %q\nevents of Redis:  %q", sluice, redis)
	}
}

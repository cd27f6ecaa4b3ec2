package pubsub

import (
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/store/keyspace"
)

// Notifications is which keyspace events are published, and on which channels.
type Notifications struct {
	classes        keyspace.Class
	byKey, byEvent bool
}

// classLetters gives each keyspace.Class its letter, in the order of their bits.
const classLetters = "g$lshztxemn"

// ParseNotifications reads notify-keyspace-events.
func ParseNotifications(letters string) Notifications {
	letters = strings.ReplaceAll(letters, "A", "g$lshztxe")
	n := Notifications{byKey: strings.Contains(letters, "K"), byEvent: strings.Contains(letters, "E")}
	for bit, letter := range classLetters {
		if strings.ContainsRune(letters, letter) {
			n.classes |= 1 << bit
		}
	}
	return n
}

// Enabled reports whether any event is published.
func (n Notifications) Enabled() bool { return n.classes != 0 && (n.byKey || n.byEvent) }

// Notify publishes an event, if it is among those wanted. It never blocks.
func (b *Broker) Notify(wanted Notifications, event *keyspace.Event) {
	if wanted.classes&event.Class == 0 || event.Name == "" {
		return
	}
	var buffer [128]byte
	channel := func(prefix string) []byte {
		return append(strconv.AppendInt(append(buffer[:0], prefix...), int64(event.DB), 10), "__:"...)
	}
	if wanted.byKey {
		b.Publish(Channel, append(channel("__keyspace@"), event.Key...), []byte(event.Name), nil)
	}
	if wanted.byEvent {
		b.Publish(Channel, append(channel("__keyevent@"), event.Name...), event.Key, nil)
	}
}

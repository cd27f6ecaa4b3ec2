// Package pubsub delivers messages to the subscribers of channels, patterns and
// shard channels on one node, and publishes keyspace notifications.
//
// Delivery only puts a message into each subscriber's bounded queue, so a slow
// subscriber delays nobody. Messages are not stored: each arrives at most once.
package pubsub

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/slots"
)

// Kind is a namespace of subscriptions.
type Kind uint8

// The namespaces.
const (
	Channel Kind = iota
	Pattern
	ShardChannel
	kindCount
)

// topic is one channel or pattern.
type topic struct {
	name []byte
	// subscriptions is read without a lock, so entries are only ever appended. Ended
	// ones are swept out into a new slice once they are the majority.
	subscriptions atomic.Pointer[[]*subscription]
	// active is guarded by the broker's lock.
	active int
}

// Broker is the subscriptions of a node. The zero value is ready.
type Broker struct {
	// mu guards topics. It is never held during delivery.
	mu     sync.RWMutex
	topics [kindCount]map[string]*topic
	// patterns caches the pattern topics for publishers. It is nil after a change.
	patterns atomic.Pointer[[]*topic]
}

func (b *Broker) add(kind Kind, name []byte, s *subscription) {
	b.mu.Lock()
	defer b.mu.Unlock()
	t := b.topics[kind][string(name)]
	if t == nil {
		t = &topic{name: slices.Clone(name)}
		t.subscriptions.Store(new([]*subscription))
		if b.topics[kind] == nil {
			b.topics[kind] = map[string]*topic{}
		}
		b.topics[kind][string(name)] = t
		b.topicsChangedLocked(kind)
	}
	grown := append(*t.subscriptions.Load(), s)
	t.subscriptions.Store(&grown)
	t.active++
	s.topic = t
}

// remove takes a subscription that has been marked as ended.
func (b *Broker) remove(kind Kind, s *subscription) {
	b.mu.Lock()
	defer b.mu.Unlock()
	t := s.topic
	t.active--
	if all := *t.subscriptions.Load(); t.active == 0 {
		delete(b.topics[kind], string(t.name))
		b.topicsChangedLocked(kind)
	} else if len(all) > 2*t.active {
		swept := slices.DeleteFunc(slices.Clone(all), func(s *subscription) bool { return s.ended.Load() })
		t.subscriptions.Store(&swept)
	}
}

func (b *Broker) topicsChangedLocked(kind Kind) {
	if kind == Pattern {
		b.patterns.Store(nil)
	}
}

func (b *Broker) find(kind Kind, name []byte) *topic {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.topics[kind][string(name)]
}

func (b *Broker) all(kind Kind) []*topic {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if kind != Pattern {
		return slices.Collect(maps.Values(b.topics[kind]))
	}
	cached := b.patterns.Load()
	if cached == nil {
		cached = new(slices.Collect(maps.Values(b.topics[Pattern])))
		b.patterns.Store(cached)
	}
	return *cached
}

// Publish delivers a message on a channel or shard channel, and returns how many
// subscriptions got it. step, if not nil, is called for each unit of work.
func (b *Broker) Publish(kind Kind, channel, payload []byte, step func()) (received int) {
	if step == nil {
		step = func() {}
	}
	if t := b.find(kind, channel); t != nil {
		word := "message"
		if kind == ShardChannel {
			word = "smessage"
		}
		received = t.deliver(NewMessage(word, channel, payload), step)
	}
	if kind == ShardChannel {
		return received
	}
	for _, t := range b.all(Pattern) {
		if step(); glob.Match(t.name, channel) {
			received += t.deliver(NewMessage("pmessage", t.name, channel, payload), step)
		}
	}
	return received
}

func (t *topic) deliver(message Message, step func()) (received int) {
	for _, s := range *t.subscriptions.Load() {
		if step(); s.deliver(message) {
			received++
		}
	}
	return received
}

// Names returns the topics of a kind that have subscribers. They must not be changed.
func (b *Broker) Names(kind Kind) [][]byte {
	var names [][]byte
	for _, t := range b.all(kind) {
		names = append(names, t.name)
	}
	return names
}

// Topics returns how many topics of a kind have subscribers.
func (b *Broker) Topics(kind Kind) int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return len(b.topics[kind])
}

// Subscribers returns how many clients subscribe to a topic.
func (b *Broker) Subscribers(kind Kind, name []byte) int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if t := b.topics[kind][string(name)]; t != nil {
		return t.active
	}
	return 0
}

// DropShardChannels ends the subscriptions in slots that have left this node's
// shard, and tells their clients, which then subscribe at the new owner.
func (b *Broker) DropShardChannels(owned slots.Set) {
	for _, t := range b.all(ShardChannel) {
		if !owned.Has(slots.ForKey(t.name)) {
			for _, s := range *t.subscriptions.Load() {
				s.subscriber.Evict(t.name)
			}
		}
	}
}

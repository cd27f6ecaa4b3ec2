package pubsub

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/redis/resp"
)

// Client is the connection behind a Subscriber. Any goroutine may call its
// methods, and none may block.
type Client interface {
	Proto() int
	// Push queues an encoded message, and reports false if the connection is dead. Only
	// the message's first byte changes afterwards, so it may keep the rest.
	Push(message []byte) bool
	// Subscribed hears the new number of subscriptions of a kind, and the memory of all kinds.
	Subscribed(kind Kind, count int, sizeBytes int64)
}

// Subscriber is one client's subscriptions.
type Subscriber struct {
	broker *Broker
	client Client

	// mu guards subscriptions, and is held across each delivery so that none follows
	// the end of its subscription. It is taken before the broker's lock.
	mu            sync.Mutex
	subscriptions [kindCount]map[string]*subscription
	sizeBytes     int64
}

// subscriptionBytes is about what a subscription takes, if its topic has no other.
func subscriptionBytes(name []byte) int64 { return int64(256 + 2*len(name)) }

type subscription struct {
	subscriber *Subscriber
	topic      *topic
	ended      atomic.Bool
}

// NewSubscriber returns a subscriber with no subscriptions.
func (b *Broker) NewSubscriber(client Client) *Subscriber {
	return &Subscriber{broker: b, client: client}
}

func (s *subscription) deliver(message Message) bool {
	to := s.subscriber
	to.mu.Lock()
	defer to.mu.Unlock()
	return !s.ended.Load() && to.client.Push(message.For(to.client.Proto()))
}

// Subscribe adds a subscription, and returns the count that the reply shows.
func (s *Subscriber) Subscribe(kind Kind, name []byte) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subscriptions[kind][string(name)] == nil {
		if s.subscriptions[kind] == nil {
			s.subscriptions[kind] = map[string]*subscription{}
		}
		added := &subscription{subscriber: s}
		s.subscriptions[kind][string(name)] = added
		s.broker.add(kind, name, added)
		s.sizeBytes += subscriptionBytes(name)
		s.client.Subscribed(kind, len(s.subscriptions[kind]), s.sizeBytes)
	}
	return s.countLocked(kind)
}

// Unsubscribe ends a subscription, and returns the count that the reply shows.
func (s *Subscriber) Unsubscribe(kind Kind, name []byte) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endLocked(kind, name)
	return s.countLocked(kind)
}

func (s *Subscriber) endLocked(kind Kind, name []byte) bool {
	ending := s.subscriptions[kind][string(name)]
	if ending == nil {
		return false
	}
	ending.ended.Store(true)
	delete(s.subscriptions[kind], string(name))
	s.broker.remove(kind, ending)
	s.sizeBytes -= subscriptionBytes(name)
	s.client.Subscribed(kind, len(s.subscriptions[kind]), s.sizeBytes)
	return true
}

// Evict ends a shard subscription unasked, and says so to the client.
func (s *Subscriber) Evict(name []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.endLocked(ShardChannel, name) {
		var notice resp.Writer
		notice.SetProto(s.client.Proto())
		notice.Push(3)
		notice.BulkString("sunsubscribe")
		notice.Bulk(name)
		notice.Int(int64(s.countLocked(ShardChannel)))
		s.client.Push(notice.Bytes())
	}
}

// Count returns the count that a reply about this kind shows.
func (s *Subscriber) Count(kind Kind) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.countLocked(kind)
}

func (s *Subscriber) countLocked(kind Kind) int {
	if kind == ShardChannel {
		return len(s.subscriptions[ShardChannel])
	}
	return len(s.subscriptions[Channel]) + len(s.subscriptions[Pattern])
}

// Names returns the subscriptions of a kind, in order.
func (s *Subscriber) Names(kind Kind) [][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	var names [][]byte
	for _, name := range slices.Sorted(maps.Keys(s.subscriptions[kind])) {
		names = append(names, []byte(name))
	}
	return names
}

// Clear ends all subscriptions.
func (s *Subscriber) Clear() {
	for kind := range kindCount {
		for _, name := range s.Names(kind) {
			s.Unsubscribe(kind, name)
		}
	}
}

package pubsub

import "testing"

type recorder struct{ pushed string }

func (r *recorder) Proto() int                  { return 2 }
func (r *recorder) Subscribed(Kind, int, int64) {}

func (r *recorder) Push(message []byte) bool {
	r.pushed += string(message)
	return true
}

func FuzzRelayedMessage(f *testing.F) {
	f.Add([]byte("news"), []byte("hello"))
	f.Add([]byte{}, []byte{relayVersion, byte(Channel), 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01})
	f.Add([]byte{0}, []byte{relayVersion, byte(Pattern), 0})
	f.Fuzz(func(t *testing.T, channel, payload []byte) {
		var broker Broker
		_ = broker.PublishRelayed(payload) // any bytes may fail, but must not panic

		var client recorder
		broker.NewSubscriber(&client).Subscribe(Channel, channel)
		err := broker.PublishRelayed(EncodeRelay(Channel, channel, payload))
		if want := string(NewMessage("message", channel, payload)); err != nil || client.pushed != want {
			t.Errorf("pushed %q (%v), want %q", client.pushed, err, want)
		}
	})
}

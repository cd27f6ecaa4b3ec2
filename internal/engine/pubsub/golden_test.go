package pubsub

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestRelayedMessagesKeepTheirFormat(t *testing.T) {
	golden.Bytes(t, "channel.bin", EncodeRelay(Channel, []byte("news"), []byte("text")))
	golden.Bytes(t, "shard-channel.bin", EncodeRelay(ShardChannel, []byte("news"), []byte("text")))
}

package pubsub

import (
	"encoding/binary"
	"fmt"

	"github.com/sluice/sluice/internal/base/pace"
)

// relayVersion starts every message between nodes. After it come the Kind, the
// channel's length as a varint, the channel and the payload.
const relayVersion = 1

// EncodeRelay encodes a published message for other nodes.
func EncodeRelay(kind Kind, channel, payload []byte) []byte {
	encoded := binary.AppendUvarint([]byte{relayVersion, byte(kind)}, uint64(len(channel)))
	return pace.Append(pace.Append(encoded, channel), payload)
}

// PublishRelayed delivers a message that another node encoded.
func (b *Broker) PublishRelayed(encoded []byte) error {
	if len(encoded) < 3 || encoded[0] != relayVersion {
		return fmt.Errorf("a relayed message is not of version %d", relayVersion)
	}
	kind, rest := Kind(encoded[1]), encoded[2:]
	length, n := binary.Uvarint(rest)
	if kind != Channel && kind != ShardChannel || n <= 0 || length > uint64(len(rest)-n) {
		return fmt.Errorf("a relayed message of %d bytes is malformed", len(encoded))
	}
	var pacer pace.Pacer
	b.Publish(kind, rest[n:n+int(length)], rest[n+int(length):], pacer.Step)
	return nil
}

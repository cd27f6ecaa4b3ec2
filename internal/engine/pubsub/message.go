package pubsub

import "github.com/sluice/sluice/internal/redis/resp"

// Message is an encoded out-of-band message. RESP2 sends it as an array and RESP3
// as a push, which differ only in their first byte. It belongs to one goroutine.
type Message []byte

// NewMessage encodes a message of strings, the first of which says what it is.
func NewMessage(word string, parts ...[]byte) Message {
	const wordAndHeadersBytes = len("*10\r\n$10\r\n\r\n")
	room := make([]byte, 0, wordAndHeadersBytes+len(word)+resp.CommandBytes(parts))
	encoded := resp.AppendBulkString(resp.AppendArray(room, 1+len(parts)), word)
	for _, part := range parts {
		encoded = resp.AppendBulk(encoded, part)
	}
	return encoded
}

// For returns the message in a protocol version, valid until the next call.
func (m Message) For(proto int) []byte {
	if m[0] = '*'; proto == 3 {
		m[0] = '>'
	}
	return m
}

package bus

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"

	"github.com/sluice/sluice/internal/base/rawio"
)

// maxJSONBytes has room for the state of a cluster far larger than any in use.
const maxJSONBytes = 16 << 20

// Conn is a stream to another node, after the hello.
type Conn struct {
	net.Conn
	// Peer is the node at the other end.
	Peer Peer

	ctx   context.Context
	close context.CancelFunc
	// socket is closed directly: a TLS farewell could block on a stalled peer.
	socket net.Conn
}

func (b *Bus) newConn(socket net.Conn) *Conn {
	c := &Conn{Conn: rawio.Wrap(socket), socket: socket}
	b.mu.Lock()
	c.ctx, c.close = context.WithCancel(b.era)
	b.mu.Unlock()
	context.AfterFunc(c.ctx, func() { socket.Close() })
	return c
}

// Context ends when this side closes the stream, or the bus does.
func (c *Conn) Context() context.Context { return c.ctx }

// Close ends the stream. It never blocks.
func (c *Conn) Close() error {
	err := c.socket.Close()
	c.close()
	return err
}

// WriteJSON sends one value as a frame.
func WriteJSON[T any](w io.Writer, value T) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return err
	}
	_, err = w.Write(append(frameHeader(len(payload)), payload...))
	return err
}

// ReadJSON reads what WriteJSON sent, and not a byte more.
func ReadJSON[T any](r io.Reader) (T, error) { return readJSON[T](r, maxJSONBytes) }

func readJSON[T any](r io.Reader, maxBytes int) (value T, err error) {
	payload, err := readFrame(r, maxBytes)
	if err == nil {
		err = json.Unmarshal(payload, &value)
	}
	return value, err
}

func frameHeader(length int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(length)) }

// readFrame allocates only as the bytes arrive, whatever length is declared.
func readFrame(r io.Reader, maxBytes int) ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	length := int64(binary.BigEndian.Uint32(header[:]))
	if length > int64(maxBytes) {
		return nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", length, maxBytes)
	}
	var payload bytes.Buffer
	if _, err := io.CopyN(&payload, r, length); err != nil {
		return nil, fmt.Errorf("a frame of %d bytes ends early: %w", length, err)
	}
	return payload.Bytes(), nil
}

// Package loadgen is the client with which the benchmarks and the lab put load
// on a server. Unlike a general client it hides nothing: it never sends a
// command twice, says whether a failed command may have run, and lets the
// caller take a huge reply without parsing it.
package loadgen

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
)

// chunkBytes is the size of one read or write of bulk traffic: large enough to
// make system calls cheap, small enough to keep each one short.
const chunkBytes = 128 << 10

// Conn is a RESP2 connection for one goroutine.
type Conn struct {
	socket  net.Conn
	replies *resp.Reader
	request []byte
	timeout time.Duration
	unwatch func() bool
}

// Dial opens a connection that lasts until Close or the end of ctx. timeout
// bounds the connecting, and later each wait for the server.
func Dial(ctx context.Context, dialer client.DialFunc, addr string, timeout time.Duration) (*Conn, error) {
	dialing, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	socket, err := dialer.Dial(dialing, addr)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { socket.Close() })
	return &Conn{socket: socket, replies: resp.NewReader(socket), timeout: timeout, unwatch: unwatch}, nil
}

// Close closes the connection.
func (c *Conn) Close() {
	c.unwatch()
	c.socket.Close()
}

func (c *Conn) extendDeadline() {
	// This fails only on a closed socket, which the next read or write reports.
	_ = c.socket.SetDeadline(time.Now().Add(c.timeout))
}

func (c *Conn) send(args []string) error {
	c.extendDeadline()
	c.request = resp.AppendCommandStrings(c.request[:0], args...)
	_, err := c.socket.Write(c.request)
	return err
}

// Do runs a command. An error reply is returned as a resp.ReplyError.
func (c *Conn) Do(args ...string) (resp.Reply, error) {
	if err := c.send(args); err != nil {
		return resp.Reply{}, err
	}
	reply, err := c.replies.ReadReply()
	if err != nil {
		return resp.Reply{}, err
	}
	return reply, reply.Err()
}

// DoEncoded runs a huge command that has been encoded beforehand, and only has to succeed.
func (c *Conn) DoEncoded(request []byte) error {
	for chunk := range slices.Chunk(request, chunkBytes) {
		c.extendDeadline()
		if _, err := c.socket.Write(chunk); err != nil {
			return err
		}
	}
	return c.receiveAll(1, nil)
}

// DoAll sends a few small commands at once, and returns their replies, errors included.
func (c *Conn) DoAll(commands ...[]string) ([]resp.Reply, error) {
	c.extendDeadline()
	c.request = c.request[:0]
	for _, args := range commands {
		c.request = resp.AppendCommandStrings(c.request, args...)
	}
	if _, err := c.socket.Write(c.request); err != nil {
		return nil, err
	}
	replies := make([]resp.Reply, len(commands))
	for i := range replies {
		var err error
		if replies[i], err = c.replies.ReadReply(); err != nil {
			return nil, err
		}
	}
	return replies, nil
}

// Capture runs a command whose reply must be an array of count elements that
// fill body exactly, and copies the elements there unparsed.
func (c *Conn) Capture(body []byte, count int, args ...string) error {
	if err := c.send(args); err != nil {
		return err
	}
	header, err := c.replies.ReadLine()
	if err != nil {
		return err
	}
	if want := fmt.Sprintf("*%d", count); string(header) != want {
		return fmt.Errorf("the reply to %s starts with %q, not %q", args[0], header, want)
	}
	for start := 0; start < len(body); start += chunkBytes {
		c.extendDeadline()
		if _, err := io.ReadFull(c.replies, body[start:min(len(body), start+chunkBytes)]); err != nil {
			return fmt.Errorf("the reply to %s stops short of %d bytes: %w", args[0], len(body), err)
		}
	}
	return nil
}

// Pipeline sends count commands without waiting and hands each reply to check,
// which may be nil. encode runs on another goroutine. An error reply ends the
// pipeline, and any failure closes the connection.
func (c *Conn) Pipeline(count int, encode func(dst []byte, i int) []byte, check func(i int, reply resp.Reply) error) error {
	c.extendDeadline()
	sent := make(chan error, 1)
	go func() { sent <- c.sendAll(count, encode) }()
	if err := c.receiveAll(count, check); err != nil {
		c.Close()
		_ = <-sent //nolint:staticcheck // a failure to send would only be the echo of this one
		return err
	}
	return <-sent
}

// Exchange sends commands that are small enough for the socket's buffers, and reads so many
// replies. An error reply is a failure.
func (c *Conn) Exchange(request []byte, replies int) error {
	if err := c.Send(request); err != nil {
		return err
	}
	return c.SkipReplies(replies)
}

// Send is the first half of Exchange.
func (c *Conn) Send(request []byte) error {
	c.extendDeadline()
	if len(request) == 0 {
		return nil
	}
	_, err := c.socket.Write(request)
	return err
}

// SkipReplies is the second half of Exchange. It allocates nothing, so that it keeps up
// with the server, and it also fails on an error inside an array.
func (c *Conn) SkipReplies(count int) error {
	for ; count > 0; count-- {
		line, err := c.replies.ReadLine()
		if err != nil {
			return err
		}
		if len(line) == 0 {
			return resp.ProtocolError("blank line inside a reply")
		}
		length, _ := resp.ParseInt(line[1:]) // only used for the kinds that have one
		switch kind := resp.Kind(line[0]); {
		case kind == resp.KindError:
			return resp.ReplyError(line[1:])
		case kind == resp.KindArray && length > 0:
			count += int(length)
		case kind == resp.KindBulk && length >= 0:
			if err := c.replies.Discard(int(length) + len("\r\n")); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Conn) sendAll(count int, encode func(dst []byte, i int) []byte) error {
	chunk := c.request[:0]
	for i := range count {
		if chunk = encode(chunk, i); len(chunk) >= chunkBytes || i == count-1 {
			c.extendDeadline()
			if _, err := c.socket.Write(chunk); err != nil {
				return err
			}
			chunk = chunk[:0]
		}
	}
	c.request = chunk
	return nil
}

func (c *Conn) receiveAll(count int, check func(i int, reply resp.Reply) error) error {
	for i := range count {
		reply, err := c.replies.ReadReply()
		if err == nil {
			err = reply.Err()
		}
		if err == nil && check != nil {
			err = check(i, reply)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

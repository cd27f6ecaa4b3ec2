package source

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const readBufferBytes = 256 << 10

// conn is a connection whose replies may be too big to be read whole. It fails after
// silenceLimit without progress, and closes when its context ends.
type conn struct {
	socket net.Conn
	in     *bufio.Reader
	detach func() bool
}

func (s *Store) dial(ctx context.Context, addr string) (*conn, error) {
	dialing, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	socket, err := s.access.Dialer(nil).Dial(dialing, addr)
	if err != nil {
		return nil, err
	}
	c := &conn{socket: socket, detach: context.AfterFunc(ctx, func() { socket.Close() })}
	c.in = bufio.NewReaderSize(patientReader{socket}, readBufferBytes)
	return c, nil
}

type patientReader struct{ net.Conn }

func (r patientReader) Read(p []byte) (int, error) {
	_ = r.SetReadDeadline(time.Now().Add(silenceLimit))
	return r.Conn.Read(p)
}

func (c *conn) close() {
	c.detach()
	c.socket.Close()
}

func (c *conn) write(p []byte) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(silenceLimit))
	_, err := c.socket.Write(p)
	return err
}

func (c *conn) call(args ...string) (string, error) {
	if err := c.write(resp.AppendCommandStrings(nil, args...)); err != nil {
		return "", err
	}
	return c.readLine()
}

func (c *conn) readLine() (string, error) { return resp.ReadReplyLine(c.in) }

// readNumber reads an integer, or the header of an array or a string.
func (c *conn) readNumber(kind resp.Kind) (int64, error) {
	line, err := c.readLine()
	if err != nil {
		return 0, err
	}
	return numberIn(line, kind)
}

func numberIn(line string, kind resp.Kind) (int64, error) {
	n, err := strconv.ParseInt(line[1:], 10, 64)
	if err != nil || resp.Kind(line[0]) != kind {
		return 0, fmt.Errorf("unexpected reply %.100q", line)
	}
	return n, nil
}

// copyString takes the rest of a string whose header has been read.
func (c *conn) copyString(to io.Writer, size int64) error {
	if _, err := io.CopyN(to, c.in, size); err != nil {
		return err
	}
	_, err := c.in.Discard(len("\r\n"))
	return err
}

// readLeaves reads a small reply, and returns its strings and numbers in order.
func (c *conn) readLeaves() (leaves []string, err error) {
	const maxLeafBytes = 1 << 20
	for missing := int64(1); missing > 0; missing-- {
		line, err := c.readLine()
		if err != nil {
			return nil, err
		}
		kind := resp.Kind(line[0])
		if kind != resp.KindArray && kind != resp.KindBulk {
			leaves = append(leaves, line[1:])
			continue
		}
		size, err := numberIn(line, kind)
		switch {
		case err != nil || size < 0 || size > maxLeafBytes:
			return nil, fmt.Errorf("unexpected reply %.100q", line)
		case kind == resp.KindArray:
			missing += size
		default:
			var text strings.Builder
			if err := c.copyString(&text, size); err != nil {
				return nil, err
			}
			leaves = append(leaves, text.String())
		}
	}
	return leaves, nil
}

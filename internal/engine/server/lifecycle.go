package server

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/rawio"
	"github.com/sluice/sluice/internal/redis/resp"
)

const protectedModeReply = "-DENIED Sluice is running in protected mode: no password is set for the default user, " +
	"so only connections from this machine are accepted. Set a password with requirepass or an ACL rule, " +
	"or, if the network is trusted, start with --protected-mode no.\r\n"

// serve is the connection's goroutine.
func (c *Conn) serve() {
	defer c.end()
	if !c.greet() {
		return
	}
	c.transport = c.server.poller.transport(c)
	if c.transport == nil {
		c.transport = newPortableTransport(c)
	}
	c.session = c.server.options.Handler.Open(c)
	c.transport.run()
	if c.finishSending() && c.takeover != nil {
		c.handOver()
	}
}

// greet prepares the socket and reports whether the client may stay.
func (c *Conn) greet() bool {
	if socket, ok := c.socket.(*net.TCPConn); ok {
		period := c.server.limits.Load().KeepAlive
		_ = socket.SetKeepAliveConfig(net.KeepAliveConfig{
			Enable: period > 0, Idle: period, Interval: max(period/3, time.Second), Count: 3,
		})
	}
	if stream, ok := c.stream.(*tls.Conn); ok {
		ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
		defer cancel()
		if err := stream.HandshakeContext(ctx); err != nil {
			c.server.options.Logger.Info("TLS handshake failed", "addr", c.RemoteAddr().String(), "err", err)
			return false
		}
	}
	if protected := c.server.options.Protected; protected != nil && !c.IsLocal() && protected() {
		c.server.events.rejected.Add(1)
		_, _ = c.stream.Write([]byte(protectedModeReply))
		return false
	}
	return true
}

func (c *Conn) end() {
	if c.session != nil {
		c.session.Close()
	}
	c.writer.Reset()
	c.input.Consume(c.input.Len())
	c.endHugeRequest()
	c.server.forget(c)
	if stream, ok := c.stream.(*tls.Conn); ok && !c.killed() {
		_ = stream.CloseWrite()
	}
	if c.requests.Or(wantKill)&wantKill == 0 {
		close(c.done)
	}
	c.socket.Close()
	c.sender.running.Wait()
}

func (c *Conn) handOver() {
	conn := &hijackedConn{Conn: rawio.Wrap(c.stream), owner: c, unread: pace.Append(pace.Append(nil, c.input.Unread()), c.ahead.Unread())}
	c.input, c.ahead = resp.Buffer{}, resp.Buffer{}
	c.shrink()
	c.publishBuffers()
	c.hijacked.Store(true)
	_ = c.socket.SetReadDeadline(time.Time{})
	c.takeover(conn)
}

// hijackedConn replays the input that the request loop had read but not run.
type hijackedConn struct {
	net.Conn
	owner  *Conn
	unread []byte
}

func (h *hijackedConn) Read(p []byte) (int, error) {
	if len(h.unread) > 0 {
		n := copy(p, h.unread)
		h.unread = h.unread[n:]
		return n, nil
	}
	n, err := h.Conn.Read(p)
	h.owner.countTraffic(&h.owner.meter.bytesIn, n)
	return n, err
}

func (h *hijackedConn) Write(p []byte) (int, error) {
	n, err := h.Conn.Write(p)
	h.owner.countTraffic(&h.owner.meter.bytesOut, n)
	return n, err
}

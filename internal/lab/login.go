package lab

import (
	"context"
	"fmt"
	"net"

	"github.com/sluice/sluice/internal/local"
	"github.com/sluice/sluice/internal/resp"
)

// loggingIn returns a dialer whose connections have given the password, if there is one.
func loggingIn(password string) local.DialFunc {
	if password == "" {
		return nil
	}
	return func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		detach := context.AfterFunc(ctx, func() { conn.Close() })
		var reply resp.Reply
		if _, err = conn.Write(resp.AppendCommandStrings(nil, "AUTH", password)); err == nil {
			reply, err = resp.NewReader(conn).ReadReply()
		}
		if !detach() {
			err = ctx.Err()
		} else if err == nil {
			err = reply.Err()
		}
		if err != nil {
			conn.Close()
			return nil, fmt.Errorf("%s: %w", addr, err)
		}
		return conn, nil
	}
}

package bus

import (
	"context"
	"net"
)

// Hand serves a kind of stream for a library that accepts connections itself.
// Each is sent on the channel, and closed at the latest when ctx ends.
func (b *Bus) Hand(ctx context.Context, kind Kind) <-chan net.Conn {
	conns := make(chan net.Conn)
	b.Handle(kind, func(conn *Conn) {
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		select {
		case conns <- conn:
			<-conn.ctx.Done()
		case <-conn.ctx.Done():
		}
	})
	return conns
}

package loadgen

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
)

// Outcome says what became of a command.
type Outcome int

// The outcomes of a command.
const (
	Done    Outcome = iota // it ran, and the reply is its result
	Refused                // it did not run and may be sent again
	Unknown                // it may have run, or may yet
)

// Pinned sends commands to one node, and connects again after a failure. It is
// for one goroutine.
type Pinned struct {
	dialer  client.DialFunc
	addr    string
	timeout time.Duration
	conn    *Conn // nil while there is none
}

// NewPinned returns a client of addr. timeout bounds each wait for it.
func NewPinned(dialer client.DialFunc, addr string, timeout time.Duration) *Pinned {
	return &Pinned{dialer: dialer, addr: addr, timeout: timeout}
}

// Close closes the connection, if there is one.
func (p *Pinned) Close() {
	if p.conn != nil {
		p.conn.Close()
		p.conn = nil
	}
}

// Try runs a command at most once. The error is nil only with Done.
func (p *Pinned) Try(ctx context.Context, args ...string) (reply resp.Reply, outcome Outcome, err error) {
	if p.conn == nil {
		if p.conn, err = Dial(ctx, p.dialer, p.addr, p.timeout); err != nil {
			return resp.Reply{}, Refused, err
		}
	}
	reply, err = p.conn.Do(args...)
	switch {
	case err == nil:
		return reply, Done, nil
	case IsRefusal(err):
		return reply, Refused, err
	case reply.Kind != resp.KindError:
		// A late reply must not be taken for that of the next command.
		p.Close()
	}
	return reply, Unknown, err
}

// IsRefusal reports whether err is a reply on which cluster clients send a
// command again, which a server may therefore give only if it did not run.
func IsRefusal(err error) bool {
	reply, _ := errors.AsType[resp.ReplyError](err)
	switch code, _, _ := strings.Cut(string(reply), " "); code {
	case "MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "LOADING", "READONLY", "NOREPLICAS", "MASTERDOWN":
		return true
	}
	return false
}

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
type Outcome string

// The outcomes of a command.
const (
	Done    Outcome = "done"    // it ran, and the reply is its result
	Refused Outcome = "refused" // it did not run and may be sent again
	Unknown Outcome = "unknown" // it may have run, or may yet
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
func (p *Pinned) Try(ctx context.Context, args ...string) (resp.Reply, Outcome, error) {
	return p.TryAll(ctx, args)
}

// TryAll is Try for the commands of a transaction, from MULTI to EXEC. It returns
// the first error reply, or else the last reply.
func (p *Pinned) TryAll(ctx context.Context, commands ...[]string) (resp.Reply, Outcome, error) {
	if err := p.connect(ctx); err != nil {
		return resp.Reply{}, Refused, err
	}
	replies, err := p.DoAll(ctx, commands...)
	if err != nil {
		return resp.Reply{}, Unknown, err
	}
	last := replies[len(replies)-1]
	for _, reply := range replies {
		if err := reply.Err(); IsRefusal(err) && last.Kind == resp.KindError {
			return reply, Refused, err
		} else if err != nil {
			return reply, Unknown, err
		}
	}
	return last, Done, nil
}

// DoAll is Conn.DoAll.
func (p *Pinned) DoAll(ctx context.Context, commands ...[]string) ([]resp.Reply, error) {
	if err := p.connect(ctx); err != nil {
		return nil, err
	}
	replies, err := p.conn.DoAll(commands...)
	if err != nil {
		p.Close() // a late reply must not be taken for that of the next command
	}
	return replies, err
}

func (p *Pinned) connect(ctx context.Context) (err error) {
	if p.conn == nil {
		p.conn, err = Dial(ctx, p.dialer, p.addr, p.timeout)
	}
	return err
}

// Asked is the node's address.
func (p *Pinned) Asked() string { return p.addr }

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

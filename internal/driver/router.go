package driver

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/local"
	"github.com/sluice/sluice/internal/resp"
)

// maxRedirects ends a chase between nodes that disagree about a slot.
const maxRedirects = 5

// Outcome says what became of a command.
type Outcome int

// The outcomes of a command.
const (
	Done    Outcome = iota // it ran, and the reply is its result
	Refused                // it did not run and may be sent again
	Unknown                // it may have run, or may yet
)

// Router sends commands for one hash slot to the node that serves it. It is
// for one goroutine.
type Router struct {
	dialer  local.DialFunc
	timeout time.Duration
	nodes   []string
	turn    int    // index of the node last picked from nodes
	owner   string // where the next command goes first
	conns   map[string]*Conn
}

// NewRouter returns a Router that begins with the first of nodes, and turns to
// the next whenever one fails it. timeout bounds each wait for a node.
func NewRouter(dialer local.DialFunc, nodes []string, timeout time.Duration) *Router {
	return &Router{dialer: dialer, timeout: timeout, nodes: nodes, owner: nodes[0], conns: map[string]*Conn{}}
}

// Close closes all connections.
func (r *Router) Close() {
	for _, conn := range r.conns {
		conn.Close()
	}
}

// Owner is the node that will be tried first.
func (r *Router) Owner() string { return r.owner }

// Try runs a command at most once, following MOVED and ASK. The error is nil
// only with Done.
func (r *Router) Try(ctx context.Context, args ...string) (reply resp.Reply, outcome Outcome, err error) {
	addr, asking := r.owner, false
	for range maxRedirects {
		if reply, outcome, err = r.tryAt(ctx, addr, asking, args); outcome == Done {
			return reply, Done, nil
		}
		words := strings.Fields(reply.Text)
		if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
			break
		}
		if addr, asking = words[2], words[0] == "ASK"; !asking {
			r.owner = addr
		}
	}
	r.turn = (r.turn + 1) % len(r.nodes)
	r.owner = r.nodes[r.turn]
	return reply, outcome, err
}

func (r *Router) tryAt(ctx context.Context, addr string, asking bool, args []string) (reply resp.Reply, outcome Outcome, err error) {
	conn := r.conns[addr]
	if conn == nil {
		if conn, err = Dial(ctx, r.dialer, addr, r.timeout); err != nil {
			return resp.Reply{}, Refused, err
		}
		r.conns[addr] = conn
	}
	if asking {
		_, err = conn.Do("ASKING")
	}
	outcome = Refused
	if err == nil {
		if reply, err = conn.Do(args...); err == nil {
			return reply, Done, nil
		}
		if !IsRefusal(err) {
			outcome = Unknown
		}
	}
	if reply.Kind != resp.KindError {
		conn.Close()
		delete(r.conns, addr)
	}
	return reply, outcome, err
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

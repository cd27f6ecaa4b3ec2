package loadgen

import (
	"context"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
)

// maxRedirects ends a chase between nodes that disagree about a slot.
const maxRedirects = 5

// Router sends commands for one hash slot to the node that serves it. It is
// for one goroutine.
type Router struct {
	dialer  client.DialFunc
	timeout time.Duration
	nodes   []string
	turn    int    // index of the node last picked from nodes
	owner   string // where the next command goes first
	asked   string
	pinned  map[string]*Pinned
}

// NewRouter returns a Router that begins with the first of nodes, and turns to
// the next whenever one fails it. timeout bounds each wait for a node.
func NewRouter(dialer client.DialFunc, nodes []string, timeout time.Duration) *Router {
	return &Router{dialer: dialer, timeout: timeout, nodes: nodes, owner: nodes[0], pinned: map[string]*Pinned{}}
}

// Close closes all connections.
func (r *Router) Close() {
	for _, node := range r.pinned {
		node.Close()
	}
}

// Try runs a command at most once, following MOVED and ASK. The error is nil
// only with Done.
func (r *Router) Try(ctx context.Context, args ...string) (resp.Reply, Outcome, error) {
	return r.TryAll(ctx, args)
}

// Asked is the address of the node that got the last command.
func (r *Router) Asked() string { return r.asked }

// TryAll is Try for the commands of a transaction; see Pinned.TryAll.
func (r *Router) TryAll(ctx context.Context, commands ...[]string) (reply resp.Reply, outcome Outcome, err error) {
	addr, asking := r.owner, false
	for range maxRedirects {
		if reply, outcome, err = r.tryAt(ctx, addr, asking, commands); outcome == Done {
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

func (r *Router) tryAt(ctx context.Context, addr string, asking bool, commands [][]string) (resp.Reply, Outcome, error) {
	r.asked = addr
	node := r.pinned[addr]
	if node == nil {
		node = NewPinned(r.dialer, addr, r.timeout)
		r.pinned[addr] = node
	}
	if asking {
		if reply, _, err := node.Try(ctx, "ASKING"); err != nil {
			return reply, Refused, err
		}
	}
	return node.TryAll(ctx, commands...)
}

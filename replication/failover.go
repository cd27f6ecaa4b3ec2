package replication

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// FailoverState is how far a handover between standalone nodes is, in the words of INFO.
type FailoverState string

// The states of a handover.
const (
	FailoverNone       FailoverState = "no-failover"
	FailoverWaiting    FailoverState = "waiting-for-sync"
	FailoverInProgress FailoverState = "failover-in-progress"
)

// FailoverOptions are the arguments of FAILOVER.
type FailoverOptions struct {
	// Host and Port name the successor. Without them it is the first to catch up.
	Host string
	Port int
	// Timeout, unless zero, bounds the wait for it to catch up.
	Timeout time.Duration
	// Force goes ahead after the timeout.
	Force bool
}

type failover struct {
	FailoverOptions
	state FailoverState // guarded by Node.mu
	abort context.CancelCauseFunc
	done  chan struct{}
}

// StartFailover begins to swap roles with a replica: it pauses writes, lets the
// replica catch up, and follows it. The error's text is the reply.
func (n *Node) StartFailover(options FailoverOptions) (err error) {
	n.update(func() {
		if err = n.checkFailoverLocked(options); err != nil {
			return
		}
		ctx, abort := context.WithCancelCause(n.ctx)
		f := &failover{FailoverOptions: options, state: FailoverWaiting, abort: abort, done: make(chan struct{})}
		n.failover = f
		n.workers.Go(func() {
			defer close(f.done)
			defer abort(nil)
			if err := n.runFailover(ctx, f); err != nil {
				n.logger.Warn("FAILOVER given up", "cause", err)
			}
		})
	})
	return err
}

func (n *Node) checkFailoverLocked(o FailoverOptions) error {
	switch {
	case n.failover != nil:
		return resp.ReplyError("ERR FAILOVER already in progress.")
	case !n.primary || n.ctx.Err() != nil:
		return resp.ReplyError("ERR FAILOVER is not valid when server is a replica.")
	case len(n.links) == 0:
		return resp.ReplyError("ERR FAILOVER requires connected replicas.")
	case o.Force && (o.Timeout == 0 || o.Host == ""):
		return resp.ReplyError("ERR FAILOVER with force option requires both a timeout and target HOST and IP.")
	case o.Host == "":
		return nil
	}
	for _, l := range n.links {
		if o.matches(l) && l.state == ReplicaOnline {
			return nil
		} else if o.matches(l) {
			return resp.ReplyError("ERR FAILOVER target replica is not online.")
		}
	}
	return resp.ReplyError("ERR FAILOVER target HOST and PORT is not a replica.")
}

func (o FailoverOptions) matches(l *link) bool {
	return o.Host == "" || (strings.EqualFold(o.Host, l.peer.ip) && o.Port == l.peer.port)
}

// AbortFailover ends a handover, leaving this node the primary, and reports
// whether there was one.
func (n *Node) AbortFailover() bool {
	n.mu.Lock()
	f := n.failover
	n.mu.Unlock()
	if f != nil {
		f.abort(errors.New("aborted on request"))
		<-f.done
	}
	return f != nil
}

func (n *Node) runFailover(ctx context.Context, f *failover) error {
	defer n.PauseForHandover()()
	defer n.update(func() { n.failover = nil })
	successor, err := n.awaitSuccessor(ctx, f, n.log.Position().Offset)
	if err != nil {
		return err
	}
	answer := make(chan error, 1)
	n.update(func() { f.state = FailoverInProgress })
	n.roleMu.Lock()
	n.followLocked(Source{Addr: successor}, answer)
	n.roleMu.Unlock()
	select {
	case err = <-answer:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		n.Promote("")
	}
	return err
}

func (n *Node) awaitSuccessor(ctx context.Context, f *failover, offset int64) (addr string, err error) {
	var expired <-chan time.Time
	if f.Timeout > 0 {
		expired = time.After(f.Timeout)
	}
	for {
		progress := n.progress.next()
		n.mu.Lock()
		for _, l := range n.links {
			if addr == "" && f.matches(l) && l.peer.port != 0 && l.applied.Load() >= offset {
				addr = net.JoinHostPort(l.peer.ip, strconv.Itoa(l.peer.port))
			}
		}
		n.mu.Unlock()
		if addr != "" {
			return addr, nil
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return "", context.Cause(ctx)
		case <-expired:
			if f.Force {
				return net.JoinHostPort(f.Host, strconv.Itoa(f.Port)), nil
			}
			return "", errors.New("no replica caught up before the timeout")
		}
	}
}

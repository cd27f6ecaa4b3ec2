package clustertest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/node"
)

// Node is a member of a cluster. It keeps its address and its files through restarts.
type Node struct {
	admin  *local.Server
	logger *slog.Logger

	// mu lets one start or end happen at a time.
	mu      sync.Mutex
	current atomic.Pointer[node.Node]
	// retired means that the cluster is closing.
	retired atomic.Bool
}

// Addr is the node's host:port.
func (n *Node) Addr() string { return n.admin.Addr() }

// String is Addr.
func (n *Node) String() string { return n.Addr() }

// Running reports whether the node is up.
func (n *Node) Running() bool {
	run := n.current.Load()
	if run == nil {
		return false
	}
	select {
	case <-run.Done():
		return false
	default:
		return true
	}
}

// Kill ends the node at once, as a crash would: clients lose their connections, and
// the other nodes have to notice. It does not wait for them; Primary and WaitReady do.
func (n *Node) Kill() error { return n.end((*node.Node).Close) }

// Stop ends the node as SIGTERM does. A primary first hands its shard over to a replica.
func (n *Node) Stop() error { return n.end((*node.Node).Shutdown) }

func (n *Node) end(how func(*node.Node) error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.Running() {
		return nil
	}
	if err := how(n.current.Load()); err != nil {
		return fmt.Errorf("ending %v: %w", n, err)
	}
	return nil
}

// Restart kills the node if it is running, and starts it again from its files. It does not
// wait for the node to rejoin its shard, which may take other nodes' return; WaitReady does.
func (n *Node) Restart() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.retired.Load() {
		return errors.New("the cluster is closed")
	}
	if n.Running() {
		if err := n.current.Load().Close(); err != nil {
			return fmt.Errorf("ending %v: %w", n, err)
		}
	}
	if err := os.MkdirAll(n.admin.Dir, 0o755); err != nil {
		return err
	}
	run, err := node.Start(node.Config{Args: n.admin.ServerArgs(), Environ: n.admin.Env, Logger: n.logger})
	if err != nil {
		return fmt.Errorf("starting %v: %w", n, err)
	}
	n.current.Store(run)
	return nil
}

// untilRetired is a log handler that falls silent when its node's cluster closes.
type untilRetired struct {
	slog.Handler
	retired *atomic.Bool
}

func (h untilRetired) Enabled(ctx context.Context, level slog.Level) bool {
	return !h.retired.Load() && h.Handler.Enabled(ctx, level)
}

func (h untilRetired) WithAttrs(attrs []slog.Attr) slog.Handler {
	return untilRetired{h.Handler.WithAttrs(attrs), h.retired}
}

func (h untilRetired) WithGroup(name string) slog.Handler {
	return untilRetired{h.Handler.WithGroup(name), h.retired}
}

// Package node runs one Sluice node inside a Go program. It wires the parts
// together and orders their start and end; the algorithms are elsewhere.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/tracking"
	"github.com/sluice/sluice/internal/handler/system/persistcmd"
	"github.com/sluice/sluice/internal/handler/system/scriptcmd"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
)

// Config says how to set up a node, in the terms of `sluice server`. Environ
// overrides File, and Args overrides both.
type Config struct {
	// File is the path of a redis.conf, or empty.
	File string
	// Input, if set, is read as more lines of that file.
	Input io.Reader
	// Args are options as on the command line: "--port", "7000", "--save", "".
	Args []string
	// Environ holds NAME=value pairs, of which the SLUICE_* ones are read.
	Environ []string
	// Logger, if set, replaces the logfile and loglevel options.
	Logger *slog.Logger
	// OwnsProcess says that the process does nothing but run this node. The node then takes
	// the cgroup's memory limit as its own, sets the soft limit of Go's runtime, and starts
	// collections. Otherwise an explicit process-memory-limit covers the node alone.
	OwnsProcess bool
}

// Node is a running node.
type Node struct {
	config      *config.Live
	log         *slog.Logger
	free        *lazyfree.Workers
	keys        *keyspace.Keyspace
	commands    *command.Dispatcher
	info        *info.Registry
	tracked     tracking.Table
	libraries   scriptcmd.Libraries
	ownsProcess bool

	admin       adminPart
	replication replicationPart
	persistence persistencePart
	cluster     clusterPart
	migration   migrationPart

	// ctx ends when the node starts to close.
	ctx    context.Context
	cancel context.CancelFunc
	steps  [phaseCount][]func() error
	done   chan struct{}
	// close runs the closing phases once, and repeats their result.
	close    func() error
	shutdown shutdownState
}

// Start starts a node, and returns once it has loaded its data and serves clients.
func Start(c Config) (*Node, error) {
	n, err := newNode(c)
	if err != nil {
		return nil, err
	}
	if err := n.wireAndStart(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.log.Info("ready to accept connections", "addr", n.Addr())
	return n, nil
}

func newNode(c Config) (*Node, error) {
	settings, warnings, err := config.Load(config.Sources{File: c.File, Input: c.Input, Args: c.Args, Environ: c.Environ})
	if err != nil {
		return nil, err
	}
	n := &Node{config: config.NewLive(settings), log: c.Logger, ownsProcess: c.OwnsProcess, info: &info.Registry{}, done: make(chan struct{})}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.close = sync.OnceValue(n.runClosePhases)
	if n.log == nil {
		logger, file, err := newLogger(n.config)
		if err != nil {
			return nil, err
		}
		n.log = logger
		n.at(closeLog, file.Close)
	}
	for _, warning := range warnings {
		n.log.Warn(warning)
	}
	return n, nil
}

func (n *Node) wire() error {
	for _, wire := range []func() error{
		n.wireEngine, n.wireDataCommands, n.wireAdmin,
		n.wireReplication, n.wirePersistence, n.wireCluster, n.wireMigration, n.wirePubSub, n.wireScripting, n.wireMemory, n.wireGlobals,
	} {
		if err := wire(); err != nil {
			return err
		}
	}
	for _, names := range n.config.Get().RenamedCommands {
		if err := n.commands.Rename(names[0], names[1]); err != nil {
			return fmt.Errorf("rename-command: %w", err)
		}
	}
	return nil
}

func (n *Node) wireAndStart() error {
	if err := n.wire(); err != nil {
		return err
	}
	n.refuseUntilRoleIsTaken()
	return n.runPhases(startListening, startTasks)
}

// Done is closed when the node has closed, which SHUTDOWN also brings about.
func (n *Node) Done() <-chan struct{} { return n.done }

// Shutdown ends the node as SIGTERM does: it hands its role over, saves its data
// if so configured, and closes. If the data cannot be saved, it returns the error
// and keeps serving.
func (n *Node) Shutdown() error {
	if err := n.prepareShutdown(persistcmd.Shutdown{}); err != nil {
		return err
	}
	return n.Close()
}

// Close ends the node at once, with no handover and no snapshot. What the AOF has
// been given is still written. It may be called more than once.
func (n *Node) Close() error { return n.close() }

// Package backupcmd is a primary's part in a backup of the whole cluster.
//
// SLUICE BACKUP 1 turns the connection into this dialogue, which any error reply ends:
//
//	node: +READY        its long writes have ended, so a cut will be quick
//	tool: CUT
//	node: +HELD         it has frozen a view, and holds the replies to later writes
//	tool: RELEASE       once every primary has answered
//	node: its own slots and those that it is importing, as an array of two strings
//	node: the view as an RDB file, framed as in a diskless sync
package backupcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

const (
	protocolVersion = "1"
	// holdLimit is the longest that a backup can delay a client, whatever becomes of the tool.
	holdLimit = 100 * time.Millisecond
)

var errSlotsChanged = errors.New("the shard's slots or its primary are changing")

// Node is what a backup needs of a node.
type Node struct {
	// Agent is nil outside cluster mode.
	Agent  *cluster.Agent
	Keys   *keyspace.Keyspace
	Gate   *replication.Gate
	Logger *slog.Logger
}

// Commands returns SLUICE BACKUP. Its work ends with ctx.
func Commands(ctx context.Context, n Node) []command.Spec {
	run := func(c *command.Call) {
		switch settings := c.Config(); {
		case !c.Is(2, protocolVersion):
			c.Out.Error("ERR this node speaks version " + protocolVersion + " of the backup protocol")
		case n.Agent == nil:
			c.Out.Error("ERR This instance has cluster support disabled")
		default:
			c.Client.Conn.Hijack(func(conn net.Conn) { n.serve(ctx, conn, settings) })
		}
	}
	return command.Family("server", 0, command.Spec{
		Name: "sluice|backup", Arity: 3, Flags: command.Admin | command.NoScript | command.NoMulti, Run: command.Connected(run),
		Summary: "Sends this primary's part of a consistent backup to the tool sluice backup.",
	})
}

// session is one attempt. Each of its waits is bounded by repl-timeout.
type session struct {
	Node
	conn     net.Conn
	in       *resp.Reader
	settings *config.Config
}

func (n Node) serve(ctx context.Context, conn net.Conn, settings *config.Config) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	s := session{Node: n, conn: conn, in: resp.NewReader(conn), settings: settings}
	view, held, err := s.cut(ctx)
	if view != nil {
		defer view.Close()
	}
	if err != nil {
		fmt.Fprintf(s, "-TRYAGAIN %s\r\n", err)
		return
	}
	began := time.Now()
	if err := s.send(ctx, view, held); err != nil {
		n.Logger.Warn("a backup was not sent in full", "client", conn.RemoteAddr(), "cause", err)
		return
	}
	n.Logger.Info("backup sent", "client", conn.RemoteAddr(), "took", time.Since(began))
}

// holding says which slots' keys are data on this primary.
type holding struct {
	epoch uint64
	own   slots.Set
	// imported slots are being moved here key by key.
	imported slots.Set
}

func (s session) holding() (holding, error) {
	view := s.Agent.View()
	if !view.Leading || view.Holding {
		return holding{}, errSlotsChanged
	}
	partial, whole := s.Keys.Staging().Sets()
	h := holding{epoch: view.Shard.Epoch, own: view.Slots.Minus(partial).Minus(whole)}
	for slot, mark := range view.Importing {
		if mark.Target == view.Shard.ID {
			h.imported.Add(slot)
		}
	}
	for slot, target := range view.Migrating {
		if target == view.Shard.ID {
			h.imported.Add(slot)
		}
	}
	return h, nil
}

// cut returns a view that the caller closes, even after an error.
func (s session) cut(ctx context.Context) (view *keyspace.View, before holding, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.settings.ReplTimeout)
	defer cancel()
	endPreparation, err := s.Keys.PrepareCut(ctx)
	defer endPreparation()
	if err != nil {
		return nil, before, fmt.Errorf("a long write is still running: %w", err)
	}
	if err := s.exchange("READY", "CUT"); err != nil {
		return nil, before, err
	}
	if before, err = s.holding(); err != nil {
		return nil, before, err
	}
	var hold *replication.Hold
	if view, err = s.Keys.Freeze(ctx, before.own.Union(before.imported), func() { hold = s.Gate.Hold(holdLimit) }); err != nil {
		return nil, before, err
	}
	endPreparation()
	err = s.exchange("HELD", "RELEASE")
	if after, changing := s.holding(); err == nil && (changing != nil || after != before) {
		err = errSlotsChanged
	}
	if released := hold.Release(); err == nil {
		err = released
	}
	return view, before, err
}

func (s session) exchange(reply, expected string) error {
	if _, err := fmt.Fprintf(s, "+%s\r\n", reply); err != nil {
		return err
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(s.settings.ReplTimeout))
	line, err := s.in.ReadLine()
	if err == nil && string(line) != expected {
		err = fmt.Errorf("expected %s, not %.20q", expected, line)
	}
	return err
}

func (s session) send(ctx context.Context, view *keyspace.View, held holding) error {
	// A view that costs too much memory is given up, even while the tool is slow to read.
	defer context.AfterFunc(view.Context(), func() { s.conn.Close() })()
	mark := randomid.New[string]()
	header := resp.AppendCommandStrings(nil, held.own.String(), held.imported.String())
	if _, err := fmt.Fprintf(s, "%s$EOF:%s\r\n", header, mark); err != nil {
		return err
	}
	options := snapshot.Configured(s.Keys, s.settings, replication.Position{})
	options.OmitHidden, options.OmitDrafts = true, true
	if err := snapshot.Write(ctx, s, view, options); err != nil {
		return err
	}
	_, err := io.WriteString(s, mark)
	return err
}

// Write fails if the tool stops taking bytes.
func (s session) Write(p []byte) (int, error) {
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.settings.ReplTimeout))
	return s.conn.Write(p)
}

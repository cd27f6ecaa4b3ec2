package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

// Position is a place in a shard's stream of changes. The zero value is none.
type Position struct {
	History string
	Offset  int64
}

// Link is a connection on which a node takes the tool for a replica. It must be closed.
type Link struct {
	// Position is where the changes start.
	Position Position
	// Snapshot is the data at that position, as an RDB file. It is nil if the link resumes.
	Snapshot io.Reader
	// SnapshotBytes is its size, or -1 if the node does not know that in advance.
	SnapshotBytes int64

	conn *conn
}

// Snapshot asks a node for its data, and for no changes after that.
func (s *Store) Snapshot(ctx context.Context, addr string) (*Link, error) {
	return s.link(ctx, addr, Position{}, []string{"REPLCONF", "rdb-only", "1"})
}

// Follow asks a node for the changes after a position. It may answer with a snapshot.
func (s *Store) Follow(ctx context.Context, addr string, from Position) (*Link, error) {
	return s.link(ctx, addr, from, []string{"REPLCONF", "capa", "psync2"})
}

func (s *Store) link(ctx context.Context, addr string, from Position, option []string) (*Link, error) {
	c, err := s.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	l := &Link{Position: from, conn: c}
	if err := l.negotiate(option); err != nil {
		l.Close()
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	return l, nil
}

func (l *Link) negotiate(option []string) error {
	for _, request := range [][]string{{"REPLCONF", "capa", "eof"}, {"REPLCONF", "version", rdb.ValkeyRelease}, option} {
		// An old server lacks an option, and manages without.
		if _, err := l.conn.call(request...); err != nil && !errors.As(err, new(resp.ReplyError)) {
			return err
		}
	}
	request := []string{"PSYNC", "?", "-1"}
	if l.Position.History != "" {
		request = []string{"PSYNC", l.Position.History, strconv.FormatInt(l.Position.Offset+1, 10)}
	}
	reply, err := l.conn.call(request...)
	if err != nil {
		return fmt.Errorf("PSYNC: %w", err)
	}
	switch words := strings.Split(reply, " "); {
	case words[0] == "+CONTINUE" && l.Position.History != "":
		if len(words) > 1 {
			l.Position.History = words[1]
		}
		return nil
	case words[0] == "+FULLRESYNC" && len(words) == 3:
		if offset, err := strconv.ParseInt(words[2], 10, 64); err == nil {
			l.Position = Position{words[1], offset}
			return l.openSnapshot()
		}
	}
	return fmt.Errorf("PSYNC: unexpected reply %.100q", reply)
}

func (l *Link) openSnapshot() error {
	header, err := l.conn.readLine()
	if err == nil {
		l.Snapshot, l.SnapshotBytes, err = rdb.OpenTransfer(header, l.conn.in)
	}
	return err
}

// Changes returns the stream that follows the snapshot, which must have been read to its end.
func (l *Link) Changes() io.Reader { return l.conn.in }

// Acknowledge shows the node that the tool lives. Changes may not flow before the first call.
func (l *Link) Acknowledge(offset int64) error {
	return l.conn.write(resp.AppendCommandStrings(nil, "REPLCONF", "ACK", strconv.FormatInt(offset, 10)))
}

// Close may be called twice, and from any goroutine.
func (l *Link) Close() { l.conn.close() }

// Offset returns how far a node's stream of changes has got. That of a replica which is cut off
// says nothing about the clients' writes, so it is an error.
func (s *Store) Offset(ctx context.Context, addr string) (int64, error) {
	info, err := s.Info(ctx, addr, "replication")
	if err != nil {
		return 0, err
	}
	if info["master_link_status"] == "down" {
		return 0, fmt.Errorf("%s is a replica that has lost its primary", addr)
	}
	return strconv.ParseInt(info["master_repl_offset"], 10, 64)
}

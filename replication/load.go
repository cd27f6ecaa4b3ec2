package replication

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sluice/sluice/internal/redis/rdb"
)

var errReplaced = errors.New("this node's data is being replaced by a full sync")

// load takes in a snapshot beside the data in use, and swaps once it is whole.
func (s *session) load(at Position) error {
	n, began := s.node, time.Now()
	s.syncRead.Store(0)
	s.syncTotal.Store(-1)
	n.update(func() { s.state = LinkSyncing })
	defer heartbeat(s.ctx, s)()

	payload, err := s.openPayload()
	if err != nil {
		return fmt.Errorf("full sync: %w", err)
	}
	watcher := s.watchLoad(payload)
	defer watcher.close()
	dataset, err := n.store.Load(watcher.ctx, watcher)
	if err != nil {
		return fmt.Errorf("full sync: %w", err)
	}
	if _, err = io.Copy(io.Discard, payload); err == nil {
		at.DB = dataset.StreamDB()
		err = s.replaceData(watcher.installContext(), dataset.Install, at)
	}
	if err != nil {
		dataset.Discard()
		return fmt.Errorf("full sync: %w", err)
	}
	s.cannotResume = false
	n.update(func() { n.emptied, n.damaged = false, false })
	n.logger.Info("full sync done", "primary", s.source.Addr, "offset", at.Offset, "bytes", s.syncRead.Load(), "took", time.Since(began))
	return nil
}

func (s *session) replaceData(ctx context.Context, replace func(context.Context) error, at Position) error {
	n := s.node
	return n.withoutReaders(func() error {
		n.applyMu.Lock()
		defer n.applyMu.Unlock()
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := replace(ctx); err != nil {
			return err
		}
		s.origin = n.log.restart(at)
		n.dropLinks(errReplaced, anyLink)
		return nil
	})
}

func (s *session) openPayload() (io.Reader, error) {
	header, err := s.readLine()
	if err != nil {
		return nil, err
	}
	payload, size, err := rdb.OpenTransfer(header, s.in)
	s.syncTotal.Store(size)
	return payload, err
}

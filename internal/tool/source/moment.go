package source

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/slots"
)

const (
	// cutPatience outlasts a failover at any usual node timeout.
	cutPatience = 2 * time.Minute
	// An attempt that fails may have held clients for 100 ms, so the pauses grow.
	firstCutPause, maxCutPause = 50 * time.Millisecond, 2 * time.Second
)

// Part is one shard's snapshot.
type Part struct {
	*Link
	Shard Shard
	// Imported lists slots of other shards, of which some keys have been moved here one by one.
	// A key that the owner's part has too is newer in this one.
	Imported slots.Set
}

// Moment is the snapshots of all shards at one moment. If a write is in it, so is every write
// that was acknowledged before that one was sent.
type Moment []Part

// Close ends the transfers.
func (m Moment) Close() {
	for _, part := range m {
		if part.Link != nil {
			part.Close()
		}
	}
}

// Cut takes a Moment of a lone server or a Sluice cluster. It tells onRetry why an attempt has failed.
func (s *Store) Cut(ctx context.Context, onRetry func(cause error)) (Moment, error) {
	if s.IsCluster && !s.IsSluice {
		return nil, errors.New("only a Sluice cluster can give one moment of all its shards; to copy this one, use sluice import --from")
	}
	deadline := time.Now().Add(cutPatience)
	for pause := firstCutPause; ; pause = min(2*pause, maxCutPause) {
		moment, err := s.tryCut(ctx)
		if err == nil {
			return moment, nil
		}
		moment.Close()
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case IsDenial(err):
			return nil, err
		case time.Now().After(deadline):
			return nil, fmt.Errorf("no attempt succeeded in %v: %w", cutPatience, err)
		}
		onRetry(err)
		tick.Sleep(ctx, pause)
	}
}

// tryCut speaks the protocol of internal/handler/system/backupcmd. The caller closes the result.
func (s *Store) tryCut(ctx context.Context) (Moment, error) {
	shards, err := s.Shards(ctx)
	if err != nil {
		return nil, err
	}
	if !s.IsCluster {
		link, err := s.Snapshot(ctx, shards[0].Addr)
		return Moment{{Link: link, Shard: shards[0]}}, err
	}
	moment := make(Moment, len(shards))
	for i := range shards {
		moment[i].Shard = shards[i]
	}
	prepare := func(p *Part) error {
		c, err := s.dial(ctx, p.Shard.Addr)
		if err == nil {
			p.Link = &Link{conn: c}
			_, err = c.call("SLUICE", "BACKUP", "1")
		}
		return err
	}
	for _, step := range []func(*Part) error{prepare, (*Part).cut, (*Part).release} {
		var all errgroup.Group
		for i := range moment {
			all.Go(func() error {
				if err := step(&moment[i]); err != nil {
					return fmt.Errorf("%s: %w", shards[i].Addr, err)
				}
				return nil
			})
		}
		if err := all.Wait(); err != nil {
			return moment, err
		}
	}
	// A primary that is cut off does not know of its successor, unless it needs leases.
	after, err := s.Shards(ctx)
	if err == nil && !slices.EqualFunc(shards, after, func(a, b Shard) bool { return a.ID == b.ID && a.Slots == b.Slots }) {
		err = errOwnerChanged
	}
	return moment, err
}

var errOwnerChanged = errors.New("a slot has changed its owner")

func (p *Part) cut() error {
	if err := p.conn.write([]byte("CUT\r\n")); err != nil {
		return err
	}
	_, err := p.conn.readLine()
	return err
}

func (p *Part) release() error {
	if err := p.conn.write([]byte("RELEASE\r\n")); err != nil {
		return err
	}
	sets, err := p.conn.readLeaves()
	switch {
	case err != nil:
		return err
	case len(sets) != 2 || sets[0] != p.Shard.Slots.String():
		return errOwnerChanged
	}
	if p.Imported, err = slots.ParseSet(sets[1]); err != nil {
		return err
	}
	return p.openSnapshot()
}

package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/source"
	"github.com/sluice/sluice/slots"
)

const (
	ackPeriod                 = 500 * time.Millisecond
	batchCommands, batchBytes = 1000, 1 << 20
	// crowdedLimit is how long the rest of a broken link waits for an applier that is itself
	// waiting for the next link.
	crowdedLimit = 5 * time.Second
)

// stream follows one shard, through whichever node is its primary.
type stream struct {
	*job

	mu sync.Mutex // guards these three
	// shard is the monitor's latest word. retired says that the shard is gone.
	shard   source.Shard
	retired bool
	hangUp  context.CancelFunc

	// applied is how far the applier has got.
	applied atomic.Int64

	// The rest belongs to its goroutine.

	// position is how far the applier has been fed, and db is selected there.
	position source.Position
	db       int
	// mustSync says that the position cannot be continued.
	mustSync bool
	// touched has the slots in which it has written keys.
	touched slots.Set
	// reachedAt is the last time that it had a link.
	reachedAt time.Time
}

func (s *stream) assignment() (shard source.Shard, retired bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.shard, s.retired
}

// assign ends the link if the shard has another primary, or none any more.
func (s *stream) assign(shard source.Shard, retired bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hangUp != nil && (retired || shard.ID != s.shard.ID || shard.Addr != s.shard.Addr) {
		s.hangUp()
	}
	s.shard, s.retired = shard, retired
}

func (s *stream) run(ctx context.Context) error {
	s.reachedAt = time.Now()
	for lastCause := ""; ; tick.Sleep(ctx, retryPause) {
		linkCtx, hangUp := context.WithCancel(ctx)
		s.mu.Lock()
		s.hangUp = hangUp
		s.mu.Unlock()
		shard, retired := s.assignment()
		if retired {
			hangUp()
			return s.retire(ctx, shard)
		}
		err := s.follow(ctx, linkCtx, shard)
		wasReassigned := linkCtx.Err() != nil
		hangUp()
		s.applier.do(ctx, func() { s.applier.disconnect(s) })
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.As(err, new(fatal)) || source.IsDenial(err):
			return err
		case time.Since(s.reachedAt) > patience:
			return fmt.Errorf("%s has been out of reach for %v: %w", shard.Addr, patience, err)
		case !wasReassigned && err.Error() != lastCause:
			lastCause = err.Error()
			s.notef("The link to %s has ended, and will be made again: %v", shard.Addr, err)
		}
	}
}

// retire copies again what the shard had, since the end of its stream may have been missed.
func (s *stream) retire(ctx context.Context, shard source.Shard) error {
	s.notef("%s has no slots and no keys any more.", shard.Addr)
	if err := s.sweep(ctx, func(int, source.Key) bool { return true }); err != nil {
		return err
	}
	s.applier.do(ctx, func() { delete(s.applier.streams, s) })
	return nil
}

// follow returns why a link has ended. What has arrived is still used after linkCtx has ended.
func (s *stream) follow(ctx, linkCtx context.Context, shard source.Shard) error {
	from := s.position
	if s.mustSync {
		from = source.Position{}
	}
	link, err := s.from.Follow(linkCtx, shard.Addr, from)
	if err != nil {
		return err
	}
	defer link.Close()
	snapshot, err := s.download(linkCtx, shard.Addr, link)
	if err != nil {
		return err
	}
	defer snapshot.close()
	changes, err := newSpool()
	if err != nil {
		return fatal{err}
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer link.Close()
	defer changes.close()
	helpers.Go(func() { changes.fill(link.Changes()) })
	helpers.Go(func() {
		for !changes.hasEnded() && link.Acknowledge(max(s.applied.Load(), link.Position.Offset)) == nil {
			tick.Sleep(linkCtx, ackPeriod)
		}
	})
	defer func() { s.reachedAt = time.Now() }()

	isDoubtful, err := s.load(ctx, shard, snapshot)
	if err != nil {
		return fatal{err}
	}
	s.position, s.mustSync = link.Position, false
	s.applier.do(ctx, func() { s.applier.connect(s, shard.ID, link.Position.Offset) })
	if isDoubtful != nil {
		if err := s.sweep(ctx, isDoubtful); err != nil {
			return fatal{err}
		}
	}
	s.applier.do(ctx, func() { s.applier.streams[s].isWhole = true })
	return s.feed(ctx, shard.Addr, changes)
}

// batch is commands of one stream, up to an offset.
type batch struct {
	stream   *stream
	commands []*command
	end      int64
}

// feed passes the changes to the applier, as many at a time as have arrived.
func (s *stream) feed(ctx context.Context, addr string, changes *spool) error {
	in, start := resp.NewReader(changes), s.position.Offset
	for {
		b, db, cause := batch{stream: s, end: s.position.Offset}, s.db, error(nil)
		for read := in.ReadCommand; cause == nil && len(b.commands) < batchCommands && b.end-s.position.Offset < batchBytes; read = in.BufferedCommand {
			args, raw, err := read()
			if cause = err; raw == nil {
				break
			}
			var c *command
			if c, cause = s.parse(ctx, addr, &db, args); cause != nil {
				break
			}
			if b.end = start + in.Offset(); c != nil {
				c.end, b.commands = b.end, append(b.commands, c)
			}
		}
		if err := s.deliver(ctx, b, changes); err != nil {
			return err
		}
		s.position.Offset, s.db = b.end, db
		if s.mustSync = errors.Is(cause, errNeedsSnapshot); errors.Is(cause, io.ErrUnexpectedEOF) {
			return errors.New("the server has closed it")
		} else if cause != nil {
			return cause
		}
	}
}

func (s *stream) parse(ctx context.Context, addr string, db *int, words [][]byte) (*command, error) {
	if len(words) == 0 {
		return nil, nil
	}
	args := make([]string, len(words))
	for i, word := range words {
		args[i] = string(word)
	}
	if len(args) == 2 && strings.EqualFold(args[0], "select") {
		selected, err := strconv.Atoi(args[1])
		*db = selected
		return nil, err
	}
	return s.interpret(ctx, addr, *db, args)
}

func (s *stream) deliver(ctx context.Context, b batch, changes *spool) error {
	for {
		select {
		case s.applier.batches <- b:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(crowdedLimit):
			if changes.hasEnded() {
				return cmp.Or(context.Cause(ctx), errors.New("the server has closed it"))
			}
		}
	}
}

package replication

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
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
	if mark, ok := strings.CutPrefix(header, "$EOF:"); ok && len(mark) == idLength {
		return &markedReader{in: s.in, mark: []byte(mark)}, nil
	}
	size, err := strconv.ParseUint(header[1:], 10, 63)
	if err != nil || header[0] != '$' {
		return nil, fmt.Errorf("unexpected start of a snapshot %.100q", header)
	}
	s.syncTotal.Store(int64(size))
	return io.LimitReader(s.in, int64(size)), nil
}

// markedReader reads up to an end mark, and consumes the mark.
type markedReader struct {
	in    *bufio.Reader
	mark  []byte
	clear int // so many buffered bytes are known to come before the mark
	ended bool
}

func (r *markedReader) Read(p []byte) (int, error) {
	if r.clear == 0 && !r.ended {
		if _, err := r.in.Peek(len(r.mark)); errors.Is(err, io.EOF) {
			return 0, io.ErrUnexpectedEOF
		} else if err != nil {
			return 0, err
		}
		buffered, _ := r.in.Peek(r.in.Buffered())
		switch r.clear = bytes.Index(buffered, r.mark); r.clear {
		case -1:
			r.clear = len(buffered) - len(r.mark) + 1
		case 0:
			r.ended = true
			_, _ = r.in.Discard(len(r.mark))
		}
	}
	if r.ended {
		return 0, io.EOF
	}
	n, err := r.in.Read(p[:min(len(p), r.clear)])
	r.clear -= n
	return n, err
}

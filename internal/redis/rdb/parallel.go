package rdb

import (
	"context"
	"errors"
	"io"
	"sync"
)

const (
	// sectionBytes is the least work handed over at once: enough to hide the cost
	// of the hand-over, and small enough to stay in a core's cache.
	sectionBytes = 128 << 10
	// sectionChunks bounds how far the scan runs ahead inside one big value (16 MB).
	sectionChunks = 64
)

// section is a run of whole records. Its bytes arrive in chunks, so that a big
// value is decoded while it is still being read.
type section struct {
	db     int
	offset int64
	chunks chan *[]byte
}

var chunkPool = sync.Pool{New: func() any {
	chunk := make([]byte, 0, bufferBytes)
	return &chunk
}}

// Parallel decodes the rest of the file on several goroutines. The caller's only
// finds where records end, verifies the checksum, and passes all but keys to
// meta. Each call of work gets a Reader that yields a share of the keys, and must
// read it up to io.EOF or fail. Parallel returns the first error, after every
// work has returned.
func (r *Reader) Parallel(ctx context.Context, workers int, meta func(*Record) error, work func(*Reader) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	split := splitter{ctx: ctx, sections: make(chan *section, workers)}
	var running sync.WaitGroup
	for range workers {
		part := &share{ctx: ctx, sections: split.sections}
		worker := newReader(part)
		worker.version, worker.share, worker.value.file = r.version, part, r.value.file
		running.Go(func() {
			if err := work(worker); err != nil {
				cancel(err)
			}
		})
	}
	if err := split.scan(r, meta); err != nil {
		cancel(err)
	}
	close(split.sections)
	running.Wait()
	return context.Cause(ctx)
}

// splitter cuts the bytes that a Reader consumes into sections.
type splitter struct {
	ctx      context.Context
	sections chan *section
	current  *section
	sent     bool // whether current has gone to a worker
	chunk    *[]byte
}

func (s *splitter) scan(r *Reader, meta func(*Record) error) error {
	r.in.notice()
	r.in.tee = s.add
	defer func() { r.in.tee = nil }()
	for {
		if s.current == nil {
			s.current = &section{db: r.db, offset: r.Offset(), chunks: make(chan *[]byte, sectionChunks)}
		}
		record, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return s.endSection(r)
		case err != nil:
			return err
		case record.Kind == KindKey:
			r.value.skip()
		default:
			r.in.fail(meta(record))
		}
		if r.Offset()-s.current.offset >= sectionBytes {
			if err := s.endSection(r); err != nil {
				return err
			}
		}
	}
}

func (s *splitter) add(consumed []byte) error {
	for len(consumed) > 0 {
		if s.chunk == nil {
			s.chunk = chunkPool.Get().(*[]byte)
			*s.chunk = (*s.chunk)[:0]
		}
		n := min(len(consumed), bufferBytes-len(*s.chunk))
		*s.chunk = append(*s.chunk, consumed[:n]...)
		consumed = consumed[n:]
		if len(*s.chunk) == bufferBytes {
			if err := s.sendChunk(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *splitter) sendChunk() error {
	if !s.sent {
		select {
		case s.sections <- s.current:
			s.sent = true
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
	select {
	case s.current.chunks <- s.chunk:
		s.chunk = nil
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

func (s *splitter) endSection(r *Reader) error {
	if r.in.notice(); r.in.err == nil && s.chunk != nil {
		r.in.fail(s.sendChunk())
	}
	if r.in.err != nil {
		return r.value.err()
	}
	close(s.current.chunks)
	s.current, s.sent = nil, false
	return nil
}

// share is a worker's source. It reads as one section, and reports io.EOF at its
// end until advance moves it to another.
type share struct {
	ctx      context.Context
	sections <-chan *section
	current  *section
	chunk    *[]byte
	read     int // of chunk
}

// advance moves r to the next section that no other worker has taken.
func (s *share) advance(r *Reader) bool {
	if s.current = <-s.sections; s.current == nil {
		return false
	}
	r.db = s.current.db
	r.in.buf, r.in.pos, r.in.noticed, r.in.base = r.in.buf[:0], 0, 0, s.current.offset
	return true
}

func (s *share) Read(p []byte) (int, error) {
	if s.current == nil {
		return 0, io.EOF
	}
	if s.chunk == nil {
		select {
		case s.chunk = <-s.current.chunks:
		case <-s.ctx.Done():
			return 0, context.Cause(s.ctx)
		}
		if s.read = 0; s.chunk == nil {
			return 0, io.EOF
		}
	}
	n := copy(p, (*s.chunk)[s.read:])
	if s.read += n; s.read == len(*s.chunk) {
		chunkPool.Put(s.chunk)
		s.chunk = nil
	}
	return n, nil
}

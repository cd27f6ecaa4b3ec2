package replication

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// maxReadBytes bounds what one call returns, and so the buffer for spilled bytes.
const maxReadBytes = 1 << 20

// ErrLogRestarted ends a Reader when the data is no longer what its bytes add up
// to, as after a full sync. Take a new cut.
var ErrLogRestarted = errors.New("the change log has restarted from other data")

var errReaderClosed = errors.New("the log reader is closed")

// readerPurpose decides whether a reader on a replica may get ahead of the data.
type readerPurpose int

const (
	noReader readerPurpose = iota
	// forReplica never does: only applying a change shows whether Redis could replay it.
	forReplica
	// forFile does if the primary waits for the file.
	forFile
	forApplier
)

// Reader reads the log in order, and keeps what it has not read from being
// dropped. It belongs to one goroutine, and must be closed.
type Reader struct {
	log     *Log
	purpose readerPurpose
	shift   int64 // replication offset minus log offset
	offset  int64
	fork    fork // of the bytes last returned
	// boundary is the end of a change, and the next that the reader will pass.
	// wholeOffset is the last such that it did pass.
	boundary, wholeOffset int64
	scratch               []byte
	wake                  chan struct{}

	// Guarded by log.mu.
	pinned int64 // where the bytes last returned start
	asleep bool
	err    error
}

func (l *Log) openLocked(offset int64, purpose readerPurpose) *Reader {
	h := &l.history
	r := &Reader{
		log: l, purpose: purpose, shift: h.shift, offset: offset, fork: h.forks[h.forks.indexAt(offset)],
		boundary: offset, wholeOffset: offset, pinned: offset, wake: make(chan struct{}, 1),
	}
	l.readers = append(l.readers, r)
	return r
}

// Offset returns the log offset after the bytes returned so far.
func (r *Reader) Offset() int64 { return r.offset }

// HistoryID returns the history of the bytes last returned. One call returns bytes of only one.
func (r *Reader) HistoryID() string { return r.fork.id }

// WholeOffset returns a recent log offset, at most Offset, at which a change ends.
func (r *Reader) WholeOffset() int64 {
	if r.offset >= r.boundary {
		return r.boundary
	}
	return r.wholeOffset
}

// Next waits for more bytes. They are valid until the next call on r, must not
// be changed, and may end inside a command.
func (r *Reader) Next(ctx context.Context) ([]byte, error) {
	for {
		if p, err := r.Poll(); len(p) > 0 || err != nil {
			return p, err
		}
		select {
		case <-r.wake:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// Poll is Next without the wait. When it returns nothing, the reader is at the
// end of a whole change, and Ready tells when to try again.
func (r *Reader) Poll() ([]byte, error) {
	c, err := r.locate()
	if c.end == 0 {
		return nil, err
	}
	skip, size := r.offset-c.start, min(c.end-r.offset, maxReadBytes)
	if c.file == nil {
		r.offset += size
		return c.data[skip : skip+size : skip+size], nil
	}
	r.scratch = slices.Grow(r.scratch[:0], int(size))[:size]
	if _, err := c.file.ReadAt(r.scratch, c.fileOffset+skip); err != nil {
		if _, ended := r.locate(); ended != nil {
			return nil, ended
		}
		return nil, fmt.Errorf("read the spilled change log: %w", err)
	}
	r.offset += size
	return r.scratch, nil
}

// Ready receives a value when a Poll that returned nothing is worth repeating.
func (r *Reader) Ready() <-chan struct{} { return r.wake }

// locate returns a copy of the chunk that holds the next byte, ending where the reader
// must stop for now, or a zero chunk.
func (r *Reader) locate() (chunk, error) {
	l := r.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.err != nil {
		return chunk{}, r.err
	}
	r.pinned = r.offset
	l.trimLocked()
	limit := r.limitLocked()
	if r.offset >= limit {
		r.setAsleepLocked(true)
		return chunk{}, nil
	}
	forks := l.history.forks
	i := forks.indexAt(r.offset)
	if r.fork = forks[i]; i+1 < len(forks) {
		limit = min(limit, forks[i+1].at)
	}
	if r.offset >= r.boundary {
		r.wholeOffset, r.boundary = r.boundary, limit
	}
	c := *l.chunkAtLocked(r.offset)
	c.end = min(c.end, r.boundary)
	return c, nil
}

func (r *Reader) limitLocked() int64 {
	if r.purpose == forApplier || r.purpose == forFile && r.log.history.writeAhead {
		return r.log.End()
	}
	return r.log.dataEndLocked()
}

func (r *Reader) setAsleepLocked(asleep bool) {
	switch {
	case asleep && !r.asleep:
		r.log.sleepers++
	case !asleep && r.asleep:
		r.log.sleepers--
	}
	r.asleep = asleep
}

// Close lets the log drop what r has not read. It may be called twice.
func (r *Reader) Close() {
	l := r.log
	l.mu.Lock()
	defer l.mu.Unlock()
	r.err = errReaderClosed
	r.setAsleepLocked(false)
	l.readers = slices.DeleteFunc(l.readers, func(other *Reader) bool { return other == r })
	l.trimLocked()
}

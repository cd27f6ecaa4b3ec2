package resp

import (
	"bytes"
	"errors"
	"io"
	"math"
)

const (
	// keptBufferBytes is the most memory that a Reader holds on to between commands.
	keptBufferBytes = 1 << 20
	// maxEmptyReads is how often a source may return nothing before it counts as stuck.
	maxEmptyReads = 100
)

// Reader takes commands, replies and raw bytes from one stream: a replication
// link, an append-only file, or the client's side of a connection. It returns
// io.EOF only between items, and io.ErrUnexpectedEOF inside one. ReadCommand and
// ReadLine may be tried again after a timeout.
type Reader struct {
	source io.Reader // nil if buf is all there is, and is not ours to change
	buf    Buffer
	parser Parser
	offset int64
	ahead  *lookAhead // nil unless LookAhead has been called
}

// lookAhead holds commands that have been split out of the buffer, but not consumed.
type lookAhead struct {
	preview func([]Request)
	batch   Batch
	waiting []Request
}

// LookAhead makes r show preview the next few commands before it returns them. They stay
// valid until the next preview, which may be of none. From then on r must read only commands.
func (r *Reader) LookAhead(preview func([]Request)) { r.ahead = &lookAhead{preview: preview} }

// next returns false if the next command is not a plain one that has arrived.
func (a *lookAhead) next(unread []byte) (request Request, ok bool) {
	if len(a.waiting) == 0 {
		a.waiting = a.batch.Split(unread)
		a.preview(a.waiting)
	}
	if len(a.waiting) == 0 {
		return request, false
	}
	request, a.waiting = a.waiting[0], a.waiting[1:]
	return request, true
}

// NewReader returns a Reader that accepts strings of any length, since it
// allocates only as their bytes arrive.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: source, parser: Parser{MaxBulkBytes: math.MaxInt64, NoInline: true}}
}

// SetMaxBulkBytes bounds the length of one string.
func (r *Reader) SetMaxBulkBytes(n int64) { r.parser.MaxBulkBytes = n }

// Offset returns how many bytes have been consumed. After ReadCommand fails,
// that is where the bad or unfinished command starts.
func (r *Reader) Offset() int64 { return r.offset }

// Buffered returns how many bytes have arrived but are not yet consumed.
func (r *Reader) Buffered() int { return r.buf.Len() }

// ReadCommand returns the next command and its encoding, both valid until the
// next call on r. A blank line or an empty array yields raw bytes but no
// arguments; inline commands are a ProtocolError.
func (r *Reader) ReadCommand() (args [][]byte, raw []byte, err error) {
	for {
		if args, raw, err = r.BufferedCommand(); raw != nil || err != nil {
			return args, raw, err
		}
		if err = r.fill(r.parser.Want()); err != nil {
			return nil, nil, err
		}
	}
}

// BufferedCommand is ReadCommand without I/O: raw is nil unless a whole command
// has already arrived.
func (r *Reader) BufferedCommand() (args [][]byte, raw []byte, err error) {
	unread := r.buf.Unread()
	// The parser must finish a command that it has begun.
	if r.ahead != nil && r.parser.isIdle() {
		if request, ok := r.ahead.next(unread); ok {
			return request.Args, r.take(request.Length), nil
		}
	}
	if len(unread) > 0 && (unread[0] == '\n' || unread[0] == '\r') {
		return nil, r.take(1), nil
	}
	args, length, err := r.parser.Next(unread)
	if length == 0 {
		return nil, nil, err
	}
	return args, r.take(length), nil
}

// ReadLine returns the next line without its LF or CRLF, valid until the next call on r.
func (r *Reader) ReadLine() ([]byte, error) {
	for searched := 0; ; {
		unread := r.buf.Unread()
		if i := bytes.IndexByte(unread[searched:], '\n'); i >= 0 {
			return bytes.TrimSuffix(r.take(searched + i + 1)[:searched+i], []byte{'\r'}), nil
		}
		if searched = len(unread); searched > MaxLineBytes {
			return nil, ProtocolError("too long a line")
		}
		if err := r.fill(0); err != nil {
			return nil, err
		}
	}
}

// Peek returns the next n bytes without consuming them.
func (r *Reader) Peek(n int) ([]byte, error) {
	for r.buf.Len() < n {
		if err := r.fill(n); err != nil {
			return nil, err
		}
	}
	return r.buf.Unread()[:n], nil
}

// Discard consumes the next n bytes.
func (r *Reader) Discard(n int) error {
	_, err := r.Peek(n)
	if err == nil {
		r.take(n)
	}
	return err
}

// Read reads raw bytes, such as a snapshot between a reply and the commands after it.
func (r *Reader) Read(p []byte) (int, error) {
	if r.buf.Len() == 0 {
		n, err := r.source.Read(p)
		r.offset += int64(n)
		return n, err
	}
	return copy(p, r.take(min(len(p), r.buf.Len()))), nil
}

func (r *Reader) take(n int) []byte {
	taken := r.buf.Unread()[:n:n]
	r.buf.Consume(n)
	r.offset += int64(n)
	return taken
}

func (r *Reader) fill(want int) error {
	if r.source == nil {
		return io.ErrUnexpectedEOF
	}
	if r.buf.Cap() > keptBufferBytes && want < keptBufferBytes/4 {
		r.buf.Shrink()
		r.parser.Release()
	}
	for range maxEmptyReads {
		n, err := r.source.Read(r.buf.Space(want))
		r.buf.Commit(n)
		switch {
		case n > 0:
			return nil
		case err != nil && r.buf.Len() > 0:
			return cutShort(err)
		case err != nil:
			return err
		}
	}
	return io.ErrNoProgress
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

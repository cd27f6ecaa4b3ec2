package client

import (
	"context"
	"io"
)

// Progress starts to show a step that covers so many bytes, or an unknown number if that is
// negative. It returns the functions that advance the step and end it. Any goroutine may call
// it, and a nil Progress shows nothing.
type Progress func(step string, totalBytes int64) (advance func(doneBytes int64), end func())

// Reader shows the reading of src as a step, and fails once ctx has ended.
func (p Progress) Reader(ctx context.Context, step string, src io.Reader, totalBytes int64) io.Reader {
	r := &progressReader{ctx: ctx, src: src, advance: func(int64) {}, end: func() {}}
	if p != nil {
		r.advance, r.end = p(step, totalBytes)
	}
	return r
}

type progressReader struct {
	ctx     context.Context
	src     io.Reader
	read    int64
	advance func(int64)
	end     func()
}

func (r *progressReader) Read(buf []byte) (int, error) {
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	n, err := r.src.Read(buf)
	r.read += int64(n)
	r.advance(r.read)
	if err != nil {
		r.end()
	}
	return n, err
}

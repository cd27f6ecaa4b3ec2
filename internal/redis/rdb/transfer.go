package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// markBytes is the length of the mark that ends a diskless transfer.
const markBytes = 40

// OpenTransfer reads a file as a primary sends it, after the line that announces it. The
// size is -1 if that line does not tell it.
func OpenTransfer(header string, in *bufio.Reader) (file io.Reader, size int64, err error) {
	if mark, ok := strings.CutPrefix(header, "$EOF:"); ok && len(mark) == markBytes {
		return &markedReader{in: in, mark: []byte(mark)}, -1, nil
	}
	digits, isString := strings.CutPrefix(header, "$")
	length, err := strconv.ParseUint(digits, 10, 63)
	if err != nil || !isString {
		return nil, 0, fmt.Errorf("unexpected start of a snapshot %.100q", header)
	}
	return io.LimitReader(in, int64(length)), int64(length), nil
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

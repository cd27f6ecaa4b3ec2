package aof

import (
	"bytes"
	"errors"
	"io"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	tailWindowBytes = 1 << 20
	// maxTailCandidates keeps the search linear when a value is full of look-alikes.
	maxTailCandidates = 16
)

// endWithoutZeros returns the size of file without the zeros at its end. A power
// cut leaves them when a file's new size reached the disk and its data did not.
func endWithoutZeros(file *io.SectionReader, start int64) (int64, error) {
	block := make([]byte, 4096)
	end := file.Size()
	for end > start {
		last := block[:min(int64(len(block)), end-start)]
		if _, err := file.ReadAt(last, end-int64(len(last))); err != nil {
			return 0, err
		}
		kept := len(bytes.TrimRight(last, "\x00"))
		if end -= int64(len(last) - kept); kept > 0 {
			break
		}
	}
	return end, nil
}

// checkUnfinished tells a torn write from a damaged length, for a command at start
// that runs past end. Such a length swallows the commands after it, and cutting
// there would lose them all. The sign of it is a whole command at the very end.
func checkUnfinished(file io.ReaderAt, start, end int64) error {
	window := make([]byte, min(end-start, tailWindowBytes))
	if _, err := file.ReadAt(window, end-int64(len(window))); err != nil {
		return err
	}
	before := len(window)
	for range maxTailCandidates {
		if before = bytes.LastIndex(window[:before], []byte("\r\n*")); before < 0 {
			break
		}
		last := window[before+2:]
		if args, raw, err := resp.NewReader(bytes.NewReader(last)).ReadCommand(); err == nil && len(args) > 0 &&
			(len(raw) == len(last) || last[len(raw)] == '#') {
			return errors.New("a command claims more bytes than the file has, yet whole commands follow it")
		}
	}
	return nil
}

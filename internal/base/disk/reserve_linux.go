package disk

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

func (f osFile) Reserve(bytes int64) error {
	size, err := f.Size()
	if err != nil {
		return err
	}
	err = unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, size, bytes)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return &fs.PathError{Op: "reserve room for", Path: f.Name(), Err: err}
	}
	return nil // not every file system can reserve, and a write will show any other fault
}

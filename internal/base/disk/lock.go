package disk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

// ErrLocked means that another server holds the directory.
var ErrLocked = errors.New("another server is using it; give each server its own --dir")

// Lock implements FS. The lock is on the directory itself, so it leaves no file
// behind and needs no permission to write.
func (OS) Lock(dir string) (io.Closer, error) {
	d, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err = syscall.Flock(int(d.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return d, nil
	}
	d.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = ErrLocked
	}
	return nil, fmt.Errorf("cannot lock the directory %s: %w", dir, err)
}

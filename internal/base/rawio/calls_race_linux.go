//go:build race

package rawio

import (
	"errors"
	"syscall"
)

// The ordinary calls tell the race detector that a write comes before the read that sees it.

func read(fd int, p []byte) (int, syscall.Errno) { return withErrno(syscall.Read(fd, p)) }

func write(fd int, p []byte) (int, syscall.Errno) { return withErrno(syscall.Write(fd, p)) }

func countedWrite(fd int, p []byte) (int, syscall.Errno) { return write(fd, p) }

func withErrno(n int, err error) (int, syscall.Errno) {
	errno, _ := errors.AsType[syscall.Errno](err)
	return n, errno
}

package aof

import (
	"errors"
	"io/fs"
)

// suspectSuffix names the empty file that marks an increment whose sync has failed. The
// kernel may still show pages of it that will never reach the disk, so a later run loads
// the file but must not append to it.
const suspectSuffix = ".suspect"

func (l Layout) markSuspect(increment string) error {
	marker, err := l.FS.Create(l.path(increment + suspectSuffix))
	if err != nil {
		return err
	}
	// The marker need not be durable: after a power cut the file shows what the disk has.
	return marker.Close()
}

func (l Layout) isSuspect(increment string) bool {
	marker, err := l.FS.Open(l.path(increment + suspectSuffix))
	if err == nil {
		marker.Close()
	}
	return !errors.Is(err, fs.ErrNotExist)
}

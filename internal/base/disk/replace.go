package disk

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
)

const (
	// TempPrefix marks a file that was still being written.
	TempPrefix = "temp-sluice-"
	// syncEveryBytes bounds the dirty data of a big file. Syncing gigabytes at once
	// would hold up the AOF's syncs, and with them every writer.
	syncEveryBytes = 16 << 20
)

// Replace gives path the contents that write produces. After a crash at any
// moment, path has either its old contents or all of the new. Only one Replace of
// a path may run at a time. It returns the new size.
func Replace(fsys FS, path string, write func(io.Writer) error) (int64, error) {
	dir, name := filepath.Dir(path), filepath.Base(path)
	temp := filepath.Join(dir, TempPrefix+name)
	file, err := fsys.Create(temp)
	if err != nil {
		return 0, err
	}
	out := syncingWriter{file: file}
	if err = write(&out); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(temp, path)
	}
	if err != nil {
		_ = fsys.Remove(temp) // RemoveTemporaries gets it otherwise
		return 0, err
	}
	return out.written, fsys.SyncDir(dir)
}

type syncingWriter struct {
	file            File
	written, synced int64
}

func (w *syncingWriter) Write(p []byte) (int, error) {
	n, err := w.file.Write(p)
	w.written += int64(n)
	if err == nil && w.written-w.synced >= syncEveryBytes {
		w.synced, err = w.written, w.file.Sync()
	}
	return n, err
}

// RemoveTemporaries deletes what a crash during Replace left in dir. The caller
// must hold the directory's lock.
func RemoveTemporaries(fsys FS, dir string) error {
	names, err := fsys.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		if strings.HasPrefix(name, TempPrefix) {
			err = errors.Join(err, fsys.Remove(filepath.Join(dir, name)))
		}
	}
	return err
}

package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/sluice/sluice/internal/base/disk"
)

// TornTail is the unfinished write that a crash left at the end of a file.
type TornTail struct {
	Path   string
	Offset int64 // where it starts
	Bytes  int64
	// KeptIn is the file that has the tail's bytes, after Cut.
	KeptIn string
}

func (t *TornTail) Error() string {
	return fmt.Sprintf("%s: offset %d: the file ends with %d bytes of an unfinished write", t.Path, t.Offset, t.Bytes)
}

// Cut moves the tail into a file of its own, beside the one that it ends. The format has
// no checksums, so some damage to the last command is byte for byte an unfinished write.
func (t *TornTail) Cut(fsys disk.FS) error {
	if err := t.keep(fsys); err != nil {
		return fmt.Errorf("%w; it stays there, because a copy of it cannot be made: %w", t, err)
	}
	file, err := fsys.Append(t.Path)
	if err != nil {
		return err
	}
	if err = file.Truncate(t.Offset); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (t *TornTail) keep(fsys disk.FS) error {
	source, err := disk.Read(fsys, t.Path)
	if err != nil {
		return err
	}
	defer source.Close()
	if t.KeptIn, err = unusedPath(fsys, fmt.Sprintf("%s.cut-at-%d", t.Path, t.Offset)); err != nil {
		return err
	}
	_, err = disk.Replace(fsys, t.KeptIn, func(copied io.Writer) error {
		_, err := io.Copy(copied, io.NewSectionReader(source, t.Offset, t.Bytes))
		return err
	})
	return err
}

// unusedPath adds a number to a path that is taken.
func unusedPath(fsys disk.FS, wanted string) (string, error) {
	for path, number := wanted, 2; ; path, number = fmt.Sprint(wanted, ".", number), number+1 {
		file, err := fsys.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			return path, nil
		}
		if err != nil {
			return "", err
		}
		file.Close()
	}
}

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

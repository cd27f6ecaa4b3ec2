package faultfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
)

// journal knows how to undo the changes that are not yet synced.
type journal struct {
	files map[uint64]*dirtyFile // by inode
	names []func() error        // each undoes one change of a name; oldest first
	// trash holds removed files until their removal lasts.
	trash   string
	trashed []string
}

// dirtyFile is how a file differs from what is on the disk.
type dirtyFile struct {
	file        *os.File // the journal's own, which follows renames
	syncedSize  int64
	overwritten []extent // synced bytes that have been replaced or cut off; oldest first
	holes       []span   // what failed syncs have dropped
}

type extent struct {
	offset int64
	data   []byte
}

type span struct{ from, to int64 }

// track returns the record of a file that is about to change, and its size.
func (j *journal) track(file *os.File) (*dirtyFile, int64, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, 0, err
	}
	inode := info.Sys().(*syscall.Stat_t).Ino
	if j.files[inode] == nil {
		own, err := reopen(file.Fd())
		if err != nil {
			return nil, 0, err
		}
		j.files[inode] = &dirtyFile{file: own, syncedSize: info.Size()}
	}
	return j.files[inode], info.Size(), nil
}

// reopen opens a file again, even one that has no name any more.
func reopen(fd uintptr) (*os.File, error) {
	return os.OpenFile("/proc/self/fd/"+strconv.Itoa(int(fd)), os.O_RDWR, 0)
}

// preserve remembers the synced bytes of a range that is about to change.
func (f *dirtyFile) preserve(from, to int64) error {
	to = min(to, f.syncedSize)
	if from >= to {
		return nil
	}
	data := make([]byte, to-from)
	n, err := f.file.ReadAt(data, from)
	f.overwritten = append(f.overwritten, extent{from, data[:n]})
	if errors.Is(err, io.EOF) {
		return nil // an earlier extent has the part that was cut off
	}
	return err
}

func (f *dirtyFile) addHole(from, to int64) {
	f.holes = slices.DeleteFunc(f.holes, func(hole span) bool { return hole.from >= from })
	f.holes = append(f.holes, span{from, to})
}

func (f *dirtyFile) shortenHoles(size int64) {
	for i := range f.holes {
		f.holes[i].to = min(f.holes[i].to, size)
	}
}

func (f *dirtyFile) undo() error {
	var errs []error
	for _, old := range slices.Backward(f.overwritten) {
		_, err := f.file.WriteAt(old.data, old.offset)
		errs = append(errs, err)
	}
	for _, hole := range f.holes {
		_, err := f.file.WriteAt(make([]byte, max(0, hole.to-hole.from)), hole.from)
		errs = append(errs, err)
	}
	return errors.Join(append(errs, f.file.Truncate(f.syncedSize))...)
}

func (j *journal) created(path string) {
	j.names = append(j.names, func() error { return os.Remove(path) })
}

func (j *journal) remove(path string) error {
	kept := filepath.Join(j.trash, strconv.Itoa(len(j.trashed)))
	if err := os.Rename(path, kept); err != nil {
		return err
	}
	j.trashed = append(j.trashed, kept)
	j.names = append(j.names, func() error { return os.Rename(kept, path) })
	return nil
}

func (j *journal) rename(from, to string) error {
	if err := j.remove(to); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.Rename(from, to); err != nil {
		return err
	}
	j.names = append(j.names, func() error { return os.Rename(to, from) })
	return nil
}

// commitNames makes the changes of names last, and lets go of the files that are gone.
func (j *journal) commitNames() {
	for _, path := range j.trashed {
		os.Remove(path) // what is left is removed with the trash
	}
	for inode, dirty := range j.files {
		if info, err := dirty.file.Stat(); err == nil && info.Sys().(*syscall.Stat_t).Nlink == 0 {
			dirty.file.Close()
			delete(j.files, inode)
		}
	}
	j.names, j.trashed = nil, nil
}

func (j *journal) undo() error {
	var errs []error
	for _, dirty := range j.files {
		errs = append(errs, dirty.undo())
	}
	for _, undo := range slices.Backward(j.names) {
		errs = append(errs, undo())
	}
	j.forget()
	return errors.Join(errs...)
}

func (j *journal) forget() {
	j.commitNames()
	for _, dirty := range j.files {
		dirty.file.Close()
	}
	clear(j.files)
}

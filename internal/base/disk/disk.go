// Package disk is the file system as persistence sees it: the few calls that it
// needs, behind an interface so that tests can make them fail, and the recipes
// that make changes survive a power cut.
package disk

import (
	"io"
	"os"

	"github.com/sluice/sluice/internal/base/pace"
)

// File is an open file. Writes always go to its end.
type File interface {
	io.ReaderAt
	io.WriteCloser
	Size() (int64, error)
	Truncate(size int64) error
	// Reserve sets room on the disk aside for so many more bytes, where the system can.
	// It fails only if the disk is full.
	Reserve(bytes int64) error
	// Sync makes the contents durable. The name is durable only after SyncDir.
	Sync() error
}

// FS is a file system. A missing file gives an error that is fs.ErrNotExist.
type FS interface {
	// Open opens a file for reading.
	Open(path string) (File, error)
	// Create opens an empty file for writing, in place of any that exists.
	Create(path string) (File, error)
	// Append opens an existing file for writing.
	Append(path string) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	// MakeDir creates a directory unless it exists.
	MakeDir(path string) error
	// List returns the names in a directory.
	List(dir string) ([]string, error)
	// SyncDir makes creations, renames and removals in dir durable.
	SyncDir(dir string) error
	// Lock claims dir until the result is closed or the process ends.
	Lock(dir string) (io.Closer, error)
}

// OS is the operating system's file system.
type OS struct{}

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f osFile) Sync() error {
	pace.BeforeBlocking()
	return f.File.Sync()
}

func (f osFile) Truncate(size int64) error {
	pace.BeforeBlocking()
	return f.File.Truncate(size)
}

// Close frees the blocks of a file that has been removed.
func (f osFile) Close() error {
	pace.BeforeBlocking()
	return f.File.Close()
}

func open(path string, flags int) (File, error) {
	f, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

// Open implements FS.
func (OS) Open(path string) (File, error) { return open(path, os.O_RDONLY) }

// Create implements FS.
func (OS) Create(path string) (File, error) {
	return open(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|os.O_TRUNC)
}

// Append implements FS.
func (OS) Append(path string) (File, error) { return open(path, os.O_WRONLY|os.O_APPEND) }

// Rename implements FS.
func (OS) Rename(from, to string) error {
	pace.BeforeBlocking()
	return os.Rename(from, to)
}

// Remove implements FS.
func (OS) Remove(path string) error {
	pace.BeforeBlocking()
	return os.Remove(path)
}

// MakeDir implements FS.
func (OS) MakeDir(path string) error { return os.MkdirAll(path, 0o755) }

// List implements FS.
func (OS) List(dir string) ([]string, error) {
	d, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	return d.Readdirnames(0)
}

// SyncDir implements FS.
func (OS) SyncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	return osFile{d}.Sync()
}

// Contents is a file opened for reading, with its size at that moment.
type Contents struct {
	*io.SectionReader
	io.Closer
}

// Read opens a file for reading from start to end.
func Read(fs FS, path string) (Contents, error) {
	file, err := fs.Open(path)
	if err != nil {
		return Contents{}, err
	}
	size, err := file.Size()
	if err != nil {
		file.Close()
		return Contents{}, err
	}
	return Contents{io.NewSectionReader(file, 0, size), file}, nil
}

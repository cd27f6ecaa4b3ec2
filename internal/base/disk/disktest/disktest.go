// Package disktest is a file system in memory that fails on demand, and that
// shows what a power cut would leave of it.
package disktest

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/base/disk"
)

// Op names a call that changes the disk.
type Op string

// The calls that a Fault sees.
const (
	Create   Op = "create"
	Write    Op = "write"
	Reserve  Op = "reserve"
	Sync     Op = "sync"
	Truncate Op = "truncate"
	Rename   Op = "rename"
	Remove   Op = "remove"
	SyncDir  Op = "syncdir"
)

// Fault decides whether a call fails. It runs before the call, with no lock held,
// so it may also block or take a PowerCut.
type Fault func(op Op, path string) error

// Disk implements disk.FS. Directories exist implicitly.
type Disk struct {
	mu      sync.Mutex // guards the fields below, and every inode
	names   map[string]*inode
	durable map[string]*inode // names as of each directory's last sync
	fault   Fault
}

type inode struct {
	data   []byte
	synced int // data[:synced] is durable
	// holes are ranges that a failed sync dropped. As on Linux, they still read
	// back, and a later sync succeeds without writing them.
	holes [][2]int
}

// New returns an empty disk.
func New() *Disk {
	return &Disk{names: map[string]*inode{}, durable: map[string]*inode{}}
}

// SetFault installs fault, or removes the present one if it is nil.
func (d *Disk) SetFault(fault Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
}

// PowerCut returns a disk with what a power cut now might leave: all that was
// synced, any part of each file's unsynced end, and any of the unsynced changes
// of names. With a nil random, nothing unsynced survives.
func (d *Disk) PowerCut(random *rand.Rand) *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	paths := slices.AppendSeq(slices.Collect(maps.Keys(d.names)), maps.Keys(d.durable))
	slices.Sort(paths)
	after := New()
	for _, path := range slices.Compact(paths) {
		node := d.durable[path]
		if random != nil && random.IntN(2) == 0 {
			node = d.names[path]
		}
		if node == nil {
			continue
		}
		size := node.synced
		if random != nil {
			size += random.IntN(len(node.data) - size + 1)
		}
		data := bytes.Clone(node.data[:size])
		for _, hole := range node.holes {
			if hole[1] <= node.synced {
				clear(data[hole[0]:hole[1]])
			}
		}
		after.names[path] = &inode{data: data, synced: size}
	}
	after.durable = maps.Clone(after.names)
	return after
}

func (d *Disk) check(op Op, path string) error {
	d.mu.Lock()
	fault := d.fault
	d.mu.Unlock()
	if fault == nil {
		return nil
	}
	if err := fault(op, path); err != nil {
		return &fs.PathError{Op: string(op), Path: path, Err: err}
	}
	return nil
}

// change runs apply under the lock, unless the fault fails the call.
func (d *Disk) change(op Op, path string, apply func() error) error {
	if err := d.check(op, path); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return apply()
}

func missing(path string) error { return &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist} }

// Open implements disk.FS.
func (d *Disk) Open(path string) (disk.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.names[path] == nil {
		return nil, missing(path)
	}
	return &file{d, d.names[path], path}, nil
}

// Append implements disk.FS.
func (d *Disk) Append(path string) (disk.File, error) { return d.Open(path) }

// Create implements disk.FS.
func (d *Disk) Create(path string) (created disk.File, err error) {
	err = d.change(Create, path, func() error {
		if d.names[path] == nil {
			d.names[path] = new(inode)
		}
		*d.names[path] = inode{}
		created = &file{d, d.names[path], path}
		return nil
	})
	return created, err
}

// Rename implements disk.FS.
func (d *Disk) Rename(from, to string) error {
	return d.change(Rename, to, func() error {
		if d.names[from] == nil {
			return missing(from)
		}
		d.names[to] = d.names[from]
		delete(d.names, from)
		return nil
	})
}

// Remove implements disk.FS.
func (d *Disk) Remove(path string) error {
	return d.change(Remove, path, func() error {
		if d.names[path] == nil {
			return missing(path)
		}
		delete(d.names, path)
		return nil
	})
}

// MakeDir implements disk.FS.
func (d *Disk) MakeDir(string) error { return nil }

// Lock implements disk.FS. A test disk has one user, so there is nobody to keep out.
func (d *Disk) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// List implements disk.FS. The names are sorted.
func (d *Disk) List(dir string) (names []string, _ error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for path := range d.names {
		if filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements disk.FS.
func (d *Disk) SyncDir(dir string) error {
	return d.change(SyncDir, dir, func() error {
		maps.DeleteFunc(d.durable, func(path string, _ *inode) bool { return filepath.Dir(path) == dir })
		for path, node := range d.names {
			if filepath.Dir(path) == dir {
				d.durable[path] = node
			}
		}
		return nil
	})
}

type file struct {
	disk *Disk
	node *inode
	path string
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	return bytes.NewReader(f.node.data).ReadAt(p, offset)
}

func (f *file) Size() (int64, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	return int64(len(f.node.data)), nil
}

// Write stores half of p when it fails, as a disk that fills up would.
func (f *file) Write(p []byte) (int, error) {
	err := f.disk.check(Write, f.path)
	if err != nil {
		p = p[:len(p)/2]
	}
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.node.data = append(f.node.data, p...)
	return len(p), err
}

// Sync covers only what was written before it began.
func (f *file) Sync() error {
	size, _ := f.Size()
	err := f.disk.check(Sync, f.path)
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	end := min(int(size), len(f.node.data))
	if err == nil {
		f.node.synced = max(f.node.synced, end)
	} else if end > f.node.synced {
		f.node.holes = append(f.node.holes, [2]int{f.node.synced, end})
	}
	return err
}

func (f *file) Reserve(int64) error {
	return f.disk.change(Reserve, f.path, func() error { return nil })
}

func (f *file) Truncate(size int64) error {
	return f.disk.change(Truncate, f.path, func() error {
		f.node.data = f.node.data[:size]
		f.node.synced = min(f.node.synced, int(size))
		return nil
	})
}

func (f *file) Close() error { return nil }

// Package faultfs is a directory whose disk can fill up, slow down, fail and lose
// power. It is a FUSE mount over an ordinary directory, and needs Linux with
// /dev/fuse, and either root or fusermount3.
//
// A power cut drops every byte that was not synced. Names follow ext4's rule: any
// fsync makes all earlier creations, renames and removals last. So the disk does
// not notice a program that forgets to sync a directory, if it syncs something else.
//
// The process that serves a mount must not use it: a fork could then wait for itself.
package faultfs

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"
)

// ErrUnavailable is wrapped by the error of Mount if this system or user cannot use FUSE.
var ErrUnavailable = errors.New("cannot mount a FUSE directory")

// Fault is what is wrong with a disk. The zero value is a sound disk.
type Fault struct {
	Full       bool // nothing can be created or grow
	FailWrites bool // every change gets EIO
	// FailSyncs makes every fsync give EIO. As on Linux, what such a sync should have
	// saved of an appended file stays readable, but no later sync saves it.
	FailSyncs bool
	SyncDelay time.Duration // of every fsync
}

// Broken reports whether the disk refuses anything, rather than only being slow.
func (f Fault) Broken() bool { return f.Full || f.FailWrites || f.FailSyncs }

// Disk outlives its mounts, as the kernel's cache outlives a process.
type Disk struct {
	dir     string
	unmount func() error // nil while there is no mount

	mu      sync.Mutex // guards the rest, and orders the changes to dir
	fault   Fault
	journal journal
}

// New returns a disk that keeps its files in dir. It also uses dir + ".removed".
func New(dir string) (*Disk, error) {
	d := &Disk{dir: dir, journal: journal{trash: dir + ".removed", files: map[uint64]*dirtyFile{}}}
	return d, errors.Join(os.MkdirAll(dir, 0o755), os.MkdirAll(d.journal.trash, 0o755))
}

// SetFault applies to calls that begin from now on.
func (d *Disk) SetFault(fault Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
}

// Unmount ends the mount, if there is one. Its users must have ended.
func (d *Disk) Unmount() error {
	if d.unmount == nil {
		return nil
	}
	err := d.unmount()
	if err == nil {
		d.unmount = nil
	}
	return err
}

// CutPower unmounts the disk, and undoes every change that was not synced.
func (d *Disk) CutPower() error {
	if err := d.Unmount(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.journal.undo()
}

// Flush unmounts the disk, and makes every change last. Its directory may then be changed directly.
func (d *Disk) Flush() error {
	if err := d.Unmount(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.journal.forget()
	return nil
}

// Close is Flush for the last time. The files stay.
func (d *Disk) Close() error { return errors.Join(d.Flush(), os.RemoveAll(d.journal.trash)) }

// change runs work, unless the fault forbids it. grows says that it needs space.
func (d *Disk) change(grows bool, work func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.fault.FailWrites:
		return syscall.EIO
	case d.fault.Full && grows:
		return syscall.ENOSPC
	}
	return work()
}

// blockBytes is the unit in which a full disk has given out its space.
const blockBytes = 4096

// write may write a part, as a real disk does when it fills up.
func (d *Disk) write(file *os.File, data []byte, offset int64) (written int, err error) {
	err = d.change(false, func() error {
		dirty, size, err := d.journal.track(file)
		if err != nil {
			return err
		}
		if d.fault.Full {
			room := (size+blockBytes-1)/blockBytes*blockBytes - offset
			if room <= 0 {
				return syscall.ENOSPC
			}
			data = data[:min(int64(len(data)), room)]
		}
		if err := dirty.preserve(offset, offset+int64(len(data))); err != nil {
			return err
		}
		written, err = file.WriteAt(data, offset)
		return err
	})
	return written, err
}

func (d *Disk) truncate(file *os.File, size int64) error {
	return d.change(false, func() error {
		dirty, oldSize, err := d.journal.track(file)
		if err != nil {
			return err
		}
		if d.fault.Full && size > oldSize {
			return syscall.ENOSPC
		}
		if err := dirty.preserve(size, oldSize); err != nil {
			return err
		}
		dirty.shortenHoles(size)
		return file.Truncate(size)
	})
}

// sync takes nil for a directory. It never syncs the real disk, which has no power cuts to survive.
func (d *Disk) sync(file *os.File, appended bool) error {
	d.mu.Lock()
	delay := d.fault.SyncDelay
	d.mu.Unlock()
	time.Sleep(delay)

	d.mu.Lock()
	defer d.mu.Unlock()
	failing := d.fault.FailSyncs || d.fault.FailWrites
	if file != nil {
		dirty, size, err := d.journal.track(file)
		switch {
		case err != nil:
			return err
		case !failing:
			dirty.syncedSize, dirty.overwritten = size, nil
		case appended && size > dirty.syncedSize:
			dirty.addHole(dirty.syncedSize, size)
		}
	}
	if failing {
		return syscall.EIO
	}
	d.journal.commitNames()
	return nil
}

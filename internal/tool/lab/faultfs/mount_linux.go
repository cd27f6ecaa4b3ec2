package faultfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// cacheLife can be long, since nothing else changes the files while they are mounted.
const cacheLife = time.Minute

// Mount shows the disk's files at a directory, in place of any earlier mount.
func (d *Disk) Mount(at string) error {
	if err := errors.Join(d.Unmount(), os.MkdirAll(at, 0o755)); err != nil {
		return err
	}
	root := &fs.LoopbackRoot{Path: d.dir}
	root.RootNode = &node{&fs.LoopbackNode{RootData: root}, d}
	options := &fs.Options{AttrTimeout: new(cacheLife), EntryTimeout: new(cacheLife), MountOptions: fuse.MountOptions{
		Name: "sluice-lab", DirectMountStrict: os.Geteuid() == 0, DisableXAttrs: true,
	}}
	server, err := fuse.NewServer(fs.NewNodeFS(root.RootNode, options), at, &options.MountOptions)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	go server.Serve()
	d.unmount = server.Unmount
	// WaitMount opens a file of the mount, which no child may inherit.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return server.WaitMount()
}

// node is a file or a directory. It passes every change through the disk.
type node struct {
	*fs.LoopbackNode
	disk *Disk
}

func (n *node) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return &node{child.(*fs.LoopbackNode), n.disk}
}

func (n *node) path(name string) string { return filepath.Join(n.disk.dir, n.Path(nil), name) }

func errnoOf(err error) syscall.Errno {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return fs.ToErrno(err)
}

func (n *node) Create(ctx context.Context, name string, flags, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	var file *os.File
	err := n.disk.change(true, func() (err error) {
		if file, err = os.OpenFile(n.path(name), os.O_RDWR|os.O_CREATE|os.O_EXCL, os.FileMode(mode).Perm()); err == nil {
			n.disk.journal.created(n.path(name))
		}
		return err
	})
	if err != nil {
		return nil, nil, 0, errnoOf(err)
	}
	child, errno := n.Lookup(ctx, name, out)
	return child, &handle{n.disk, file, flags&syscall.O_APPEND != 0}, 0, errno
}

func (n *node) Open(_ context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	file, err := os.OpenFile(n.path(""), os.O_RDWR, 0)
	if err != nil {
		return nil, 0, errnoOf(err)
	}
	return &handle{n.disk, file, flags&syscall.O_APPEND != 0}, 0, 0
}

func (n *node) Mkdir(ctx context.Context, name string, mode uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	err := n.disk.change(true, func() error {
		err := os.Mkdir(n.path(name), os.FileMode(mode).Perm())
		if err == nil {
			n.disk.journal.created(n.path(name))
		}
		return err
	})
	if err != nil {
		return nil, errnoOf(err)
	}
	return n.Lookup(ctx, name, out)
}

func (n *node) Unlink(_ context.Context, name string) syscall.Errno {
	return errnoOf(n.disk.change(false, func() error { return n.disk.journal.remove(n.path(name)) }))
}

func (n *node) Rmdir(ctx context.Context, name string) syscall.Errno {
	if entries, _ := os.ReadDir(n.path(name)); len(entries) > 0 {
		return syscall.ENOTEMPTY
	}
	return n.Unlink(ctx, name)
}

func (n *node) Rename(_ context.Context, name string, newParent fs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	if flags != 0 {
		return syscall.EINVAL
	}
	return errnoOf(n.disk.change(false, func() error { return n.disk.journal.rename(n.path(name), newParent.(*node).path(newName)) }))
}

func (n *node) Link(ctx context.Context, target fs.InodeEmbedder, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	err := n.disk.change(true, func() error {
		err := os.Link(target.(*node).path(""), n.path(name))
		if err == nil {
			n.disk.journal.created(n.path(name))
		}
		return err
	})
	if err != nil {
		return nil, errnoOf(err)
	}
	return n.Lookup(ctx, name, out)
}

func (n *node) Setattr(ctx context.Context, f fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	size, resizes := in.GetSize()
	if !resizes {
		return n.LoopbackNode.Setattr(ctx, f, in, out)
	}
	open, isOpen := f.(*handle)
	if !isOpen {
		opened, _, errno := n.Open(ctx, 0)
		if errno != 0 {
			return errno
		}
		open = opened.(*handle)
		defer open.file.Close()
	}
	if err := n.disk.truncate(open.file, int64(size)); err != nil {
		return errnoOf(err)
	}
	return open.Getattr(ctx, out)
}

// OpendirHandle hides the loopback's own way to sync a directory, so that Fsync is called.
func (n *node) OpendirHandle(ctx context.Context, _ uint32) (fs.FileHandle, uint32, syscall.Errno) {
	entries, errno := n.Readdir(ctx)
	if errno != 0 {
		return nil, 0, errno
	}
	return listing{entries.(directoryReader)}, 0, 0
}

type directoryReader interface {
	fs.FileReaddirenter
	fs.FileSeekdirer
	fs.FileReleasedirer
}

type listing struct{ directoryReader }

func (n *node) Fsync(_ context.Context, f fs.FileHandle, _ uint32) syscall.Errno {
	if open, isFile := f.(*handle); isFile {
		return errnoOf(n.disk.sync(open.file, open.appends))
	}
	return errnoOf(n.disk.sync(nil, false))
}

// handle is an open file.
type handle struct {
	disk    *Disk
	file    *os.File
	appends bool
}

func (h *handle) Read(_ context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	n, err := h.file.ReadAt(dest, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return fuse.ReadResultData(dest[:n]), errnoOf(err)
}

func (h *handle) Write(_ context.Context, data []byte, offset int64) (uint32, syscall.Errno) {
	written, err := h.disk.write(h.file, data, offset)
	return uint32(written), errnoOf(err)
}

func (h *handle) Getattr(_ context.Context, out *fuse.AttrOut) syscall.Errno {
	info, err := h.file.Stat()
	if err == nil {
		out.FromStat(info.Sys().(*syscall.Stat_t))
	}
	return errnoOf(err)
}

func (h *handle) Release(context.Context) syscall.Errno { return errnoOf(h.file.Close()) }

package aof

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/replication"
)

// rewrite builds a new base and a new increment beside the files in use, which
// go on taking every change, and then replaces the manifest. Until that moment
// a failure or a crash costs nothing.
func (w *Writer) rewrite(ctx context.Context) error {
	layout := w.options.Layout
	old, err := w.prepareDir()
	if err != nil {
		return err
	}
	w.lastSeq++
	next := manifest{base: layout.basePart(w.lastSeq), increments: []part{layout.incrementPart(w.lastSeq)}}
	file, err := layout.FS.Create(layout.path(next.increments[0].name))
	if err != nil {
		return err
	}
	defer w.incoming.Store(nil)
	var base Base
	at, reader := w.options.Replication.Tail(func(atCut func()) { base, err = w.options.Freeze(ctx, atCut) })
	if err != nil {
		w.remove(next.increments[0].name)
		return errors.Join(err, file.Close())
	}
	inc := w.startIncrement(next.increments[0].name, file, at, reader)
	baseBytes, err := w.writeBase(ctx, layout.path(next.base.name), base, at, inc)
	mayBeListed := false
	if err == nil {
		mayBeListed, err = w.switchManifest(ctx, next, inc)
	}
	if err != nil {
		inc.abandon()
		if !mayBeListed {
			w.remove(next.base.name, next.increments[0].name)
		}
		return err
	}
	if previous := w.adopt(inc, baseBytes, baseBytes); previous != nil {
		previous.abandon()
	}
	w.removeSuperseded(next, old)
	return nil
}

// prepareDir returns the manifest in effect, if any, and moves lastSeq past
// every file that exists.
func (w *Writer) prepareDir() (manifest, error) {
	layout := w.options.Layout
	if err := layout.FS.MakeDir(layout.Dir); err != nil {
		return manifest{}, err
	}
	names, err := layout.FS.List(layout.Dir)
	if err != nil {
		return manifest{}, err
	}
	for _, name := range names {
		if seq, ok := layout.partSeq(name); ok {
			w.lastSeq = max(w.lastSeq, seq)
		}
	}
	m, err := layout.readManifest()
	if !errors.Is(err, fs.ErrNotExist) {
		return m, nil // one that is damaged is about to be replaced
	}
	marker, err := layout.FS.Create(layout.path(layout.markerName()))
	if err != nil {
		return manifest{}, err
	}
	return manifest{}, errors.Join(marker.Close(), layout.FS.SyncDir(layout.Dir), layout.FS.SyncDir(filepath.Dir(layout.Dir)))
}

// writeBase gives up as soon as inc ends, since the base is of no use without it.
func (w *Writer) writeBase(ctx context.Context, path string, base Base, at replication.Position, inc *increment) (int64, error) {
	defer base.Release()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		select {
		case <-inc.done:
			cancel(inc.ended)
		case <-ctx.Done():
		}
	}()
	return disk.Replace(w.options.Layout.FS, path, func(out io.Writer) error { return base.Write(ctx, out, at) })
}

// switchManifest puts next into effect. After an error, mayBeListed says that
// either manifest may be the one that a crash leaves.
func (w *Writer) switchManifest(ctx context.Context, next manifest, inc *increment) (mayBeListed bool, err error) {
	// This sync takes the bulk, while writers still go by the old file.
	if err := inc.flush(ctx); err != nil {
		return false, err
	}
	// From here a write is acknowledged only when both sets of files hold it.
	old := w.current
	if old != nil {
		w.incoming.Store(inc)
		inc.setStanding(incoming)
	}
	layout := w.options.Layout
	if err = inc.flush(ctx); err == nil {
		if err = layout.writeManifest(next); err == nil {
			return true, nil
		}
		found, readErr := layout.readManifest()
		mayBeListed = found.base == next.base || readErr != nil && !errors.Is(readErr, fs.ErrNotExist)
	}
	if old != nil && mayBeListed {
		w.tally.hold()
		old.update(func() { old.endLocked(err) })
	}
	return mayBeListed, err
}

// removeSuperseded deletes the files of old, and of rewrites that did not finish.
func (w *Writer) removeSuperseded(current, old manifest) {
	layout := w.options.Layout
	names, _ := layout.FS.List(layout.Dir) // what is missed goes after the next rewrite
	for _, name := range names {
		file := strings.TrimSuffix(name, suspectSuffix)
		if !current.lists(file) && (old.lists(file) || layout.isPartName(file) || file == layout.markerName()) {
			w.remove(name)
		}
	}
}

func (w *Writer) remove(names ...string) {
	layout := w.options.Layout
	w.options.Workers.Close.Submit(func() {
		for _, name := range names {
			if err := layout.FS.Remove(layout.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				w.options.Logger.Warn("an old append-only file could not be removed", "error", err)
			}
		}
	})
}

package backup

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/source"
)

// maxTransfers bounds how often a backup starts again because a primary was lost on the way.
const maxTransfers = 3

// Take writes a backup into a directory that is new, or has no finished one. It tells onRetry
// why it starts again.
func Take(ctx context.Context, from *source.Store, dir string, progress client.Progress, onRetry func(cause error)) (*Manifest, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := disk.OS{}.Lock(dir)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	for attempt := 1; ; attempt++ {
		if err := clearUnfinished(dir); err != nil {
			return nil, err
		}
		moment, err := from.Cut(ctx, onRetry)
		if err != nil {
			return nil, err
		}
		m, err := save(ctx, moment, dir, progress)
		if err == nil {
			return m, m.write(dir)
		}
		if _, isLocal := errors.AsType[*os.PathError](err); isLocal || ctx.Err() != nil || attempt == maxTransfers {
			return nil, err
		}
		onRetry(err)
	}
}

func clearUnfinished(dir string) error {
	names, err := disk.OS{}.List(dir)
	if err != nil {
		return err
	}
	if slices.Contains(names, manifestName) {
		return fmt.Errorf("%s already holds a backup: choose another directory", dir)
	}
	// Only a backup makes a file of that pattern, unless its manifest was merely moved away.
	for _, name := range names {
		if isPart(name) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
		}
	}
	return err
}

func save(ctx context.Context, moment source.Moment, dir string, progress client.Progress) (*Manifest, error) {
	defer moment.Close()
	m := &Manifest{Version: manifestVersion, TakenAt: time.Now().UTC().Truncate(time.Millisecond), Files: make([]File, len(moment))}
	saving, ctx := errgroup.WithContext(ctx)
	for i, part := range moment {
		f := &m.Files[i]
		*f = File{Name: fmt.Sprintf("shard-%d.rdb", i+1), Slots: part.Shard.Slots, ImportedSlots: part.Imported}
		saving.Go(func() (err error) {
			f.Bytes, err = disk.Replace(disk.OS{}, filepath.Join(dir, f.Name), func(out io.Writer) error {
				return f.copy(out, progress.Reader(ctx, "saving "+part.Shard.Addr, part.Snapshot, part.SnapshotBytes))
			})
			if err != nil {
				return fmt.Errorf("the snapshot of %s: %w", part.Shard.Addr, err)
			}
			return nil
		})
	}
	return m, saving.Wait()
}

// copy also counts the keys, and so finds a snapshot that is cut short or garbled.
func (f *File) copy(out io.Writer, snapshot io.Reader) error {
	sum := sha256.New()
	copied := io.TeeReader(snapshot, io.MultiWriter(out, sum))
	r, err := rdb.NewReader(copied)
	for err == nil {
		var record *rdb.Record
		if record, err = r.Next(); err == nil && record.Kind == rdb.KindKey {
			f.Keys++
		}
	}
	if err != io.EOF { //nolint:errorlint // a wrapped EOF is a lost connection, not the end of the file
		return err
	}
	_, err = io.Copy(io.Discard, copied)
	f.SHA256 = hex.EncodeToString(sum.Sum(nil))
	return err
}

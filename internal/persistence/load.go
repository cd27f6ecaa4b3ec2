package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
)

// loadProgress describes the load at the start.
type loadProgress struct {
	started       time.Time
	done          atomic.Bool
	read, total   atomic.Int64
	keys, expired atomic.Int64
}

// Write counts bytes that have been read.
func (p *loadProgress) Write(read []byte) (int, error) {
	p.read.Add(int64(len(read)))
	return len(read), nil
}

// Load takes the directory, recovers the data and its place in the change log,
// and starts to keep both. It must come before the node takes a role. An error
// names the file and the offset, and leaves the files as they were. Close
// interrupts it.
func (m *Manager) Load() (err error) {
	m.loadMu.Lock()
	defer m.loadMu.Unlock()
	ctx := m.ctx
	if ctx.Err() != nil {
		return keyspace.ErrStopped
	}
	if m.dirLock, err = m.FS.Lock(m.Config.Get().Dir); err != nil {
		return err
	}
	// Keys must not expire under a replay that still refers to them. Taking the
	// role of a primary undoes this.
	m.Keys.SetFollower(true)
	appendOnly := m.Config.Get().AppendOnly
	at, replayed, err := m.recoverData(ctx, appendOnly)
	if err != nil {
		return err
	}
	m.Replication.Restore(at)
	m.saves.mu.Lock()
	m.saves.savedChanges = m.Keys.Counts().Changes
	m.saves.mu.Unlock()
	for _, dir := range []string{m.Config.Get().Dir, m.layout().Dir} {
		if err := disk.RemoveTemporaries(m.FS, dir); err != nil {
			m.Logger.Warn("unfinished files of an earlier run could not be removed", "error", err)
		}
	}
	if appendOnly {
		if err := m.resumeAppending(ctx, replayed); err != nil {
			return fmt.Errorf("cannot write the append-only file: %w", err)
		}
	}
	m.loading.done.Store(true)
	m.background.Go(m.watchSavePoints)
	return m.applyAppendOnly() // CONFIG SET works during the load
}

// resumeAppending waits for the first sync or rewrite, since writes would not be
// safe before. Files that exist but take no more, as on a full disk, only make
// the node refuse writes.
func (m *Manager) resumeAppending(ctx context.Context, replayed *aof.Replayed) error {
	m.appendMu.Lock()
	err := m.startAppending(replayed)
	appender := m.appender.Load()
	m.appendMu.Unlock()
	if err != nil {
		return err
	}
	if err = appender.Flush(ctx); appender.Err() != nil {
		return nil
	}
	return err
}

// recoverData prefers the append-only file if that is on. Where there is none yet
// it loads the snapshot, so that turning appendonly on for the first time keeps the data.
func (m *Manager) recoverData(ctx context.Context, appendOnly bool) (replication.Position, *aof.Replayed, error) {
	if appendOnly {
		if replayed, err := m.replay(ctx); !errors.Is(err, aof.ErrAbsent) {
			return replayed.Position, &replayed, err
		}
	}
	path := m.snapshotPath()
	file, err := disk.Read(m.FS, path)
	if errors.Is(err, fs.ErrNotExist) {
		return replication.Position{}, nil, nil
	}
	if err != nil {
		return replication.Position{}, nil, err
	}
	defer file.Close()
	m.loading.total.Store(file.Size())
	var info snapshot.Info
	r, err := rdb.NewReader(io.TeeReader(file, &m.loading))
	if err == nil {
		info, err = m.install(ctx, r, snapshot.LoadOptions{KeepExpiredIfPositioned: true})
	}
	if err != nil {
		return replication.Position{}, nil, fmt.Errorf("cannot load %s: %w", path, err)
	}
	m.Logger.Info("snapshot loaded", "file", path, "keys", info.Keys, "expired", info.Expired, "took", time.Since(m.loading.started))
	return info.Position, nil, nil
}

func (m *Manager) install(ctx context.Context, r *rdb.Reader, options snapshot.LoadOptions) (snapshot.Info, error) {
	dataset := m.Keys.NewDataset()
	defer dataset.Discard()
	options.AwaitRoom, options.Log = m.Keys.MakeRoomToStart, m.Logger
	info, err := snapshot.LoadFrom(ctx, r, dataset, options)
	if err != nil {
		return info, err
	}
	m.loading.keys.Store(info.Keys)
	m.loading.expired.Store(info.Expired)
	return info, m.Keys.Swap(ctx, dataset, nil)
}

// applyFiles loads what replay reads.
func (m *Manager) applyFiles(ctx context.Context, replay func(aof.Target) (aof.Replayed, error)) (aof.Replayed, error) {
	replayer := m.NewApplier(ctx)
	defer replayer.Close()
	var pacer pace.Pacer
	return replay(aof.Target{
		Knows: m.KnowsCommand,
		Snapshot: func(r *rdb.Reader) error {
			_, err := m.install(ctx, r, snapshot.LoadOptions{KeepExpired: true})
			return err
		},
		Command: func(args [][]byte) error {
			if pacer.Step(); ctx.Err() != nil {
				return ctx.Err()
			}
			if err := m.Keys.MakeRoomToStart(ctx); err != nil {
				return err
			}
			return replayer.Apply(args)
		},
		Progress: func(read, total int64) {
			m.loading.read.Store(read)
			m.loading.total.Store(total)
		},
	})
}

func (m *Manager) replay(ctx context.Context) (aof.Replayed, error) {
	replayed, err := m.applyFiles(ctx, m.layout().Replay)
	if err == nil {
		m.warnOfNewerSnapshot(replayed) // before a cut makes the file look new
		if replayed.Torn != nil {
			err = m.cut(replayed.Torn)
		}
	}
	if err != nil {
		return replayed, fmt.Errorf("cannot load the append-only file: %w", err)
	}
	m.Logger.Info("append-only file loaded", "files", replayed.Files, "base_keys", m.loading.keys.Load(),
		"commands", replayed.Commands, "took", time.Since(m.loading.started))
	return replayed, nil
}

func (m *Manager) cut(torn *aof.TornTail) error {
	if !m.Config.Get().AOFLoadTruncated {
		return fmt.Errorf("%w; with aof-load-truncated yes it would be cut off", torn)
	}
	if err := torn.Cut(m.FS); err != nil {
		return err
	}
	m.Logger.Warn("the append-only file was truncated: cut off its torn tail", "file", torn.Path, "offset", torn.Offset, "bytes", torn.Bytes, "kept_in", torn.KeptIn)
	return nil
}

// Reload replaces the data by the snapshot on disk, which it first saves if asked
// to. Writes wait meanwhile.
func (m *Manager) Reload(ctx context.Context, save bool) error {
	_, resume := m.Replication.PauseWrites()
	defer resume()
	log := m.Replication.Log()
	end := log.Position().LogOffset
	if save {
		if err := m.saveNow(ctx); err != nil {
			return err
		}
	} else if log.Enabled() {
		return errors.New("NOSAVE would change the data behind the back of replicas or the append-only file")
	}
	file, err := disk.Read(m.FS, m.snapshotPath())
	if err != nil {
		return err
	}
	defer file.Close()
	dataset := m.Keys.NewDataset()
	defer dataset.Discard()
	if _, err := snapshot.Load(ctx, file, dataset, snapshot.LoadOptions{KeepExpired: log.Enabled(), AwaitRoom: m.Keys.AwaitRoomToLoad}); err != nil {
		return err
	}
	// A pause does not stop a replica from applying, but a cut does.
	m.Replication.Cut(func(atCut func()) {
		if log.Position().LogOffset != end {
			err = errors.New("the primary sent more changes meanwhile")
		} else {
			err = m.Keys.Swap(ctx, dataset, atCut)
		}
	})
	return err
}

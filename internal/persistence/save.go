package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

const (
	// saveRetryDelay spaces the attempts after a failure, as in Redis.
	saveRetryDelay = 5 * time.Second
)

// ErrSaving means that a snapshot is already being written.
var ErrSaving = errors.New("a snapshot is being written")

var (
	errSuperseded = errors.New("a newer snapshot takes its place")
	errCancelled  = errors.New("the snapshot was cancelled")
)

// saveState describes the snapshots so far.
type saveState struct {
	// failure is that of the latest background save, until any save succeeds.
	failure atomic.Pointer[error]

	mu           sync.Mutex // guards the rest
	running      *save
	last         time.Time // of success
	lastAttempt  time.Time
	lastTook     time.Duration
	count        int64
	savedChanges int64 // the keyspace's count of changes in the last snapshot
}

// save is one snapshot being written.
type save struct {
	ctx          context.Context
	cancel       context.CancelCauseFunc
	done         chan struct{}
	started      time.Time
	inBackground bool

	view               *keyspace.View
	at                 replication.Position
	changes            int64
	keysWritten, total atomic.Int64
}

// begin claims the snapshot file and freezes the data. Call finish if it succeeds.
func (m *Manager) begin(ctx context.Context, inBackground bool) (s *save, err error) {
	if s, err = m.claim(ctx, inBackground); err != nil {
		return nil, err
	}
	s.at = m.Replication.Cut(func(atCut func()) {
		s.view, err = m.Keys.Freeze(s.ctx, slots.Every(), func() {
			atCut()
			s.changes = m.Keys.Counts().Changes
		})
	})
	if err != nil {
		m.record(s, err)
		return nil, err
	}
	for _, db := range s.view.Databases {
		s.total.Add(db.Keys)
	}
	return s, nil
}

func (m *Manager) claim(ctx context.Context, inBackground bool) (*save, error) {
	m.saves.mu.Lock()
	defer m.saves.mu.Unlock()
	switch {
	case !m.loading.done.Load():
		return nil, errLoading
	case m.ctx.Err() != nil:
		return nil, keyspace.ErrStopped
	case m.saves.running != nil:
		return nil, ErrSaving
	}
	s := &save{done: make(chan struct{}), started: time.Now(), inBackground: inBackground}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	m.saves.running = s
	m.background.Go(func() {
		defer context.AfterFunc(m.ctx, func() { s.cancel(keyspace.ErrStopped) })()
		<-s.done
	})
	return s, nil
}

func (m *Manager) finish(s *save) error {
	options := snapshot.Configured(m.Keys, m.Config.Get(), s.at)
	options.KeysWritten = &s.keysWritten
	path := m.snapshotPath()
	size, err := disk.Replace(m.FS, path, func(out io.Writer) error { return snapshot.Write(s.ctx, out, s.view, options) })
	s.view.Close()
	if err == nil {
		m.Logger.Info("snapshot saved", "file", path, "keys", s.total.Load(), "bytes", size, "took", time.Since(s.started))
	} else if s.ctx.Err() == nil {
		m.Logger.Error("the snapshot could not be saved", "error", err)
	}
	m.record(s, err)
	return err
}

func (m *Manager) record(s *save, err error) {
	state := &m.saves
	state.mu.Lock()
	defer state.mu.Unlock()
	state.running, state.lastAttempt = nil, time.Now()
	if s.inBackground {
		state.lastTook = time.Since(s.started)
	}
	if err == nil {
		state.failure.Store(nil)
		state.last, state.savedChanges = time.Now(), s.changes
		state.count++
	} else if s.inBackground && s.ctx.Err() == nil {
		state.failure.Store(&err)
	}
	s.cancel(nil)
	close(s.done)
}

// Save writes a snapshot. Only its caller waits.
func (m *Manager) Save(ctx context.Context) error {
	s, err := m.begin(ctx, false)
	if err != nil {
		return err
	}
	return m.finish(s)
}

// SaveInBackground freezes the data as it is now, and returns while that is written.
func (m *Manager) SaveInBackground() error {
	s, err := m.begin(m.ctx, true)
	if err == nil {
		go func() { _ = m.finish(s) }() // it logs and records the outcome
	}
	return err
}

// CancelSave ends the snapshot that is being written in the background, and reports whether there is one.
func (m *Manager) CancelSave() bool {
	m.saves.mu.Lock()
	defer m.saves.mu.Unlock()
	running := m.saves.running
	if running == nil || !running.inBackground {
		return false
	}
	running.cancel(errCancelled)
	return true
}

// SaveInTurn is Save that waits for a snapshot of older data to be finished first.
func (m *Manager) SaveInTurn(ctx context.Context) error {
	for {
		if err := m.Save(ctx); !errors.Is(err, ErrSaving) {
			return err
		}
		if !tick.Sleep(ctx, tick.Chores) {
			return context.Cause(ctx)
		}
	}
}

// saveNow is Save that takes over from a snapshot of older data.
func (m *Manager) saveNow(ctx context.Context) error {
	for {
		if err := m.Save(ctx); !errors.Is(err, ErrSaving) {
			return err
		}
		m.saves.mu.Lock()
		running := m.saves.running
		m.saves.mu.Unlock()
		if running == nil {
			continue
		}
		if running.inBackground {
			running.cancel(errSuperseded)
		}
		select {
		case <-running.done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// LastSave returns when the latest snapshot was finished, or else when the node started.
func (m *Manager) LastSave() time.Time {
	m.saves.mu.Lock()
	defer m.saves.mu.Unlock()
	return m.saves.last
}

func (m *Manager) watchSavePoints() {
	for tick.Next(m.ctx.Done(), tick.Chores) {
		if !m.Keys.IsCrowded() && m.saveIsDue() {
			_ = m.SaveInBackground() // it fails only if another has begun, or the node stops
		}
	}
}

func (m *Manager) saveIsDue() bool {
	points, state := m.Config.Get().Save, &m.saves
	state.mu.Lock()
	defer state.mu.Unlock()
	if len(points) == 0 || state.running != nil {
		return false
	}
	if state.failure.Load() != nil {
		// Refused writes make no changes, so waiting for a save point might be for ever.
		return time.Since(state.lastAttempt) >= saveRetryDelay
	}
	changes := m.Keys.Counts().Changes - state.savedChanges
	return slices.ContainsFunc(points, func(p config.SavePoint) bool {
		return changes >= p.Changes && time.Since(state.last) >= p.After
	})
}

// FinalSave says whether a shutdown writes a snapshot.
type FinalSave uint8

// The values of FinalSave.
const (
	SaveIfConfigured FinalSave = iota // if there are save points
	SaveAlways
	SaveNever
)

// PrepareShutdown puts the data on disk, and reports whether the next start will find all
// of it. Writes must be paused, and stay so until the node has closed. A node that is
// still loading has nothing to save.
func (m *Manager) PrepareShutdown(ctx context.Context, final FinalSave) (kept bool, err error) {
	if !m.loading.done.Load() {
		return false, nil
	}
	c := m.Config.Get()
	saves := final == SaveAlways || final == SaveIfConfigured && len(c.Save) > 0
	err = m.flushAppender(ctx)
	if saves {
		if saveErr := m.saveNow(ctx); saveErr != nil {
			err = errors.Join(err, fmt.Errorf("save a snapshot: %w", saveErr))
		}
	}
	return err == nil && (saves || c.AppendOnly), err
}

// SetAside writes the data to a snapshot of the given name in dir, which no start loads.
func (m *Manager) SetAside(ctx context.Context, name string) (path string, err error) {
	var view *keyspace.View
	at := m.Replication.Cut(func(atCut func()) { view, err = m.Keys.Freeze(ctx, slots.Every(), atCut) })
	if err != nil {
		return "", err
	}
	defer view.Close()
	c := m.Config.Get()
	path = filepath.Join(c.Dir, name)
	_, err = disk.Replace(m.FS, path, func(out io.Writer) error {
		return snapshot.Write(ctx, out, view, snapshot.Configured(m.Keys, c, at))
	})
	return path, err
}

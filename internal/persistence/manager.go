package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
)

// closeTimeout bounds the last sync of the append-only file.
const closeTimeout = time.Minute

var errLoading = errors.New("the data is still being loaded")

// Options connect a Manager to the other parts of a node.
type Options struct {
	FS          disk.FS
	Config      *config.Live
	Keys        *keyspace.Keyspace
	Replication *replication.Node
	Workers     *lazyfree.Workers
	Logger      *slog.Logger
	// Witness is nil outside cluster mode. It may be set until Load.
	Witness aof.Witness
	// NewApplier returns what runs the commands of the append-only file, until ctx ends.
	NewApplier func(ctx context.Context) replication.Applier
	// KnowsCommand reports whether there is a command of that name that takes so many words.
	KnowsCommand func(name string, argCount int) bool
}

// Manager is a node's persistence. Call Load once, and Close at the end.
type Manager struct {
	Options
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup

	// loadMu is held throughout Load, and guards dirLock.
	loadMu  sync.Mutex
	dirLock io.Closer
	loading loadProgress
	saves   saveState

	// appendMu orders turning the append-only file on and off.
	appendMu     sync.Mutex
	writingOnce  bool                       // the file is on only until a rewrite has finished
	appender     atomic.Pointer[aof.Writer] // nil while it is off
	lastAppender atomic.Pointer[aof.Status] // how the latest one ended
}

// New returns a Manager that refuses commands until Load has succeeded.
func New(options Options) *Manager {
	m := &Manager{Options: options}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.loading.started = time.Now()
	m.saves.last, m.saves.lastTook = time.Now(), -1
	m.lastAppender.Store(&aof.Status{LastRewrite: -1})
	m.Config.OnChange(func(old, next *config.Config) error {
		if old.AppendOnly == next.AppendOnly && old.AppendFsync == next.AppendFsync {
			return nil
		}
		return m.applyAppendOnly()
	})
	return m
}

func (m *Manager) snapshotPath() string {
	c := m.Config.Get()
	return filepath.Join(c.Dir, c.DBFilename)
}

func (m *Manager) layout() aof.Layout {
	c := m.Config.Get()
	return aof.Layout{FS: m.FS, Dir: filepath.Join(c.Dir, c.AppendDirname), Name: c.AppendFilename}
}

// Refusal returns the error reply for a command that the state of the disk does not
// allow, or "". It takes no lock.
func (m *Manager) Refusal(write bool) string {
	if !write {
		return ""
	}
	if appender := m.appender.Load(); appender != nil {
		if err := appender.Err(); err != nil {
			return "MISCONF Errors writing to the AOF file: " + err.Error()
		}
	}
	// A snapshot that ran out of memory says nothing of the disk, and deletions must go on.
	if err := m.saves.failure.Load(); err != nil && !errors.Is(*err, budget.ErrNoRoom) {
		if c := m.Config.Get(); c.StopWritesOnBGSaveError && len(c.Save) > 0 {
			return fmt.Sprintf("MISCONF Writes are refused while snapshots fail (see stop-writes-on-bgsave-error): %v", *err)
		}
	}
	return ""
}

// Close gives up a running snapshot or rewrite, and closes the append-only file
// with all that the change log holds.
func (m *Manager) Close() error {
	// Background work starts under one of these locks, after a look at m.ctx.
	m.appendMu.Lock()
	m.saves.mu.Lock()
	m.cancel()
	m.saves.mu.Unlock()
	m.appendMu.Unlock()
	m.loadMu.Lock()
	defer m.loadMu.Unlock()
	m.background.Wait()
	err := m.applyAppendOnly()
	if m.dirLock != nil {
		err = errors.Join(err, m.dirLock.Close())
		m.dirLock = nil
	}
	return err
}

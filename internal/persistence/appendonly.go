package persistence

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

// applyAppendOnly makes the append-only file follow the configuration.
func (m *Manager) applyAppendOnly() error {
	m.appendMu.Lock()
	defer m.appendMu.Unlock()
	appender := m.appender.Load()
	wanted := (m.Config.Get().AppendOnly || m.writingOnce) && m.ctx.Err() == nil
	switch {
	case appender == nil && wanted && m.loading.done.Load():
		return m.startAppending(nil)
	case appender != nil && wanted:
		return appender.PolicyChanged()
	case appender != nil:
		if m.ctx.Err() == nil { // writes go on without the file, so nobody may rely on it any more
			if err := appender.PolicyChanged(); err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		err := appender.Close(ctx)
		status := appender.Status()
		status.RewriteStarted = time.Time{}
		m.lastAppender.Store(&status)
		m.appender.Store(nil)
		if m.ctx.Err() != nil {
			return err
		}
		// Turning the file off must work on a broken disk too.
		if err != nil {
			m.Logger.Warn("the append-only file was closed without its latest writes", "error", err)
		}
	}
	return nil
}

func (m *Manager) startAppending(replayed *aof.Replayed) error {
	appender, err := aof.Start(aof.Options{
		Layout: m.layout(), Replication: m.Replication, Workers: m.Workers, Logger: m.Logger, Witness: m.Witness, IsCrowded: m.Keys.IsCrowded,
		Freeze: func(ctx context.Context, atCut func()) (aof.Base, error) {
			view, err := m.Keys.Freeze(ctx, slots.Every(), atCut)
			return base{m, view}, err
		},
		Config: func() *config.Persistence { return &m.Config.Get().Persistence },
	}, replayed)
	m.appender.Store(appender)
	return err
}

// base is a view that is to become the base of the append-only file.
type base struct {
	manager *Manager
	view    *keyspace.View
}

func (b base) Write(ctx context.Context, out io.Writer, at replication.Position) error {
	options := snapshot.Configured(b.manager.Keys, b.manager.Config.Get(), at)
	options.Aux = map[string]string{"aof-base": "1"}
	return snapshot.Write(ctx, out, b.view, options)
}

func (b base) Release() { b.view.Close() }

// FlushAOF returns once all changes so far are on disk, or at once if the
// append-only file is off.
func (m *Manager) FlushAOF(ctx context.Context) error {
	if !m.Config.Get().AppendOnly {
		return nil
	}
	return m.flushAppender(ctx)
}

// flushAppender also waits for a file that is being written only once.
func (m *Manager) flushAppender(ctx context.Context) error {
	if appender := m.appender.Load(); appender != nil {
		if err := appender.Flush(ctx); err != nil {
			return fmt.Errorf("sync the append-only file: %w", err)
		}
	}
	return nil
}

// RewriteInBackground starts a rewrite of the append-only file, or returns
// aof.ErrRewriting. If the file is off, it is written once and not kept up.
func (m *Manager) RewriteInBackground() error {
	m.appendMu.Lock()
	defer m.appendMu.Unlock()
	switch appender := m.appender.Load(); {
	case m.ctx.Err() != nil:
		return keyspace.ErrStopped
	case m.writingOnce:
		return aof.ErrRewriting
	case appender != nil:
		return appender.Rewrite()
	}
	if err := m.startAppending(nil); err != nil {
		return err
	}
	m.writingOnce = true
	appender := m.appender.Load()
	m.background.Go(func() {
		_ = appender.Flush(m.ctx) // the writer logs a failure, and INFO shows it
		m.appendMu.Lock()
		m.writingOnce = false
		m.appendMu.Unlock()
		_ = m.applyAppendOnly() // it fails only while the node closes
	})
	return nil
}

package persistence

import (
	"context"

	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/redis/rdb"
)

// These give the verdict of Load on files that are not the node's own, by the same code. They
// change no file. Call one of them in place of Load, on a node that will never serve.

// TrySnapshot loads a snapshot, but keeps only its keys in memory.
func (m *Manager) TrySnapshot(ctx context.Context, r *rdb.Reader) error {
	m.Keys.SetFollower(true)
	_, err := m.install(ctx, r, snapshot.LoadOptions{KeepExpiredIfPositioned: true, DropValues: true})
	return err
}

// TryReplay loads the append-only file that replay reads.
func (m *Manager) TryReplay(ctx context.Context, replay func(aof.Target) (aof.Replayed, error)) (aof.Replayed, error) {
	m.Keys.SetFollower(true)
	return m.applyFiles(ctx, replay)
}

package node

import (
	"context"
	"fmt"
	"io"

	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

// replicatedStore presents a node's keyspace as a replication.Store.
type replicatedStore struct{ node *Node }

func (s replicatedStore) Freeze(ctx context.Context, forStock bool, atCut func()) (replication.Snapshot, error) {
	view, err := s.node.keys.Freeze(ctx, slots.Every(), atCut)
	if err != nil {
		return nil, err
	}
	return &syncSnapshot{node: s.node, view: view, forStock: forStock}, nil
}

func (s replicatedStore) Load(ctx context.Context, rdb io.Reader) (replication.Dataset, error) {
	keys := s.node.keys
	dataset := keys.NewDataset()
	loaded, err := snapshot.Load(ctx, rdb, dataset, snapshot.LoadOptions{KeepExpired: true})
	if db := loaded.Position.DB; err == nil && db >= keys.Databases() {
		err = fmt.Errorf("the primary writes to database %d, but this server has only %d", db, keys.Databases())
	}
	if err != nil {
		dataset.Discard()
		return nil, err
	}
	return syncDataset{Dataset: dataset, keys: keys, db: loaded.Position.DB}, nil
}

// Crowded does not judge while memory is waiting to be freed.
func (s replicatedStore) Crowded() bool {
	keys, limit := s.node.keys, s.node.config.Get().MaxMemory
	return limit > 0 && keys.Store().Arena().Stats().UsedBytes > limit && keys.UsedBytes() > 0 && s.node.free.Stats().PendingObjects == 0
}

func (s replicatedStore) Flush(ctx context.Context) error {
	return s.node.keys.Swap(ctx, s.node.keys.NewDataset(), nil)
}

// NewApplier gives its replayer no deadline: what has been acknowledged must be applied.
func (s replicatedStore) NewApplier(db int) replication.Applier {
	replayer := s.node.commands.NewReplayer(context.Background(), false)
	replayer.Select(db)
	return replayer
}

func (s replicatedStore) SetPrimary(primary bool) { s.node.keys.SetFollower(!primary) }

func (s replicatedStore) PauseWrites() (resume func()) {
	resume, err := s.node.keys.PauseWrites(s.node.ctx)
	if err != nil {
		return func() {} // the node is closing
	}
	return resume
}

type syncSnapshot struct {
	node     *Node
	view     *keyspace.View
	forStock bool
	// standsAlone says that no change log will follow the snapshot.
	standsAlone bool
}

func (s *syncSnapshot) StandAlone() { s.standsAlone = true }

func (s *syncSnapshot) WriteRDB(ctx context.Context, w io.Writer, at replication.Position, functionsOnly bool) error {
	options := snapshot.Configured(s.node.keys, s.node.config.Get(), at)
	options.OmitHidden, options.OmitDrafts, options.FunctionsOnly = s.forStock, s.standsAlone, functionsOnly
	return snapshot.Write(ctx, w, s.view, options)
}

func (s *syncSnapshot) Release() { s.view.Close() }

type syncDataset struct {
	*keyspace.Dataset
	keys *keyspace.Keyspace
	db   int
}

func (d syncDataset) StreamDB() int { return d.db }

func (d syncDataset) Install(ctx context.Context) error { return d.keys.Swap(ctx, d.Dataset, nil) }

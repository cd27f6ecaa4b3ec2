package node

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

// replicatedStore presents a node's keyspace as a replication.Store.
type replicatedStore struct{ node *Node }

func (s replicatedStore) Freeze(ctx context.Context, forRedis bool, atCut func()) (replication.Snapshot, error) {
	view, err := s.node.keys.Freeze(ctx, slots.Every(), atCut)
	if err != nil {
		return nil, err
	}
	return &syncSnapshot{node: s.node, view: view, forRedis: forRedis}, nil
}

func (s replicatedStore) Load(ctx context.Context, rdb io.Reader) (replication.Dataset, error) {
	keys, incoming := s.node.keys, &s.node.replication.incomingBytes
	incoming.Store(sizeUnknown)
	awaitRoom := func(ctx context.Context) error {
		incoming.CompareAndSwap(sizeUnknown, 0)
		return keys.AwaitRoomToLoad(ctx)
	}
	dataset := keys.NewDataset()
	loaded, err := snapshot.Load(ctx, rdb, dataset, snapshot.LoadOptions{KeepExpired: true, OnSize: s.expect, AwaitRoom: awaitRoom, Log: s.node.log})
	if db := loaded.Position.DB; err == nil && db >= keys.Databases() {
		err = fmt.Errorf("the primary writes to database %d, but this server has only %d", db, keys.Databases())
	}
	if err != nil {
		dataset.Discard()
		return nil, err
	}
	return syncDataset{Dataset: dataset, keys: keys, db: loaded.Position.DB}, nil
}

const sizeUnknown = -1

// expect turns down data that cannot fit, while the old data is still whole. What
// Redis says of its size is only a hint, which counts if there is old data to lose.
func (s replicatedStore) expect(sizeBytes int64, isExact bool) error {
	keys := s.node.keys
	if limit := keys.Plan().ReplicaDataBytes; sizeBytes > limit && (isExact || keys.UsedBytes() > 0) {
		return fmt.Errorf("%w: the primary's data takes %s, and this node has room for %s", budget.ErrNoRoom, words.Bytes(sizeBytes), words.Bytes(limit))
	}
	if !isExact {
		sizeBytes = 0
	}
	s.node.replication.incomingBytes.Store(max(sizeBytes, 0))
	return nil
}

// Crowded does not judge until expect has had its chance.
func (s replicatedStore) Crowded() bool {
	keys, incoming := s.node.keys, s.node.replication.incomingBytes.Load()
	m, limit := keys.Memory(), keys.Plan().DataBytes(cmp.Or(s.node.config.Get().MaxMemory, budget.Unlimited))
	return incoming != sizeUnknown && m.DataBytes > 0 && m.DataBytes+max(m.LoadingBytes+m.ViewBytes, incoming) > limit
}

// checkRoomToFollow fails if this node's limit is too far below its primary's.
func (n *Node) checkRoomToFollow() error {
	if !n.keys.HasOutgrown() {
		return nil
	}
	return fmt.Errorf("%w: the primary's data has outgrown the %s that this node has room for", budget.ErrNoRoom, words.Bytes(n.keys.Plan().ReplicaDataBytes))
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
	forRedis bool
	// standsAlone says that no change log will follow the snapshot.
	standsAlone bool
}

func (s *syncSnapshot) StandAlone() { s.standsAlone = true }

func (s *syncSnapshot) WriteRDB(ctx context.Context, w io.Writer, at replication.Position, functionsOnly bool) error {
	options := snapshot.Configured(s.node.keys, s.node.config.Get(), at)
	options.OmitHidden, options.OmitDrafts, options.FunctionsOnly = s.forRedis, s.standsAlone, functionsOnly
	return snapshot.Write(ctx, w, s.view, options)
}

func (s *syncSnapshot) Release() { s.view.Close() }

func (s *syncSnapshot) Context() context.Context { return s.view.Context() }

type syncDataset struct {
	*keyspace.Dataset
	keys *keyspace.Keyspace
	db   int
}

func (d syncDataset) StreamDB() int { return d.db }

func (d syncDataset) Install(ctx context.Context) error { return d.keys.Swap(ctx, d.Dataset, nil) }

package replication

import (
	"context"
	"io"
	"log/slog"
	"net"
	"time"
)

// Store is the data that a Node replicates.
type Store interface {
	// Freeze takes a point-in-time snapshot. It calls atCut while no write is
	// between its change and its append to the Log. forRedis says that the
	// snapshot's reader is not a Sluice node.
	Freeze(ctx context.Context, forRedis bool, atCut func()) (Snapshot, error)
	// Load builds a dataset from an RDB, beside the one in use.
	Load(ctx context.Context, rdb io.Reader) (Dataset, error)
	// Crowded reports that a Load will run out of room, and that Flush would make some.
	Crowded() bool
	// Flush empties the dataset in use, without logging that.
	Flush(ctx context.Context) error
	// NewApplier returns an Applier with the given database selected.
	NewApplier(db int) Applier
	// SetPrimary says whether the store may change by itself, as by expiry.
	SetPrimary(primary bool)
	// PauseWrites holds back all changes, and returns once those in progress are logged.
	// It gives up only if the store has stopped.
	PauseWrites() (resume func())
}

// Snapshot is the data at one Position.
type Snapshot interface {
	// WriteRDB may be called once. With functionsOnly it leaves the keys out.
	WriteRDB(ctx context.Context, w io.Writer, at Position, functionsOnly bool) error
	Release()
}

// StandaloneSnapshot is a Snapshot that can leave out what only the log after it would complete.
type StandaloneSnapshot interface {
	Snapshot
	// StandAlone is called before WriteRDB if the reader wants no log, as redis-cli --rdb does.
	StandAlone()
}

// RevocableSnapshot is a Snapshot that its Store may want back, as when it costs too much memory.
type RevocableSnapshot interface {
	Snapshot
	// Context ends when the sync must be given up. Its cause says why.
	Context() context.Context
}

// Dataset is a loaded snapshot that is not yet in use. Unless Install
// succeeds, call Discard.
type Dataset interface {
	// StreamDB returns the database in which the stream after it goes on.
	StreamDB() int
	// Install replaces the data in use, unless it fails.
	Install(ctx context.Context) error
	Discard()
}

// Applier runs a primary's commands, transactions included, without logging them.
type Applier interface {
	// Apply must not keep args.
	Apply(args [][]byte) error
	// Close drops an unfinished transaction.
	Close()
}

// Options are fixed for the life of a Node.
type Options struct {
	Store Store
	// Logger defaults to slog.Default().
	Logger *slog.Logger
	// Dial connects to a primary. The default is plain TCP.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// OnRole, if set, hears of each role change: the address now followed, or ""
	// after a promotion. It must not change the role itself.
	OnRole func(primaryAddr string)
	// AwaitWriters, if set, returns once the writes that are running have been logged. A former
	// primary calls it before it follows another. Without it, a late write costs a full sync.
	AwaitWriters func(ctx context.Context) error
	// InterruptReaders, if set, stops the commands that have run for long, have changed
	// nothing and need never end. They may be holding up a change of role.
	InterruptReaders func()
	// CheckRoom, if set, fails while the store can take no more of a primary's changes. The
	// replica then hangs up, and goes on only by a full sync. It is called for every packet.
	CheckRoom func() error
}

// DefaultBufferBytes stands in for a Settings.BufferBytes of zero.
const DefaultBufferBytes = 256 << 20

// Settings can change while a Node runs. Most are Redis's options of like name.
type Settings struct {
	// Dir holds spilled changes, and snapshots that are sent by way of a file.
	Dir string
	// BacklogBytes of recent changes are kept for partial resyncs.
	BacklogBytes int64
	// BacklogTTL is how long a primary goes on logging for nobody. Zero is for ever.
	BacklogTTL time.Duration
	// BufferBytes bounds the memory for unread changes beyond the backlog. The default is 256 MB.
	BufferBytes int64
	// SpillBytes bounds the disk space for them. Zero turns spilling off.
	SpillBytes int64
	// Timeout bounds silence on a link, and the wait of a held reply. The default is a minute.
	Timeout time.Duration
	// PingPeriod defaults to ten seconds.
	PingPeriod time.Duration
	Diskless   bool

	// User and Password sign a replica in to its primary.
	User, Password string
	// Secret is shared by the nodes of a cluster. Without it, no peer can
	// acknowledge in the name of a node.
	Secret       string
	AnnounceIP   string
	AnnouncePort int

	// Writable lets clients write to a replica.
	Writable bool
	// RefuseStale turns reads away from a replica whose link is down.
	RefuseStale bool
	// With fewer than MinReplicas that have acknowledged within MaxLag, writes are refused.
	// After SetInSync, the in-sync replicas count instead. A MaxLag of zero turns both off.
	MinReplicas int
	MaxLag      time.Duration
}

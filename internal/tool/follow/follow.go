// Package follow copies a running Redis or Valkey, lone or a cluster, to a target of any
// shape, and keeps the copy up to date.
//
// Each of the source's shards gives a snapshot and then a stream of commands, as to a replica.
// The commands are replayed on the target. But the streams have no common order, and a replay
// can fail in ways that leave its outcome unknown. So there is one remedy for every doubt: the
// key becomes stale, its commands are passed over, and its present value is copied from
// wherever the source has it by then. The copy comes with an offset in that shard's stream,
// from which the replay of the key goes on.
//
// A key that moves between shards shows as a DEL in one stream and a RESTORE in another. Both
// only make it stale, so their order does not matter, and the key is never deleted. A key that
// does not exist at the move leaves no such trace, although one stream may still have its old
// commands when the other has new ones. So no command is replayed in a slot where another
// stream has brought something, until all streams are known to have got past that moment.
package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
)

const (
	// patience is how long a shard of the source may stay out of reach.
	patience   = 2 * time.Minute
	retryPause = 200 * time.Millisecond
	// maxTries, with those pauses, outlast a failover.
	maxTries = 100
)

// Options say what is copied, and for how long.
type Options struct {
	From, To source.Side
	// DB is as in importer.Options.
	DB int
	// Replace deletes the target's keys that the source lacks.
	Replace bool
	// Stop, if it is not nil, keeps the copy going until it is closed. Otherwise the copy ends
	// once it has every write from before the end of the snapshots.
	Stop     <-chan struct{}
	Progress client.Progress
	// Note takes news for the user, and OnStatus is called several times a second.
	Note     func(text string)
	OnStatus func(Status)
}

// Status says how far the copy has got.
type Status struct {
	Shards int `json:"shards"`
	// Following counts the shards whose snapshot is in, and whose stream is connected.
	Following int `json:"following"`
	// LagMs is the age of the newest moment up to which the target has every write; -1 until there is one.
	LagMs    int64 `json:"lag_ms"`
	LagBytes int64 `json:"lag_bytes"`
	// StaleKeys are waiting to be copied again.
	StaleKeys int `json:"stale_keys"`
	// Safe says that the target has every write, and that the source has taken none for a while.
	Safe bool `json:"safe"`

	// Keys came with snapshots, Commands were replayed, and Recopied keys were copied again.
	Keys     int64 `json:"keys"`
	Commands int64 `json:"commands"`
	Recopied int64 `json:"recopied"`
	// OtherKeys were on the target before, are not in the source, and stay.
	OtherKeys int `json:"other_keys"`
	// NotKept is as in importer.Result.
	NotKept []string `json:"not_kept,omitempty"`
}

// ErrNotSafe ends a copy that was stopped too early.
var ErrNotSafe = errors.New("the target may lack writes, so do not switch the clients; run this again with --replace")

// job is one run. Its applier's goroutine owns all that changes.
type job struct {
	Options
	from *source.Store
	// to repeats a command after a failure, and once does not.
	to, once *importer.Target
	table    *commandTable
	// strangers are the keys that the target had at the start, until the source shows them.
	strangers *keySet
	slots     slotLog
	work      *errgroup.Group
	applier   *applier
}

// Run copies, and returns the last status.
func Run(ctx context.Context, options Options) (Status, error) {
	j := &job{Options: options, strangers: newKeySet()}
	var err error
	if j.from, err = source.Open(ctx, options.From.Addr, options.From.Access); err != nil {
		return Status{}, fmt.Errorf("cannot read from %w", err)
	}
	defer j.from.Close()
	if j.to, err = importer.Connect(ctx, options.To.Addr, options.To.Access); err != nil {
		return Status{}, err
	}
	defer j.to.Close()
	if j.once, err = importer.ConnectWithoutRetries(ctx, options.To.Addr, options.To.Access); err != nil {
		return Status{}, err
	}
	defer j.once.Close()
	if err := j.prepare(ctx); err != nil {
		return Status{}, err
	}

	j.work, ctx = errgroup.WithContext(ctx)
	j.applier = newApplier(ctx, j)
	j.work.Go(func() error { return j.applier.run(ctx) })
	m := &monitor{job: j}
	j.work.Go(func() error { return cmp.Or(m.run(ctx), errFinished) })
	if err = j.work.Wait(); errors.Is(err, errFinished) {
		err = nil
	}
	return m.status, err
}

// errFinished ends the other goroutines.
var errFinished = errors.New("the copy is finished")

func (j *job) prepare(ctx context.Context) error {
	shards, err := j.from.Shards(ctx)
	if err != nil {
		return err
	}
	if err := j.checkDistinct(ctx, shards); err != nil {
		return err
	}
	if j.table, err = readCommandTable(ctx, j.from.Client(shards[0].Addr)); err != nil {
		return fmt.Errorf("%s: COMMAND: %w", shards[0].Addr, err)
	}
	return j.to.Scan(ctx, "*", func(db int, keys []string) error {
		for _, key := range keys {
			if j.takes(j.sourceDB(db)) {
				j.strangers.add(db, key)
			}
		}
		return nil
	})
}

func (j *job) checkDistinct(ctx context.Context, shards []source.Shard) error {
	to, err := source.Open(ctx, j.To.Addr, j.To.Access)
	if err != nil {
		return err
	}
	defer to.Close()
	targets, err := to.Shards(ctx)
	if err != nil {
		return err
	}
	own, _ := j.from.Info(ctx, shards[0].Addr, "server")
	for _, target := range targets {
		if other, err := to.Info(ctx, target.Addr, "server"); err == nil && other["run_id"] == own["run_id"] {
			return fmt.Errorf("%s is both the source and the target", target.Addr)
		}
	}
	return nil
}

// takes reports whether one of the source's databases is copied.
func (j *job) takes(db int) bool { return j.DB == importer.AllDatabases || j.DB == db }

// sourceDB returns the database from which one of the target's is copied.
func (j *job) sourceDB(db int) int {
	if j.to.IsCluster() && j.DB != importer.AllDatabases {
		return j.DB
	}
	return db
}

func (j *job) notef(format string, args ...any) { j.Note(fmt.Sprintf(format, args...)) }

package snapshot

import (
	"context"
	"io"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
)

// The properties in which Redis records a snapshot's place in the change log.
const (
	auxID     = "repl-id"
	auxOffset = "repl-offset"
	auxDB     = "repl-stream-db"
)

// The properties that say how much memory the data took, and in which server.
const (
	auxSize          = "used-mem"
	auxSluiceVersion = "sluice-ver"
)

// WriteOptions say what a snapshot holds beside the keys.
type WriteOptions struct {
	// Position is where the view was cut. Without an ID, only its DB is recorded.
	Position replication.Position
	// Aux holds further properties of the file.
	Aux map[string]string
	// FunctionsOnly leaves out the keys.
	FunctionsOnly bool
	Compress      bool
	// OmitHidden leaves out the slots that a move is staging.
	OmitHidden bool
	// OmitDrafts is for a snapshot that the change log will not continue.
	OmitDrafts bool
	// AccessOf, if set, supplies each key's idle time or frequency.
	AccessOf func(*keyspace.Entry) keyspace.Access
	// KeysWritten, if set, counts up as the work goes on.
	KeysWritten *atomic.Int64
}

// Configured returns the options that a server's configuration asks for.
func Configured(ks *keyspace.Keyspace, c *config.Config, at replication.Position) WriteOptions {
	options := WriteOptions{Position: at, Compress: c.RDBCompression}
	switch c.MaxMemoryPolicy {
	case config.AllKeysLRU, config.VolatileLRU, config.AllKeysLFU, config.VolatileLFU:
		options.AccessOf = ks.AccessOf
	}
	return options
}

// Write writes a view as an RDB file; a nil view has no keys. It releases each
// table once that is written, so that writers stop copying its pages. The caller
// still closes the view. If the view is abandoned, the error is budget.ErrNoRoom.
func Write(ctx context.Context, out io.Writer, view *keyspace.View, options WriteOptions) error {
	e := &encoder{Writer: rdb.NewWriter(cancellable{ctx, cancellable{view.Context(), out}}, rdb.Options{Version: formatVersion(view.HasFieldExpiry()), Compress: options.Compress})}
	e.writeProperties(view, &options)
	for _, source := range view.Libraries().All() {
		e.Function([]byte(source))
	}
	partial, _ := view.Staging().Sets()
	for i := 0; view != nil && !options.FunctionsOnly && i < len(view.Databases); i++ {
		db := &view.Databases[i]
		e.SelectDB(db.Number, int(db.Keys), int(db.Volatile))
		for j := 0; j < len(db.Tables) && e.Err() == nil; j++ {
			table := &db.Tables[j]
			if !table.Hidden || !options.OmitHidden {
				e.writeTable(table, partial.Has(table.Slot), &options)
			}
			if options.KeysWritten != nil {
				options.KeysWritten.Add(table.Keys)
			}
			table.Release()
		}
	}
	return e.Close()
}

func (e *encoder) writeProperties(view *keyspace.View, options *WriteOptions) {
	var usedBytes int64
	for i := 0; view != nil && i < len(view.Databases); i++ {
		usedBytes += view.Databases[i].SizeBytes
	}
	e.Aux("redis-ver", version.Redis)
	e.Aux(auxSluiceVersion, version.Sluice())
	e.Aux("redis-bits", "64")
	e.Aux("ctime", strconv.FormatInt(time.Now().Unix(), 10))
	e.Aux(auxSize, strconv.FormatInt(usedBytes, 10))
	e.Aux(auxDB, strconv.Itoa(options.Position.DB))
	if at := options.Position; at.ID != "" {
		e.Aux(auxID, at.ID)
		e.Aux(auxOffset, strconv.FormatInt(at.Offset, 10))
	}
	if staging := view.Staging(); staging != nil && !options.OmitHidden && !options.FunctionsOnly {
		e.Aux(auxStaging, encodeStaging(staging))
	}
	for _, name := range slices.Sorted(maps.Keys(options.Aux)) {
		e.Aux(name, options.Aux[name])
	}
}

func (e *encoder) writeTable(table *keyspace.FrozenTable, isPartial bool, options *WriteOptions) {
	entries := table.WithDrafts()
	if options.OmitDrafts {
		entries = table.All()
	}
	var reserved []byte
	for entry := range entries {
		name := entry.Key
		if isPartial {
			reserved = append(append(reserved[:0], draftname.StagedPrefix...), name...)
			name = reserved
		}
		e.Key(name, entry.ExpiresAt)
		if options.AccessOf != nil {
			if access := options.AccessOf(entry); access.HasFrequency {
				e.Frequency(access.Frequency)
			} else {
				e.Idle(access.IdleSeconds)
			}
		}
		if e.encode(&entry.Value); e.Err() != nil {
			return
		}
	}
}

// cancellable fails every write once its context has ended.
type cancellable struct {
	ctx context.Context
	out io.Writer
}

func (c cancellable) Write(p []byte) (int, error) {
	if err := context.Cause(c.ctx); err != nil {
		return 0, err
	}
	return c.out.Write(p)
}

package snapshot

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/replication"
)

const (
	// maxLoadWorkers is about as many as the one goroutine that scans can feed.
	maxLoadWorkers = 16
	// maxAuxFields bounds the fields that are kept. Old files hold a field for every cached script.
	maxAuxFields = 64
)

// LoadOptions say how a file is loaded.
type LoadOptions struct {
	// KeepExpired loads keys whose time has passed. That is needed whenever a log
	// goes on from the file, since the log says when they are deleted.
	KeepExpired bool
	// KeepExpiredIfPositioned is KeepExpired for a file that tells its place in a log.
	KeepExpiredIfPositioned bool
	// DropValues gives each key an empty string in place of the value that was decoded.
	// The verdict on the file is the same, for far less memory.
	DropValues bool
	// AwaitRoom, if set, is called before the first key and then every so many bytes, on any
	// goroutine. Its error ends the load.
	AwaitRoom func(context.Context) error
	// OnSize, if set, hears how much memory the data took where it was saved, and whether that
	// was a Sluice node, where it takes the same. Its error ends the load.
	OnSize func(sizeBytes int64, isExact bool) error
	// Log, if set, is warned of what the file has beside its keys and a node cannot hold.
	Log *slog.Logger
}

// Info describes a file that has been loaded.
type Info struct {
	// Position has no ID if the file does not tell its place in a change log.
	Position replication.Position
	// Keys were loaded, and Expired left out.
	Keys, Expired int64
}

// Load adds the keys of an RDB file to a dataset, on all cores. It may read past
// the end of the file. After an error the caller discards the dataset.
func Load(ctx context.Context, src io.Reader, into *keyspace.Dataset, options LoadOptions) (Info, error) {
	r, err := rdb.NewReader(src)
	if err != nil {
		return Info{}, err
	}
	return LoadFrom(ctx, r, into, options)
}

// LoadFrom is Load for a file whose header has been read.
func LoadFrom(ctx context.Context, r *rdb.Reader, into *keyspace.Dataset, options LoadOptions) (Info, error) {
	l := &loader{ctx: ctx, into: into, options: options, aux: map[string]string{}, now: time.Now().UnixMilli()}
	l.keepExpired.Store(options.KeepExpired)
	workers := min(runtime.GOMAXPROCS(0), runtime.NumCPU(), maxLoadWorkers)
	if err := r.Parallel(ctx, workers, l.loadProperty, l.loadKeys); err != nil {
		return Info{}, err
	}
	if dropped := r.Dropped(); len(dropped) > 0 && options.Log != nil {
		options.Log.Warn("the snapshot has state that Sluice does not keep", "dropped", strings.Join(dropped, "; "))
	}
	return Info{Position: positionIn(l.aux), Keys: l.keys.Load(), Expired: l.expired.Load()}, nil
}

type loader struct {
	ctx           context.Context
	into          *keyspace.Dataset
	options       LoadOptions
	now           int64
	aux           map[string]string
	keepExpired   atomic.Bool
	staging       atomic.Pointer[keyspace.Staging]
	keys, expired atomic.Int64
}

func (l *loader) loadProperty(record *rdb.Record) error {
	if record.Kind == rdb.KindFunction {
		l.into.AddLibrary(string(record.Text))
		return nil
	}
	if string(record.Key) == auxStaging {
		staging, err := decodeStaging(string(record.Text))
		l.staging.Store(&staging)
		l.into.SetStaging(staging)
		return err
	}
	if len(l.aux) < maxAuxFields {
		l.aux[string(record.Key)] = string(record.Text)
	}
	if size, err := strconv.ParseInt(string(record.Text), 10, 64); err == nil && string(record.Key) == auxSize && l.options.OnSize != nil {
		return l.options.OnSize(size, l.aux[auxSluiceVersion] != "")
	}
	if l.options.KeepExpiredIfPositioned && positionIn(l.aux).ID != "" {
		l.keepExpired.Store(true) // properties precede the keys
	}
	return nil
}

func (l *loader) loadKeys(r *rdb.Reader) error {
	d := &decoder{store: l.into.Store()}
	if l.options.AwaitRoom != nil {
		d.awaitRoom = func() error { return l.options.AwaitRoom(l.ctx) }
	}
	var v value.Value
	var keys, expired int64
	for {
		record, err := r.Next()
		if err != nil {
			l.keys.Add(keys)
			l.expired.Add(expired)
			if _, failed := errors.AsType[*rdb.Error](err); failed {
				return err
			}
			return nil
		}
		if record.ExpireAt != rdb.NoExpiry && record.ExpireAt < l.now && !l.keepExpired.Load() {
			expired++
			continue
		}
		if err := d.added(len(record.Key), true); err != nil {
			return err
		}
		if err := d.decode(record.Value, &v); err != nil {
			v.Release()
			return err
		}
		if !v.Vanishes() {
			keys++
			if l.options.DropValues {
				v.Release()
				v = d.store.NewText(nil)
			}
		}
		access := keyspace.Access{IdleSeconds: max(record.IdleSeconds, 0)}
		if record.Frequency >= 0 {
			access.Frequency, access.HasFrequency = uint8(record.Frequency), true
		}
		if err := l.into.Put(record.DB, loadedName(record.Key, l.staging.Load()), v, record.ExpireAt, access); err != nil {
			return &rdb.Error{Offset: r.Offset(), Err: err}
		}
	}
}

// ReadPosition returns what Load would report as Info.Position, and reads no values.
func ReadPosition(src io.Reader) (replication.Position, error) {
	r, err := rdb.NewReader(src)
	if err != nil {
		return replication.Position{}, err
	}
	aux := map[string]string{}
	for len(aux) < maxAuxFields {
		record, err := r.Next()
		if err != nil && !errors.Is(err, io.EOF) {
			return replication.Position{}, err
		}
		if err != nil || record.Kind != rdb.KindAux {
			break
		}
		aux[string(record.Key)] = string(record.Text)
	}
	return positionIn(aux), nil
}

func positionIn(aux map[string]string) (at replication.Position) {
	db, dbErr := strconv.Atoi(aux[auxDB])
	offset, offsetErr := strconv.ParseInt(aux[auxOffset], 10, 64)
	at.DB = max(db, 0)
	if dbErr == nil && offsetErr == nil && offset >= 0 && len(aux[auxID]) == randomid.Length {
		at.ID, at.Offset = aux[auxID], offset
	}
	return at
}

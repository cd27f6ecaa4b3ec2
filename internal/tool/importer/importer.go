// Package importer copies the keys of RDB files into a running server or cluster, over
// the client protocol.
//
// It reads every file through before it writes anything, so that a file which the target or
// a node would refuse changes nothing. Each key appears whole or not at all: a big one is
// built in pieces under a temporary name in the same slot, and then renamed.
package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

// pieceBytes is the size up to which a value travels in one command, and about
// the size of the commands for a bigger one.
const pieceBytes = 256 << 10

// AllDatabases is the Options.DB that takes every database of the file.
const AllDatabases = -1

// File is a snapshot to import.
type File struct {
	Name string
	Data *io.SectionReader
	// Overriding lists the slots in which its keys are newer than those of the other files.
	Overriding slots.Set
}

// Options say what an import takes. The functions but Progress are optional.
type Options struct {
	// DB is the one database to take from the files, or AllDatabases. In a cluster
	// its keys go to database 0.
	DB int
	// MayLackDB allows files that have no key in that database. Otherwise it is taken for a mistake.
	MayLackDB bool
	// Match, unless empty, is a pattern for the keys to take. The functions are then left out.
	Match string
	// TryLoad returns the error with which a node that has so many databases would refuse a file.
	TryLoad func(ctx context.Context, file io.Reader, databases int) error
	// BeforeWriting runs once the files have passed.
	BeforeWriting func(ctx context.Context) error
	// OnKey hears of each key that is sent, and of the target's database for it. It must not read the value.
	OnKey    func(db int, record *rdb.Record)
	Progress client.Progress
}

// Result counts what an import has done.
type Result struct {
	Keys      int64 `json:"keys"`
	BigKeys   int64 `json:"big_keys"` // those of Keys that went in pieces
	Expired   int64 `json:"expired"`  // left out because their time had passed
	Functions int   `json:"libraries"`
	// NotKept names the state in the files that Sluice has no place for. It is never a key's value.
	NotKept []string `json:"not_kept,omitempty"`
}

// ErrPartial wraps a failure that came after the first write. After any other, nothing was written.
var ErrPartial = errors.New("some keys may have been written; it is safe to run this again")

// Import copies files to the target, replacing keys of the same names.
func (t *Target) Import(ctx context.Context, files []File, options Options) (Result, error) {
	j := job{options: options, to: t}
	checked, err := j.checkAll(ctx, files)
	if err == nil && options.BeforeWriting != nil {
		err = options.BeforeWriting(ctx)
	}
	if err != nil {
		return Result{}, err
	}
	// The libraries go first and in one step, since only the target can tell whether it takes them.
	for i, libraries := range j.libraries {
		if changed, err := t.loadLibraries(ctx, libraries); err != nil && (changed || i > 0) {
			return Result{}, fmt.Errorf("%w; %w", err, ErrPartial)
		} else if err != nil {
			return Result{}, err
		}
		j.result.Functions = max(j.result.Functions, len(libraries))
	}
	for _, overriding := range []bool{false, true} {
		for _, f := range checked {
			if overriding && f.Overriding.IsEmpty() {
				continue
			}
			before := j.result
			err := t.Retry(ctx, func() error {
				j.result = before
				return j.send(ctx, f, overriding)
			})
			if err != nil {
				return Result{}, fmt.Errorf("%s: %w; %w", f.Name, err, ErrPartial)
			}
		}
	}
	if err := t.Retry(ctx, func() error { return t.CheckKept(ctx) }); err != nil {
		return Result{}, fmt.Errorf("%w; %w", err, ErrPartial)
	}
	return j.result, nil
}

type job struct {
	options Options
	to      *Target
	// libraries has those of each file, unless an earlier file has the same.
	libraries [][]string
	hasDB     bool // some file has a key in Options.DB
	result    Result
	text      []byte // scratch
}

type checkedFile struct {
	File
	big map[int64]bool // the offsets of the values that go in pieces
}

func (j *job) wants(record *rdb.Record) bool {
	match := j.options.Match
	return (j.options.DB == AllDatabases || j.options.DB == record.DB) && !draftname.Is(record.Key) &&
		(match == "" || glob.MatchesAll(match) || glob.Match(match, record.Key))
}

func (j *job) startPass(ctx context.Context, f File, verb string) io.Reader {
	return j.options.Progress.Reader(ctx, verb+" "+f.Name, io.NewSectionReader(f.Data, 0, f.Data.Size()), f.Data.Size())
}

func (j *job) checkAll(ctx context.Context, files []File) (checked []checkedFile, err error) {
	for _, file := range files {
		f := checkedFile{File: file, big: map[int64]bool{}}
		if err := j.check(ctx, f); err != nil {
			return nil, fmt.Errorf("%s: %w", f.Name, err)
		}
		checked = append(checked, f)
	}
	if j.options.DB != AllDatabases && !j.hasDB && !j.options.MayLackDB {
		return nil, fmt.Errorf("there are no keys in database %d", j.options.DB)
	}
	return checked, nil
}

// check verifies a file, and that the target can hold what is in it.
func (j *job) check(ctx context.Context, f checkedFile) error {
	r, err := rdb.NewReader(j.startPass(ctx, f.File, "checking"))
	if err != nil {
		return err
	}
	wanted := map[int]int64{}
	summary, err := r.Survey(func(record *rdb.Record, valueBytes int64) error {
		if !j.wants(record) {
			return nil
		}
		wanted[record.DB]++
		if valueBytes > pieceBytes {
			f.big[r.Offset()-valueBytes] = true
		}
		return j.to.checkHolds(ctx, record)
	})
	if err != nil {
		return err
	}
	j.hasDB = j.hasDB || summary.KeysByDB[j.options.DB] > 0
	j.result.NotKept = rdb.MergeDropped(j.result.NotKept, summary.Dropped)
	if err := j.noteLibraries(ctx, summary.Libraries); err != nil {
		return err
	}
	for db, keys := range wanted {
		if j.to.IsCluster() && db != 0 && j.options.DB == AllDatabases {
			return fmt.Errorf("it has %d keys in database %d, and a cluster has only database 0: choose one with --db", keys, db)
		}
		if err := j.to.Client(db).Ping(ctx).Err(); err != nil {
			return fmt.Errorf("database %d of %s: %w", db, j.to.options.Addr, err)
		}
	}
	if j.options.TryLoad == nil {
		return nil
	}
	databases := 1
	for db := range summary.KeysByDB {
		databases = max(databases, db+1)
	}
	return j.options.TryLoad(ctx, j.startPass(ctx, f.File, "verifying"), databases)
}

func (j *job) noteLibraries(ctx context.Context, libraries []string) error {
	slices.Sort(libraries)
	isKnown := slices.ContainsFunc(j.libraries, func(known []string) bool { return slices.Equal(known, libraries) })
	if len(libraries) == 0 || isKnown || j.options.Match != "" {
		return nil
	}
	if err := j.to.require(ctx, "function", "functions"); err != nil {
		return fmt.Errorf("the file has a library of functions: %w", err)
	}
	j.libraries = append(j.libraries, libraries)
	return nil
}

func (j *job) send(ctx context.Context, f checkedFile, overriding bool) error {
	return j.to.Write(ctx, func(w *Writer) error {
		r, err := rdb.NewReader(j.startPass(w.ctx, f.File, "importing"))
		for err == nil {
			var record *rdb.Record
			if record, err = r.Next(); err == nil && record.Kind == rdb.KindKey && j.wants(record) && f.overrides(record.Key) == overriding {
				err = j.sendKey(w, r, record, f.big[r.Offset()])
			}
		}
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a lost connection, not the end of the file
			return nil
		}
		return err
	})
}

func (f *checkedFile) overrides(key []byte) bool { return f.Overriding.Has(slots.ForKey(key)) }

func (j *job) sendKey(w *Writer, r *rdb.Reader, record *rdb.Record, isBig bool) error {
	if record.ExpireAt != rdb.NoExpiry && record.ExpireAt < time.Now().UnixMilli() {
		j.result.Expired++
		return nil
	}
	j.result.Keys++
	if j.options.OnKey != nil {
		j.options.OnKey(j.to.DBFor(record.DB), record)
	}
	if isBig {
		j.result.BigKeys++
		return w.Build(record)
	}
	if record.Value.Type() == rdb.String && record.ExpireAt == rdb.NoExpiry {
		j.text = j.text[:0]
		err := record.Value.ReadString(func(piece []byte, _ int64) error {
			j.text = append(j.text, piece...)
			return nil
		})
		if err == nil {
			w.Set(record.DB, record.Key, j.text)
		}
		return err
	}
	payload, err := r.AppendPayload(nil)
	if err == nil {
		w.Restore(record.DB, string(record.Key), record.ExpireAt, payload)
	}
	return err
}

// Package importer copies the keys of an RDB file into a running server or
// cluster, over the client protocol.
//
// It reads the file three times. The first pass finds what the target would refuse, and
// the second what a node would, so that such a file changes nothing. The third sends the
// keys. Each key appears whole or not at all: a big one is built in pieces under
// a temporary name in the same slot, and then renamed.
package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
)

// pieceBytes is the size up to which a value travels in one command, and about
// the size of the commands for a bigger one.
const pieceBytes = 256 << 10

// AllDatabases is the Options.DB that takes every database of the file.
const AllDatabases = -1

// Options say where an import goes.
type Options struct {
	Addr string // the server, or any node of the cluster
	client.Access
	// DB is the one database to take from the file, or AllDatabases. In a cluster
	// its keys go to database 0.
	DB int
	// TryLoad returns the error with which a node that has so many databases would refuse the file.
	TryLoad func(ctx context.Context, file io.Reader, databases int) error
	// Progress starts a pass over the file, and returns the function to tell how many
	// bytes the pass has covered.
	Progress func(pass string) func(bytes int64)
}

// Result counts what an import has done.
type Result struct {
	Keys      int64
	BigKeys   int64 // those of Keys that went in pieces
	Expired   int64 // left out because their time had passed
	Functions int
}

// ErrPartial wraps a failure that came after the first write.
var ErrPartial = errors.New("some keys may have been imported; it is safe to run the import again")

// Import copies the file to the target, replacing keys of the same names.
func Import(ctx context.Context, file *io.SectionReader, options Options) (Result, error) {
	to, err := connect(ctx, options)
	if err != nil {
		return Result{}, err
	}
	defer to.close()
	job := job{options: options, file: file, to: to}
	if err := job.check(ctx); err != nil {
		return Result{}, fmt.Errorf("%w; nothing was imported", err)
	}
	// The libraries go first and in one step, since only the target can tell whether it takes them.
	if changed, err := to.loadLibraries(ctx, job.libraries); err != nil && changed {
		return Result{}, fmt.Errorf("%w; %w", err, ErrPartial)
	} else if err != nil {
		return Result{}, fmt.Errorf("%w; nothing was imported", err)
	}
	if err := job.send(ctx); err != nil {
		return Result{}, fmt.Errorf("%w; %w", err, ErrPartial)
	}
	return job.result, nil
}

type job struct {
	options   Options
	file      *io.SectionReader
	to        *target
	big       map[int64]bool // the offsets of the values that go in pieces
	libraries []string
	result    Result
}

func (j *job) wants(db int) bool { return j.options.DB == AllDatabases || j.options.DB == db }

func (j *job) startPass(ctx context.Context, name string) io.Reader {
	return &pass{ctx: ctx, src: io.NewSectionReader(j.file, 0, j.file.Size()), report: j.options.Progress(name)}
}

// pass reads the file once, reporting progress, until it is cancelled.
type pass struct {
	ctx    context.Context
	src    io.Reader
	read   int64
	report func(int64)
}

func (p *pass) Read(buf []byte) (int, error) {
	if err := context.Cause(p.ctx); err != nil {
		return 0, err
	}
	n, err := p.src.Read(buf)
	p.read += int64(n)
	p.report(p.read)
	return n, err
}

// check verifies the file, and that the target can hold what is in it.
func (j *job) check(ctx context.Context) error {
	r, err := rdb.NewReader(j.startPass(ctx, "checking"))
	if err != nil {
		return err
	}
	j.big = map[int64]bool{}
	summary, err := r.Survey(func(record *rdb.Record, valueBytes int64) error {
		if !j.wants(record.DB) {
			return nil
		}
		if valueBytes > pieceBytes {
			j.big[r.Offset()-valueBytes] = true
		}
		return j.to.checkHolds(ctx, record)
	})
	if err != nil {
		return err
	}
	j.libraries, j.result.Functions = summary.Libraries, summary.Functions
	if summary.Functions > 0 {
		if err := j.to.require(ctx, "function", "functions"); err != nil {
			return fmt.Errorf("the file has a library of functions: %w", err)
		}
	}
	if j.options.DB != AllDatabases && summary.KeysByDB[j.options.DB] == 0 {
		return fmt.Errorf("the file has no keys in database %d", j.options.DB)
	}
	databases := 1
	for db, keys := range summary.KeysByDB {
		databases = max(databases, db+1)
		if !j.wants(db) {
			continue
		}
		if j.to.cluster != nil && db != 0 && j.options.DB == AllDatabases {
			return fmt.Errorf("the file has %d keys in database %d, and a cluster has only database 0: choose one with --db", keys, db)
		}
		if err := j.to.client(db).Ping(ctx).Err(); err != nil {
			return fmt.Errorf("database %d of %s: %w", db, j.options.Addr, err)
		}
	}
	return j.options.TryLoad(ctx, j.startPass(ctx, "verifying"), databases)
}

func (j *job) send(ctx context.Context) error {
	small, ctx := newBatcher(ctx)
	err := j.sendRecords(ctx, small)
	if batchErr := small.finish(); batchErr != nil {
		return batchErr // it has cancelled ctx, so err only echoes it
	}
	return err
}

func (j *job) sendRecords(ctx context.Context, small *batcher) error {
	r, err := rdb.NewReader(j.startPass(ctx, "importing"))
	for err == nil {
		var record *rdb.Record
		if record, err = r.Next(); err != nil {
			break
		}
		switch {
		case record.Kind != rdb.KindKey || !j.wants(record.DB) || draftname.Is(record.Key):
		case record.ExpireAt != rdb.NoExpiry && record.ExpireAt < time.Now().UnixMilli():
			j.result.Expired++
		case j.big[r.Offset()]:
			j.result.Keys++
			j.result.BigKeys++
			err = sendInPieces(ctx, j.to.client(record.DB), record)
		default:
			j.result.Keys++
			var payload []byte
			if payload, err = r.AppendPayload(nil); err == nil {
				small.restore(j.to.client(record.DB), string(record.Key), record.ExpireAt, payload)
			}
		}
	}
	if err == io.EOF { //nolint:errorlint // a wrapped EOF is a lost connection, not the end of the file
		return nil
	}
	return err
}

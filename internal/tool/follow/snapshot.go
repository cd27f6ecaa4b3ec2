package follow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
	"github.com/sluice/sluice/slots"
)

// snapshot is a shard's data in a temporary file. It is nil for a link that resumes.
type snapshot struct {
	file *os.File
	size int64
}

func (s *snapshot) close() {
	if s != nil {
		s.file.Close()
	}
}

func (s *snapshot) data() *io.SectionReader { return io.NewSectionReader(s.file, 0, s.size) }

// selectedDB is not 0 only if the snapshot came from a replica, which sends no SELECT of its own.
func (s *snapshot) selectedDB() int {
	r, err := rdb.NewReader(s.data())
	for err == nil {
		var record *rdb.Record
		if record, err = r.Next(); err != nil || record.Kind != rdb.KindAux {
			break
		}
		if string(record.Key) == "repl-stream-db" {
			db, _ := strconv.Atoi(string(record.Text))
			return max(db, 0)
		}
	}
	return 0
}

func (s *stream) download(ctx context.Context, addr string, link *source.Link) (*snapshot, error) {
	if link.Snapshot == nil {
		return nil, nil
	}
	if err := s.checkSameData(ctx, addr); err != nil {
		return nil, err
	}
	file, err := disk.Nameless("")
	if err != nil {
		return nil, fatal{err}
	}
	size, err := io.Copy(file, s.Progress.Reader(ctx, "fetching "+addr, link.Snapshot, link.SnapshotBytes))
	if err == nil && size < link.SnapshotBytes {
		err = io.ErrUnexpectedEOF
	}
	if err == nil {
		return &snapshot{file, size}, nil
	}
	file.Close()
	if _, isLocal := errors.AsType[*os.PathError](err); isLocal {
		return nil, fatalf("%w; set TMPDIR to a directory with room for the snapshots", err)
	}
	return nil, err
}

// checkSameData keeps a source that has restarted empty from emptying the target.
func (s *stream) checkSameData(ctx context.Context, addr string) error {
	if s.position.History == "" {
		return nil
	}
	info, err := s.from.Info(ctx, addr, "replication")
	if err == nil && info["master_replid"] != s.position.History && info["master_replid2"] != s.position.History {
		return fatalf("%s has restarted or has other data now, and the target is left as it was; to copy that data, run this again with --replace", addr)
	}
	return err
}

// load writes a snapshot to the target, and returns the test for the keys that must then be
// copied again. That is nil if there are none.
func (s *stream) load(ctx context.Context, shard source.Shard, from *snapshot) (isDoubtful keyTest, err error) {
	if from == nil {
		return nil, nil
	}
	var kept *keySet
	if s.position.History != "" {
		kept = newKeySet()
		s.notef("%s cannot go on from where the copy had got, so its keys are copied again.", shard.Addr)
	}
	// A key outside the shard's slots is on its way there, or a leftover that no client can see.
	var foreign slots.Set
	result, err := s.to.Import(ctx, []importer.File{{Name: shard.Addr, Data: from.data()}}, importer.Options{
		DB: s.DB, MayLackDB: true, Progress: s.Progress,
		OnKey: func(db int, record *rdb.Record) {
			slot := slots.ForKey(record.Key)
			if s.touched.Add(slot); !shard.Slots.Has(slot) {
				foreign.Add(slot)
			}
			s.slots.note(s, slot, record.Value.HasFieldExpiry())
			s.strangers.remove(db, string(record.Key))
			if kept != nil {
				kept.add(db, string(record.Key))
			}
		},
	})
	s.db = from.selectedDB()
	s.applier.do(ctx, func() {
		a := s.applier
		a.counts.Keys, a.counts.NotKept = a.counts.Keys+result.Keys, rdb.MergeDropped(a.counts.NotKept, result.NotKept)
		a.lastWriteAt = time.Now() // a snapshot does not show how recent its writes are
	})
	if kept == nil && foreign.IsEmpty() {
		return nil, err
	}
	return func(db int, key source.Key) bool {
		return foreign.Has(key.Slot()) || kept != nil && !kept.has(db, key.Name)
	}, err
}

// keyTest chooses among the target's keys. The database that it is passed is the target's.
type keyTest func(db int, key source.Key) bool

// sweep makes stale some of the keys that this stream may have written.
func (s *stream) sweep(ctx context.Context, choose keyTest) error {
	return s.makeStale(ctx, func(db int, key source.Key) bool {
		return s.touched.Has(key.Slot()) && choose(db, key) && !s.strangers.has(db, key.Name) && !importer.IsDraft(key.Name)
	})
}

// makeStale goes through the target's keys.
func (j *job) makeStale(ctx context.Context, choose keyTest) error {
	err := j.to.Scan(ctx, "*", func(db int, names []string) error {
		c := &command{treatment: recopy, name: "del"}
		for _, name := range names {
			if key := (source.Key{DB: j.sourceDB(db), Name: name}); j.takes(key.DB) && choose(db, key) {
				c.keys = append(c.keys, key)
			}
		}
		select {
		case j.applier.batches <- batch{commands: []*command{c}}:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	})
	if err != nil {
		return fmt.Errorf("list the target's keys: %w", err)
	}
	return nil
}

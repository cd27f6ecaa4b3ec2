package follow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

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

// load writes a snapshot to the target. After an earlier one, it returns the keys that it had.
func (s *stream) load(ctx context.Context, addr string, from *snapshot) (keys *keySet, err error) {
	if from == nil {
		return nil, nil
	}
	if s.position.History != "" {
		keys = newKeySet()
		s.notef("%s cannot go on from where the copy had got, so its keys are copied again.", addr)
	}
	result, err := s.to.Import(ctx, []importer.File{{Name: addr, Data: from.data()}}, importer.Options{
		DB: s.DB, Progress: s.Progress,
		OnKey: func(db int, key []byte) {
			s.touched.Add(slots.ForKey(key))
			s.strangers.remove(db, string(key))
			if keys != nil {
				keys.add(db, string(key))
			}
		},
	})
	s.db = from.selectedDB()
	s.applier.do(ctx, func() { s.applier.counts.Keys += result.Keys })
	return keys, err
}

// sweep makes stale the keys that this stream may have written, and that its shard no longer has.
func (s *stream) sweep(ctx context.Context, kept *keySet) error {
	return s.makeStale(ctx, func(db int, key source.Key) bool {
		return s.touched.Has(key.Slot()) && !kept.has(db, key.Name) && !s.strangers.has(db, key.Name) && !importer.IsDraft(key.Name)
	})
}

// makeStale goes through the target's keys. The database that it passes is the target's.
func (j *job) makeStale(ctx context.Context, choose func(db int, key source.Key) bool) error {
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

package consensus

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/tick"
)

// The file has the layout of hashicorp/raft-boltdb, which older builds use. That library
// cannot write several keys with one sync, which an election on a slow disk needs.
var (
	logBucket    = []byte("logs")
	ballotBucket = []byte("conf")
)

// store is Raft's log, term and vote on a disk that may be slow, full or hung.
// Raft never sees an error from it that it would answer with a panic.
type store struct {
	db           *bbolt.DB
	beforeCommit func() error
	ctx          context.Context
	// patience is how long a write may take before the disk counts as hung.
	patience time.Duration
	// wrote is told how long each write took.
	wrote func(time.Duration)
	log   *slog.Logger

	// turn is held for a write. It is a channel so that the wait for it can end.
	turn chan struct{}

	mu sync.Mutex // never held across I/O
	// ballot is what Raft believes, and saved what is known to be on disk: nil after
	// opening or a failed write, when what the file shows may not have been synced.
	ballot ballot
	saved  *ballot
	// nextVoteTerm holds the first half of a vote until the second comes.
	nextVoteTerm uint64
	// failure is the error of the last write.
	failure error
	// waitingSince is when Raft began to wait for the disk, and zero while it does not.
	waitingSince time.Time
}

func openStore(ctx context.Context, opts Options, wrote func(time.Duration)) (*store, error) {
	path := filepath.Join(opts.Dir, "log.db")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := createFile(path); err != nil {
			return nil, fmt.Errorf("creating %s: %w", path, err)
		}
	}
	db, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	s := &store{db: db, beforeCommit: opts.beforeCommit, ctx: ctx, patience: opts.patience(), wrote: wrote, log: opts.Log, turn: make(chan struct{}, 1)}
	if err := db.View(s.ballot.read); err != nil {
		return nil, errors.Join(fmt.Errorf("reading %s: %w", path, err), db.Close())
	}
	return s, nil
}

func openFile(path string) (*bbolt.DB, error) {
	return bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
}

// createFile works under another name, since a power cut while bbolt makes a file can corrupt it.
func createFile(path string) error {
	unfinished := path + ".new"
	if err := os.RemoveAll(unfinished); err != nil {
		return err
	}
	db, err := openFile(unfinished)
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	if err := os.Rename(unfinished, path); err != nil {
		return err
	}
	return disk.OS{}.SyncDir(filepath.Dir(path))
}

func (s *store) close() error { return s.db.Close() }

// write makes the ballot durable, along with a change to the log if there is one.
func (s *store) write(change func(log *bbolt.Bucket) error) error {
	ctx, cancel := context.WithTimeout(s.ctx, s.patience)
	defer cancel()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return errHung
	}
	current, isSaved := s.currentBallot()
	if isSaved && change == nil {
		return nil
	}
	began := time.Now()
	err := s.db.Update(func(tx *bbolt.Tx) error {
		log, err := tx.CreateBucketIfNotExists(logBucket)
		if err == nil {
			err = current.write(tx)
		}
		if err == nil && change != nil {
			err = change(log)
		}
		if err == nil && s.beforeCommit != nil {
			err = s.beforeCommit()
		}
		return err
	})
	s.recordWrite(current, err)
	if err == nil {
		s.wrote(time.Since(began))
	}
	return err
}

func (s *store) recordWrite(written ballot, err error) {
	s.mu.Lock()
	before := s.failure
	s.failure, s.saved = err, nil
	if err == nil {
		s.saved = &written
	}
	s.mu.Unlock()
	switch {
	case err != nil && before == nil:
		s.log.Error("cannot write the Raft log; this node takes no part in decisions until it can", "file", s.db.Path(), "cause", err)
	case err == nil && before != nil:
		s.log.Info("the Raft log can be written again")
	}
}

// insist repeats a write until it succeeds or the group closes. A write that failed may
// still have changed the file, so only its success brings Raft and the file into line again.
func (s *store) insist(change func(log *bbolt.Bucket) error) error {
	const retryPause = 100 * time.Millisecond
	s.setWaitingSince(time.Now())
	defer s.setWaitingSince(time.Time{})
	for {
		err := s.write(change)
		if err == nil || !tick.Sleep(s.ctx, retryPause) {
			return err
		}
	}
}

func (s *store) setWaitingSince(since time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waitingSince = since
}

// isWaitedFor reports whether Raft is held up by a write.
func (s *store) isWaitedFor() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.waitingSince.IsZero()
}

var errHung = errors.New("the disk does not finish a write")

// trouble says why the disk is of no use at present, if it is not.
func (s *store) trouble() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil && !s.waitingSince.IsZero() && time.Since(s.waitingSince) > s.patience {
		return errHung
	}
	return s.failure
}

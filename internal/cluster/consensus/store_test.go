package consensus

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// faultyDisk stands in front of each commit of a store.
type faultyDisk struct {
	full, hung atomic.Bool
	delay      atomic.Int64
	commits    atomic.Int64
}

func (d *faultyDisk) commit() error {
	time.Sleep(time.Duration(d.delay.Load()))
	for d.hung.Load() {
		time.Sleep(time.Millisecond)
	}
	if d.full.Load() {
		return syscall.ENOSPC
	}
	d.commits.Add(1)
	return nil
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func openTestStore(t *testing.T, ctx context.Context, dir string, disk *faultyDisk) *store {
	s, err := openStore(ctx, Options{Dir: dir, NodeTimeout: time.Minute, Log: slog.New(slog.DiscardHandler), beforeCommit: disk.commit}, func(time.Duration) {})
	must(t, err)
	t.Cleanup(func() { must(t, s.close()) })
	return s
}

func vote(s raft.StableStore, term uint64, candidate string) error {
	return errors.Join(s.SetUint64([]byte(termKey), term), s.SetUint64([]byte(voteTermKey), term), s.Set([]byte(candidateKey), []byte(candidate)))
}

func TestOlderBuildsAndThisOneReadEachOthersFile(t *testing.T) {
	type anyStore interface {
		raft.LogStore
		raft.StableStore
	}
	at := time.Unix(1700000000, 5)
	write := func(s anyStore, n uint64) {
		must(t, vote(s, n, "b"), s.StoreLogs([]*raft.Log{{Index: 2*n - 1}, {Index: 2 * n, Term: n, Data: []byte("entry"), AppendedAt: at}}), s.DeleteRange(0, 2*n-1))
	}
	check := func(s anyStore, n uint64) {
		t.Helper()
		var entry raft.Log
		must(t, s.GetLog(2*n, &entry))
		first, _ := s.FirstIndex()
		last, _ := s.LastIndex()
		term, _ := s.GetUint64([]byte(termKey))
		voteTerm, _ := s.GetUint64([]byte(voteTermKey))
		candidate, _ := s.Get([]byte(candidateKey))
		if first != 2*n || last != 2*n || term != n || voteTerm != n || string(candidate) != "b" ||
			entry.Term != n || string(entry.Data) != "entry" || !entry.AppendedAt.Equal(at) {
			t.Fatalf("entries %d to %d, term %d, voted for %s in %d, %+v", first, last, term, candidate, voteTerm, entry)
		}
	}
	dir := t.TempDir()
	ours := openTestStore(t, t.Context(), dir, &faultyDisk{})
	write(ours, 1)
	must(t, ours.close())

	theirs, err := raftboltdb.NewBoltStore(filepath.Join(dir, "log.db"))
	must(t, err)
	check(theirs, 1)
	write(theirs, 2)
	must(t, theirs.Close())
	check(openTestStore(t, t.Context(), dir, &faultyDisk{}), 2)
}

func TestATermAndAVoteTakeOneWrite(t *testing.T) {
	var disk faultyDisk
	s := openTestStore(t, t.Context(), t.TempDir(), &disk)
	must(t, vote(s, 3, "a"), s.clearToSend())
	if commits := disk.commits.Load(); commits != 1 {
		t.Errorf("%d writes", commits)
	}
}

func TestNothingIsSentUntilTheTermIsDurable(t *testing.T) {
	var disk faultyDisk
	dir := t.TempDir()
	s := openTestStore(t, t.Context(), dir, &disk)
	near, far := net.Pipe()
	defer near.Close()
	go func() { _, _ = io.Copy(io.Discard, far) }()
	conn := durableConn{near, s}

	disk.full.Store(true)
	must(t, s.SetUint64([]byte(termKey), 7)) // Raft would panic on an error
	if sent, err := conn.Write([]byte("term 7")); sent != 0 || !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("sent %d bytes, %v", sent, err)
	}
	disk.full.Store(false)
	_, err := conn.Write([]byte("term 7"))
	must(t, err, s.trouble(), s.close())
	if term := openTestStore(t, t.Context(), dir, &disk).ballot.term; term != 7 {
		t.Errorf("the term on disk is %d", term)
	}
}

func TestAVoteOnAFullDiskNeverSucceeds(t *testing.T) {
	var disk faultyDisk
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	s := openTestStore(t, ctx, t.TempDir(), &disk)
	disk.full.Store(true)
	outcome := make(chan error)
	go func() { outcome <- vote(s, 1, "a") }()
	testkit.Eventually(t, "the write to fail", func() bool { return s.trouble() != nil })
	stop()
	if err := <-outcome; err == nil {
		t.Error("the vote counts as cast")
	}
}

package aof

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/base/disk/disktest"
	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/replication"
)

var always = config.Persistence{AppendFsync: config.FsyncAlways}

// Before every call that changes the disk, the power is cut on a copy of it. One
// call in each run also fails, and the runs cover them all.
func TestNoAcknowledgedWriteIsLostToAFailedCallOrAPowerCut(t *testing.T) {
	step := 1
	if testing.Short() {
		step = 5
	}
	for failing := 1; failing < 70; failing += step {
		t.Run(fmt.Sprint(failing), func(t *testing.T) {
			t.Parallel()
			runWithFailingCall(t, failing)
		})
	}
}

func runWithFailingCall(t *testing.T, failing int) {
	var mu sync.Mutex
	acknowledged, calls, random := counters{}, 0, rand.New(rand.NewPCG(7, uint64(failing)))
	d := disktest.New()
	checkPowerCut := func(when string) {
		for _, r := range []*rand.Rand{nil, random, random} {
			found, _, err := replay(layoutOn(d.PowerCut(r)))
			if err != nil && !errors.Is(err, ErrAbsent) {
				t.Errorf("power cut %s: %v", when, err)
			}
			for key, n := range acknowledged {
				if found[key] < n {
					t.Errorf("power cut %s: %s is %d, but %d was acknowledged", when, key, found[key], n)
				}
			}
		}
	}
	d.SetFault(func(op disktest.Op, path string) error {
		mu.Lock()
		defer mu.Unlock()
		checkPowerCut(fmt.Sprintf("before %s of %s", op, path))
		if calls++; calls == failing {
			return syscall.EIO
		}
		return nil
	})
	s := startServer(t, d, always)
	write := func(key string) {
		testkit.EventuallyNoError(t, "a write to be accepted", func() error {
			n, err := s.incr(key)
			if err == nil {
				mu.Lock()
				defer mu.Unlock()
				acknowledged[key] = n
				checkPowerCut("after a reply")
			}
			return err
		})
	}
	for range 2 {
		var rewrite sync.WaitGroup
		write("before")
		rewrite.Go(func() { _ = s.rewriteNow() })
		for range 5 {
			write("during")
		}
		rewrite.Wait()
		write("after")
	}
	testkit.EventuallyNoError(t, "the last flush", func() error { return s.Flush(t.Context()) })
	s.stop()
	if found, _, err := replay(layoutOn(d)); err != nil || !maps.Equal(found, s.data) {
		t.Fatalf("the files hold %v (%v), and memory %v", found, err, s.data)
	}
}

func TestWritersShareASync(t *testing.T) {
	const writers = 20
	d := disktest.New()
	s := startServer(t, d, always)
	var syncs, replies atomic.Int32
	release := make(chan struct{})
	d.SetFault(func(op disktest.Op, _ string) error {
		if op == disktest.Sync {
			syncs.Add(1)
			<-release
		}
		return nil
	})
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			if _, err := s.incr("k"); err == nil {
				replies.Add(1)
			}
		})
	}
	testkit.Eventually(t, "all writes to reach the file", func() bool {
		found, _, _ := replay(layoutOn(d))
		return found["k"] == writers && s.Status().PendingBytes == 0
	})
	early := replies.Load()
	close(release)
	running.Wait()
	if early != 0 || replies.Load() != writers || syncs.Load() > 2 {
		t.Fatalf("%d replies before the sync, %d after %d syncs", early, replies.Load(), syncs.Load())
	}
}

func TestAFullDiskRefusesWritesUntilThereIsRoom(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, config.Persistence{AppendFsync: config.FsyncEverySec})
	s.mustIncr(t, "earlier") // takes the promotion's annotation along, so that nothing else can fail first
	d.SetFault(func(op disktest.Op, _ string) error {
		if op == disktest.Write {
			return syscall.ENOSPC
		}
		return nil
	})
	if _, err := s.incr("k"); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("a write that reached no file ended with %v", err)
	}
	testkit.Eventually(t, "the refusal", func() bool { return errors.Is(s.Err(), syscall.ENOSPC) })
	if err := s.rewriteNow(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("rewrite: %v", err)
	}
	d.SetFault(nil)
	testkit.EventuallyNoError(t, "recovery", s.Err)
	s.mustIncr(t, "k")
	testkit.Eventually(t, "the periodic sync", func() bool {
		found, _, _ := replay(layoutOn(d.PowerCut(nil)))
		return found["k"] == 2
	})
}

func TestThePositionSurvivesRestartsPromotionsAndRewrites(t *testing.T) {
	d := disktest.New()
	for run := 1; run <= 4; run++ {
		s := startServer(t, d, always)
		if run == 3 {
			if err := s.rewriteNow(); err != nil {
				t.Fatal(err)
			}
		}
		s.mustIncr(t, "k")
		want := s.node.Log().Position()
		crashed := d.PowerCut(nil)
		s.stop()
		if run%2 == 0 {
			d = crashed
		}
		found, replayed, err := replay(layoutOn(d))
		if got := replayed.Position; err != nil || found["k"] != run || got.ID != want.ID || got.Offset != want.Offset || got.DB != 2 {
			t.Fatalf("run %d: %v at %+v (%v), want %+v", run, found, got, err, want)
		}
	}
}

func TestCommandsAddedByAnotherProgramVoidThePosition(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, always)
	s.mustIncr(t, "k")
	s.stop()
	layout := layoutOn(d)
	file, _ := d.Append(layout.path(layout.incrementPart(1).name))
	if _, err := file.Write([]byte(incr)); err != nil {
		t.Fatal(err)
	}
	if found, replayed, err := replay(layout); err != nil || found["k"] != 2 || replayed.Position.ID != "" {
		t.Fatalf("%v at %+v, %v", found, replayed.Position, err)
	}
}

func TestGrowthStartsARewriteThatRemovesTheOldFiles(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, config.Persistence{AppendFsync: config.FsyncNo, AutoAOFRewritePercentage: 100, AutoAOFRewriteMinSize: 2000})
	for range 200 {
		s.mustIncr(t, "k")
	}
	testkit.Eventually(t, "a rewrite to shrink the files", func() bool {
		status := s.Status()
		return status.Rewrites > 1 && status.Bytes <= 2000
	})
	s.stop()
	names, _ := d.List(layoutOn(d).Dir)
	if found, _, err := replay(layoutOn(d)); err != nil || found["k"] != 200 || len(names) != 3 || strings.Contains(names[0], ".1.") {
		t.Fatalf("%v, %v in %q", found, err, names)
	}
}

func TestWritesAreRefusedWhileTheBaseForNewDataCannotBeWritten(t *testing.T) {
	for _, failedBefore := range []bool{false, true} {
		t.Run(fmt.Sprint("a rewrite failed before: ", failedBefore), func(t *testing.T) {
			d := disktest.New()
			s := startServer(t, d, config.Persistence{AppendFsync: config.FsyncEverySec})
			s.mustIncr(t, "k")
			failures := make(chan error, 1) // a rewrite waits here, until the channel is closed
			repair := sync.OnceFunc(func() { close(failures) })
			defer repair()
			d.SetFault(func(op disktest.Op, _ string) error {
				if op == disktest.Create {
					return <-failures
				}
				return nil
			})
			if failedBefore {
				failures <- syscall.ENOSPC
				if err := s.rewriteNow(); !errors.Is(err, syscall.ENOSPC) {
					t.Fatalf("rewrite: %v", err)
				}
				s.mustIncr(t, "k") // the old files still work
			}

			s.node.Restore(replication.Position{ID: randomid.New[string]()}) // as a full sync does
			testkit.Eventually(t, "the increment to end", func() bool { return s.working() == nil })
			if !failedBefore {
				if err := s.node.Gate().WaitToRead(s.node.Gate().Tenure(), s.node.Log().End()); err != nil {
					t.Errorf("a read during the rewrite: %v", err)
				}
				reply := make(chan error)
				go func() {
					_, err := s.incr("k")
					reply <- err
				}()
				testkit.Eventually(t, "the write to wait for the rewrite", func() bool { return s.node.Status().Stats.HeldReplies == 1 })
				failures <- syscall.ENOSPC
				if err := <-reply; !errors.Is(err, syscall.ENOSPC) {
					t.Errorf("a write that reached no file ended with %v", err)
				}
			}
			testkit.Eventually(t, "the refusal", func() bool { return errors.Is(s.Err(), syscall.ENOSPC) })

			repair()
			testkit.EventuallyNoError(t, "recovery", s.Err)
			s.mustIncr(t, "k")
			if err := s.Flush(t.Context()); err != nil {
				t.Fatal(err)
			}
			if found, _, err := replay(layoutOn(d)); err != nil || found["k"] != 3 {
				t.Fatalf("the files hold %v (%v)", found, err)
			}
		})
	}
}

func TestANearlyFullDiskRefusesWritesBeforeAnyFails(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, always)
	d.SetFault(func(op disktest.Op, _ string) error {
		if op == disktest.Reserve {
			return syscall.ENOSPC
		}
		return nil
	})
	key := strings.Repeat("k", reserveBytes/8)
	for range 8 {
		if s.Err() == nil {
			s.mustIncr(t, key)
		}
	}
	if err := s.Err(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("with the reserve used up, writes get %v", err)
	}
	d.SetFault(nil)
	testkit.EventuallyNoError(t, "recovery", s.Err)
}

func TestARestartDoesNotAppendToAFileWhoseSyncFailed(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, always)
	s.mustIncr(t, "k")
	d.SetFault(func(op disktest.Op, _ string) error {
		if op == disktest.Sync {
			return syscall.EIO
		}
		return nil
	})
	if _, err := s.incr("k"); !errors.Is(err, syscall.EIO) {
		t.Fatalf("a write whose sync failed ended with %v", err)
	}
	s.stop()

	suspect := layoutOn(d).incrementPart(1).name
	d.SetFault(func(op disktest.Op, path string) error {
		if op == disktest.Write && strings.HasSuffix(path, suspect) {
			t.Error("the suspect file was written to")
		}
		return nil
	})
	s = startServer(t, d, always)
	s.mustIncr(t, "k")
	s.stop()
	names, _ := d.List(layoutOn(d).Dir)
	if found, _, err := replay(layoutOn(d.PowerCut(nil))); err != nil || found["k"] != 3 || len(names) != 3 {
		t.Fatalf("%v, %v in %q", found, err, names)
	}
}

func TestTheFileFollowsAnyNumberOfPromotions(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, always)
	for range 3 {
		s.node.Depose()
		s.node.Promote("")
	}
	s.mustIncr(t, "k")
	_, replayed, err := replay(layoutOn(d.PowerCut(nil)))
	if want := s.node.Log().Position(); err != nil || replayed.Position.ID != want.ID || s.Status().Rewrites != 1 {
		t.Fatalf("the files reach %+v (%v) after %d rewrites, want %+v", replayed.Position, err, s.Status().Rewrites, want)
	}
}

func TestWritesGoOnWhileTheManifestIsReplaced(t *testing.T) {
	d := disktest.New()
	s := startServer(t, d, always)
	arrived, proceed := make(chan struct{}), make(chan struct{})
	d.SetFault(func(op disktest.Op, path string) error {
		if op == disktest.Rename && strings.Contains(path, ManifestSuffix) {
			close(arrived)
			<-proceed
		}
		return nil
	})
	rewritten := make(chan error)
	go func() { rewritten <- s.rewriteNow() }()
	<-arrived
	s.mustIncr(t, "k")
	before := d.PowerCut(nil)
	close(proceed)
	if err := <-rewritten; err != nil {
		t.Fatal(err)
	}
	for _, left := range []*disktest.Disk{before, d.PowerCut(nil)} {
		if found, _, err := replay(layoutOn(left)); err != nil || found["k"] != 1 {
			t.Errorf("the files hold %v (%v)", found, err)
		}
	}
}

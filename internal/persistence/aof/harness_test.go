package aof

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"strconv"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
)

func layoutOn(fs disk.FS) Layout { return Layout{FS: fs, Dir: "/data/log", Name: "my log.aof"} }

// counters is a data set that only INCR changes, so that a command lost or
// replayed twice shows.
type counters map[string]int

func (c counters) Release() {}

func (c counters) Write(_ context.Context, out io.Writer, _ replication.Position) error {
	w := rdb.NewWriter(out, rdb.Options{})
	for key, n := range c {
		w.Key([]byte(key), rdb.NoExpiry)
		w.String([]byte(strconv.Itoa(n)))
	}
	return w.Close()
}

func replay(layout Layout) (counters, Replayed, error) {
	c := counters{}
	replayed, err := layout.Replay(Target{
		Knows: knows,
		Snapshot: func(r *rdb.Reader) error {
			for {
				record, err := r.Next()
				if err == nil && (record.Kind != rdb.KindKey || record.Value.Type() != rdb.String) {
					err = errors.New("not a counter")
				}
				if err == nil {
					err = record.Value.ReadString(func(text []byte, _ int64) (err error) {
						c[string(record.Key)], err = strconv.Atoi(string(text))
						return err
					})
				}
				if errors.Is(err, io.EOF) {
					return nil
				} else if err != nil {
					return err
				}
			}
		},
		Command: func(args [][]byte) error {
			if isCommand(args, "INCR") && len(args) == 2 {
				c[string(args[1])]++
			} else if !isCommand(args, "SELECT") {
				return fmt.Errorf("unknown command %q", args[0])
			}
			return nil
		},
	})
	return c, replayed, err
}

// server is a primary with counters and an append-only file.
type server struct {
	*Writer
	node *replication.Node
	stop func()

	mu   sync.Mutex
	data counters
}

// primaryStore lacks the methods that only replicas need.
type primaryStore struct{ replication.Store }

func (primaryStore) SetPrimary(bool) {}

// startServer recovers what is on fs, as a node does.
func startServer(t *testing.T, fs disk.FS, c config.Persistence) *server {
	t.Helper()
	data, replayed, err := replay(layoutOn(fs))
	resume := &replayed
	if errors.Is(err, ErrAbsent) {
		resume, err = nil, nil
	} else if replayed.Torn != nil {
		err = replayed.Torn.Cut(fs)
	}
	if err != nil {
		t.Fatal(err)
	}
	s, workers, logger := &server{data: data}, lazyfree.Start(), slog.New(slog.DiscardHandler)
	s.node = replication.New(replication.Options{Store: primaryStore{}, Logger: logger}, replication.Settings{})
	s.node.Restore(replayed.Position)
	s.Writer, err = Start(Options{
		Layout: layoutOn(fs), Replication: s.node, Workers: workers, Logger: logger,
		Config: func() *config.Persistence { return &c },
		Freeze: func(_ context.Context, atCut func()) (Base, error) {
			s.mu.Lock()
			defer s.mu.Unlock()
			atCut()
			return maps.Clone(s.data), nil
		},
	}, resume)
	if err != nil {
		t.Fatal(err)
	}
	s.stop = sync.OnceFunc(func() {
		s.node.Close()
		_ = s.Close(context.Background()) // some tests leave the disk broken
		workers.Stop()
	})
	t.Cleanup(s.stop)
	testkit.EventuallyNoError(t, "the first flush", func() error { return s.Flush(t.Context()) })
	testkit.Eventually(t, "the first rewrite to end", func() bool { return s.Status().RewriteStarted.IsZero() })
	s.node.Promote("")
	return s
}

// incr returns the new count, once a reply could be sent.
func (s *server) incr(key string) (int, error) {
	if err := s.Err(); err != nil {
		return 0, err
	}
	tenure := s.node.Gate().Tenure()
	s.mu.Lock()
	s.data[key]++
	n, offset := s.data[key], s.node.Log().Append(2, 2, resp.AppendCommandStrings(nil, "INCR", key))
	s.mu.Unlock()
	return n, s.node.Gate().Wait(tenure, offset)
}

func (s *server) mustIncr(t *testing.T, key string) {
	t.Helper()
	if _, err := s.incr(key); err != nil {
		t.Fatal(err)
	}
}

// rewriteNow waits for a rewrite, and returns its error.
func (s *server) rewriteNow() error {
	a, _ := s.requestRewrite()
	<-a.done
	return a.err
}

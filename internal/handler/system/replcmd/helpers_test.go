package replcmd_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// server is a Sluice node or a real Redis, with one connection to it.
type server struct {
	*nodetest.Conn
	t    *testing.T
	addr string
}

type starter func(t *testing.T, args ...string) server

func connect(t *testing.T, addr string) server { return server{nodetest.Dial(t, addr), t, addr} }

func sluice(t *testing.T, args ...string) server {
	return connect(t, nodetest.Start(t, args...).Addr())
}

func redis(t *testing.T, args ...string) server {
	return connect(t, testkit.StartRedis(t, append(args, "--enable-debug-command", "yes")...).Addr())
}

// eachPairing runs a test with Sluice on both ends of a link, and on either one.
func eachPairing(t *testing.T, test func(t *testing.T, primary, replica starter)) {
	for name, ends := range map[string][2]starter{
		"sluice to sluice": {sluice, sluice}, "redis to sluice": {redis, sluice}, "sluice to redis": {sluice, redis},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, ends[0], ends[1])
		})
	}
}

// words turns host:port into the two arguments that commands take.
func words(addr string) string { return strings.Replace(addr, ":", " ", 1) }

func (s server) port() string {
	_, port, _ := net.SplitHostPort(s.addr)
	return port
}

func (s server) field(name string) string {
	_, rest, _ := strings.Cut(s.Do("INFO everything"), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (s server) await(name, part string) {
	s.t.Helper()
	testkit.EventuallyNoError(s.t, name+" to show "+part, func() error {
		if value := s.field(name); !strings.Contains(value, part) {
			return fmt.Errorf("it is %q", value)
		}
		return nil
	})
}

func (s server) follow(primary server) server {
	s.t.Helper()
	s.Want("REPLICAOF "+words(primary.addr), "OK")
	s.await("master_link_status", "up")
	return s
}

// converge waits until s is at primary's position, where their data must be equal.
func (s server) converge(primary server) {
	s.t.Helper()
	position := func(s server) string { return s.field("master_replid") + " " + s.field("master_repl_offset") }
	testkit.EventuallyNoError(s.t, "the replica to catch up", func() error {
		if got, want := position(s), position(primary); got != want || s.field("master_link_status") != "up" {
			return fmt.Errorf("it is at %s, and the primary at %s; %s", got, want, s.field("master_link_error"))
		}
		return nil
	})
	s.Want("DEBUG DIGEST", primary.Do("DEBUG DIGEST"))
	if failed := s.Info("unexpected_error_replies"); failed != 0 {
		s.t.Errorf("%d of the primary's commands failed on the replica", failed)
	}
}

func (s server) wantSyncs(full, partial int64) {
	s.t.Helper()
	if gotFull, gotPartial := s.Info("sync_full"), s.Info("sync_partial_ok"); gotFull != full || gotPartial != partial {
		s.t.Errorf("%d full and %d partial syncs, want %d and %d", gotFull, gotPartial, full, partial)
	}
}

// pipeline runs commands that must all succeed.
func (s server) pipeline(commands ...string) {
	s.Send(commands...)
	for _, command := range commands {
		if reply := s.Receive(); reply == "closed" || reply == "timed out" || strings.HasPrefix(reply, "-") {
			s.t.Errorf("%.80s: %s", command, reply)
		}
	}
}

// fill sets so many keys to values that do not compress.
func (s server) fill(prefix string, keys, valueBytes int) {
	for i := range keys {
		s.Want(fmt.Sprintf("SET %s%d %s", prefix, i, noise(valueBytes)), "OK")
	}
}

func noise(size int) string {
	var text strings.Builder
	for text.Len() < size {
		text.WriteString(rand.Text())
	}
	return text.String()[:size]
}

// round makes changes of every type, among them some whose effect is not the command.
func (s server) round(i int) {
	commands := `SELECT %[2]d
		INCR counter
		APPEND text %[1]d
		SET volatile%[3]d %[1]d EX 1000
		EXPIRE text 2000
		INCRBYFLOAT float 0.25
		HSET hash field%[3]d %[1]d
		SADD set a%[1]d b%[1]d
		SPOP set
		RPUSH list a%[1]d b%[1]d
		LMOVE list other LEFT RIGHT
		ZINCRBY zset 1.5 member%[3]d
		MULTI
		DECRBY from %[3]d
		SELECT 7
		INCRBY to %[3]d
		EXEC
		SUNIONSTORE copy set none
		DEL volatile%[2]d`
	s.pipeline(strings.Split(fmt.Sprintf(commands, i, i%3, i%200), "\n")...)
}

// keepWriting runs rounds on a connection of its own, until stop.
func (s server) keepWriting() (stop func()) {
	var stopped atomic.Bool
	var writer sync.WaitGroup
	own := connect(s.t, s.addr)
	own.round(0)
	writer.Go(func() {
		for i := 1; i < 1000 && !stopped.Load() && !s.t.Failed(); i++ {
			own.round(i)
		}
	})
	stop = func() {
		stopped.Store(true)
		writer.Wait()
	}
	s.t.Cleanup(stop)
	return stop
}

// choke stands between a primary and a replica. It passes on only as many of the
// primary's bytes as it is allowed, and can cut the link.
type choke struct {
	addr    string
	allowed atomic.Int64
	cutNext atomic.Bool
}

func newChoke(t *testing.T, primary server, allowed int64) *choke {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &choke{addr: listener.Addr().String()}
	c.allowed.Store(allowed)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for replica, err := listener.Accept(); err == nil; replica, err = listener.Accept() {
			go c.relay(t.Context(), replica, primary.addr)
		}
	}()
	return c
}

func (c *choke) relay(ctx context.Context, replica net.Conn, addr string) {
	defer replica.Close()
	primary, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer primary.Close()
	go func() { _, _ = io.Copy(primary, replica) }()
	for buf := make([]byte, 32<<10); ctx.Err() == nil && !c.cutNext.Swap(false); {
		room := min(c.allowed.Load(), int64(len(buf)))
		if room <= 0 {
			time.Sleep(2 * time.Millisecond)
			continue
		}
		n, err := primary.Read(buf[:room])
		c.allowed.Add(-int64(n))
		if _, writeErr := replica.Write(buf[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

func (c *choke) open() { c.allowed.Store(math.MaxInt64) }

func (c *choke) awaitShut(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, "the allowed bytes to pass", func() bool { return c.allowed.Load() <= 0 })
}

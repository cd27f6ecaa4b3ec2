package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

const (
	// bystanderPause keeps bystanders from competing with the server for a
	// core. A stall can be understated by this much.
	bystanderPause = 500 * time.Microsecond
	// aftermath is how long bystanders go on after an operation is over. It spans two
	// rounds of Sluice's housekeeping, which returns freed memory to the system.
	aftermath = 500 * time.Millisecond

	watchedKey   = "watched"
	watchedValue = "unchanged"
)

// bigTag puts the big keys in slot 0, the first that a resharding moves.
// The watched key is in slot 4096 or later, which no workload moves.
var (
	bigTag, _     = client.TagIn(0, 0)
	watchedTag, _ = client.TagIn(movedSlots, 2*movedSlots-1)
)

// bystander is a client that repeats one small command.
type bystander struct {
	args []string
	// good judges the reply to the nth command, counted from 1.
	good func(n int, reply resp.Reply) bool
}

// post is a bystander and the node that it asks.
type post struct {
	bystander
	addr      string
	onReplica bool
}

// reader GETs a key in a slot that has no big key; plantWatchedKey creates it.
var reader = bystander{[]string{"GET", watchedTag + watchedKey}, func(_ int, reply resp.Reply) bool {
	return reply.Text == watchedValue
}}

// neighbour SETs a key in the big keys' own slot.
var neighbour = bystander{[]string{"SET", bigTag + "neighbour", "x"}, func(_ int, reply resp.Reply) bool {
	return reply.Text == "OK"
}}

// counter increments a new field of a hash, and notices a lost increment.
func counter(key string) bystander {
	return bystander{[]string{"HINCRBY", key, "counter", "1"}, func(n int, reply resp.Reply) bool {
		return reply.Text == strconv.Itoa(n)
	}}
}

func (s *target) plantWatchedKey() error { return s.run("SET", watchedTag+watchedKey, watchedValue) }

// waits runs operation while the bystanders use the server, and returns how
// long each of their commands took to get a good reply, redirections and
// refusals included.
func (t *trial) waits(addr string, bystanders []bystander, operation func() error) ([]time.Duration, error) {
	posts := t.postsOf(addr, bystanders)
	// Collecting garbage in this process, or returning its memory, would pass for a
	// stall of the server.
	debug.FreeOSMemory()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	watching, stop := context.WithCancel(t.ctx)
	defer stop()
	waits := make([][]time.Duration, len(posts))
	errs := make([]error, len(posts))
	var connected, finished sync.WaitGroup
	for i, b := range posts {
		connected.Add(1)
		finished.Go(func() {
			router := loadgen.NewRouter(t.subject.dialer(), []string{b.addr}, patience)
			defer router.Close()
			if b.onReplica {
				_, _, errs[i] = router.Try(t.ctx, "READONLY")
			}
			errs[i] = cmp.Or(errs[i], b.ask(t.ctx, router, 1))
			connected.Done()
			// One command is timed even if the operation is over before this goroutine runs again.
			for n := 2; errs[i] == nil && (n == 2 || watching.Err() == nil); n++ {
				start := time.Now()
				errs[i] = b.ask(t.ctx, router, n)
				waits[i] = append(waits[i], time.Since(start))
				time.Sleep(bystanderPause)
			}
		})
	}
	connected.Wait()
	err := operation()
	t.pause(aftermath)
	stop()
	finished.Wait()
	return slices.Concat(waits...), errors.Join(err, errors.Join(errs...))
}

func (b bystander) ask(ctx context.Context, router *loadgen.Router, n int) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(bystanderPause) {
		reply, _, err := router.Try(ctx, b.args...)
		switch {
		case err == nil && b.good(n, reply):
			return nil
		case err == nil:
			return fmt.Errorf("wrong data: a bystander's %s number %d gave %v", b.args[0], n, reply)
		case !loadgen.IsRefusal(err) || time.Now().After(deadline):
			return fmt.Errorf("a bystander's %s: %w", b.args[0], err)
		}
	}
}

// stall returns the longest of the waits, in milliseconds.
func (t *trial) stall(addr string, bystanders []bystander, operation func() error) (float64, error) {
	if err := t.awaitShardsAtRest(); err != nil {
		return 0, err
	}
	waits, err := t.waits(addr, bystanders, t.withReplicasInSync(operation))
	if err != nil {
		return 0, err
	}
	return toMilliseconds(slices.Max(waits)), nil
}

// stallOn is stall with the two usual bystanders. The measurement lasts until
// the server has freed whatever the operation dropped.
func (t *trial) stallOn(s *target, operation func() error) (float64, error) {
	if err := s.plantWatchedKey(); err != nil {
		return 0, err
	}
	return t.stall(s.addr, []bystander{reader, neighbour}, t.thenFreed(s, operation))
}

func (t *trial) thenFreed(s *target, operation func() error) func() error {
	return func() error {
		if err := operation(); err != nil {
			return err
		}
		return t.awaitFreed(s)
	}
}

func (t *trial) awaitFreed(s *target) error {
	info, err := s.info("memory")
	// Views come first, since closing one can leave more to free. A server that lacks
	// a field has no such work.
	for _, field := range []string{"frozen_views", "lazyfree_pending_objects"} {
		if err == nil && info[field] != "" {
			err = t.awaitInfo(s, "memory", field, "0")
		}
	}
	return err
}

// stallOnListing measures a command with a huge reply. The reply is only copied
// while the clock runs, into memory that is already mapped, and checked after.
func (t *trial) stallOnListing(s *target, want listing, args ...string) (float64, error) {
	body, stall, err := t.stallOnCapture(s, want.strings()*encodedBytes, want.strings(), args)
	if err != nil {
		return 0, err
	}
	return stall, want.check(body)
}

// stallOnCapture returns the elements of an array reply, unparsed. Their buffer is
// touched beforehand, so that the client's page faults do not count as a stall.
func (t *trial) stallOnCapture(s *target, sizeBytes, count int, args []string) (body []byte, stall float64, err error) {
	body = slices.Repeat([]byte{1}, sizeBytes)
	stall, err = t.stallOn(s, func() error {
		conn, err := t.dial(s.addr)
		if err != nil {
			return err
		}
		defer conn.Close()
		return conn.Capture(body, count, args...)
	})
	return body, stall, err
}

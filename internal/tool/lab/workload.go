package lab

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// clientPause leaves the machine's cores to the servers.
	clientPause = 4 * time.Millisecond
	probePause  = 10 * time.Millisecond

	// A hasty client soon looks elsewhere, so it times the end of an outage. A
	// patient one still listens when a deposed primary wakes or is reconnected,
	// and would catch it acknowledging a write that it can no longer keep.
	hastyTimeout    = 100 * time.Millisecond
	ordinaryTimeout = 500 * time.Millisecond
	patientTimeout  = 10 * time.Second

	// registerLife is the number of writes after which clients turn to a new
	// register, since the checker's memory is quadratic in one's history.
	registerLife = 1000
)

// group is the keys of one busy slot.
type group struct {
	prefix     string // of every key; it holds the hash tag
	slot       int
	overwrites atomic.Int64
}

func (g *group) register() int64 { return g.overwrites.Load() / registerLife }

// key returns the key that an operation touches.
func (g *group) key(op operation) string {
	if op.action == create {
		return g.prefix + "write:" + strconv.FormatInt(op.value, 10)
	}
	return g.prefix + "register:" + strconv.FormatInt(op.register, 10)
}

// workload is the clients of an experiment. Each shard begins with two busy
// slots: one that stays, and one that migration steps move.
type workload struct {
	addrs     []string
	dialer    client.DialFunc
	clock     func() time.Duration
	groups    []*group
	lastValue atomic.Int64
}

// slotRun is the slots from first to last.
type slotRun struct{ first, last int }

func newWorkload(cluster *local.Cluster, homes []slotRun, clock func() time.Duration) *workload {
	w := &workload{addrs: cluster.Addrs(), dialer: cluster.Nodes[0].Dialer, clock: clock}
	// A cluster that outlives the run has keys of its own, and perhaps of other runs.
	prefix := "lab:" + strconv.FormatUint(uint64(rand.Uint32()), 36) + ":"
	for _, home := range homes {
		// A shard is known by its first slot, so that one never moves.
		first, last := home.first+1, home.last
		for _, half := range [][2]int{{first, (first + last) / 2}, {(first+last)/2 + 1, last}} {
			tag, slot := client.TagIn(half[0], half[1])
			w.groups = append(w.groups, &group{prefix: tag + prefix, slot: slot})
		}
	}
	return w
}

func (w *workload) traveller(shard int) *group { return w.groups[2*shard+1] }

// begin starts the clients. finish lets their last commands end, and returns
// what they recorded.
func (w *workload) begin(ctx context.Context) (finish func() ([]operation, []RoleChange)) {
	var (
		ending  atomic.Bool
		clients sync.WaitGroup
		mu      sync.Mutex // guards history and roles
		history []operation
		roles   []RoleChange
	)
	repeat := func(interval time.Duration, c sender, once func()) {
		clients.Go(func() {
			defer c.Close()
			for ; !ending.Load() && ctx.Err() == nil; time.Sleep(interval) {
				once()
			}
		})
	}
	record := func(op operation) {
		mu.Lock()
		defer mu.Unlock()
		history = append(history, op)
	}
	for group := range w.groups {
		for _, timeout := range []time.Duration{hastyTimeout, patientTimeout} {
			router := loadgen.NewRouter(w.dialer, w.addrs, timeout)
			repeat(clientPause, router, func() { record(w.perform(ctx, router, create, group)) })
		}
		for range 2 {
			router := loadgen.NewRouter(w.dialer, w.addrs, ordinaryTimeout)
			repeat(clientPause, router, func() { record(w.perform(ctx, router, overwrite+action(rand.IntN(2)), group)) })
		}
	}
	for node, addr := range w.addrs {
		// Only a reader that ignores redirects keeps asking a deposed primary.
		prober := loadgen.NewPinned(w.dialer, addr, hastyTimeout)
		repeat(probePause, prober, func() {
			if op := w.perform(ctx, prober, read, rand.IntN(len(w.groups))); op.outcome == loadgen.Done {
				record(op)
			}
		})
		watcher, last := loadgen.NewPinned(w.dialer, addr, ordinaryTimeout), ""
		repeat(rolePause, watcher, func() {
			if change := w.observeRole(ctx, watcher, node); change.Role != last {
				last = change.Role
				mu.Lock()
				defer mu.Unlock()
				roles = append(roles, change)
			}
		})
	}
	return func() ([]operation, []RoleChange) {
		ending.Store(true)
		clients.Wait()
		return history, roles
	}
}

// sender is a loadgen.Router or a loadgen.Pinned.
type sender interface {
	Try(ctx context.Context, args ...string) (resp.Reply, loadgen.Outcome, error)
	Close()
}

func (w *workload) perform(ctx context.Context, c sender, action action, group int) operation {
	return w.send(ctx, c, operation{action: action, group: group, register: w.groups[group].register()})
}

// send runs an operation and fills in what became of it.
func (w *workload) send(ctx context.Context, c sender, op operation) operation {
	g := w.groups[op.group]
	args := []string{"GET", ""}
	if op.isWrite() {
		op.value = w.lastValue.Add(1)
		args = []string{"SET", "", strconv.FormatInt(op.value, 10)}
	}
	args[1] = g.key(op)

	op.sent = w.clock()
	reply, outcome, err := c.Try(ctx, args...)
	op.answered, op.outcome = w.clock(), outcome
	switch {
	case err != nil:
		op.failure = kindOfFailure(err)
	case op.action == read:
		op.value = valueIn(reply)
	case op.action == overwrite:
		g.overwrites.Add(1)
	}
	return op
}

func kindOfFailure(err error) string {
	if reply, ok := errors.AsType[resp.ReplyError](err); ok {
		code, _, _ := strings.Cut(string(reply), " ")
		return strings.Clone(code)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded) {
		return "timeout"
	}
	return "connection"
}

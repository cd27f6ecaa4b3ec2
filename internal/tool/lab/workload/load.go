// Package workload is the clients of an experiment, and the checks of what they saw.
//
// Each workload has a file with its clients, its audit, which reads its data back at
// the end, and its check, which needs only the history. Every write carries a value
// of its own, so a check can tell which write is missing, or is there twice.
package workload

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// A hasty client soon looks elsewhere, so it times the end of an outage. A patient one
// still listens when a deposed primary wakes or is reconnected, and would catch it
// acknowledging a write that it can no longer keep.
const (
	hastyTimeout    = 100 * time.Millisecond
	ordinaryTimeout = 500 * time.Millisecond
	patientTimeout  = 10 * time.Second
)

// workload is one way of using a slot.
type workload struct {
	name    string
	clients []clientKind
	audit   func(s *session, earlier []*history.Op) error
	check   func(c *checker)
}

type clientKind struct {
	timeout time.Duration
	turn    func(s *session) // sends the next command or two
}

var workloads = []*workload{&keys, &registers, &lists, &counters, &transfers, &queues, &streams, &deletes, &expiry, &big, &mixed}

// Names lists the workloads. The first always runs.
func Names() (names []string) {
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return names
}

// Options says what load to make.
type Options struct {
	Addrs  []string // of the nodes, by index
	Dialer client.DialFunc
	Clock  func() time.Duration
	Names  []string      // of the workloads
	Pace   time.Duration // each client's pause between commands
	Seed   uint64
	// Slots get every workload. ScriptSlots get only appends, since long scripts hold them.
	Slots, ScriptSlots []int
}

// Load is the clients of one experiment.
type Load struct {
	options   Options
	groups    map[int]*group // by slot
	lastValue atomic.Int64
	idle      atomic.Bool
	ending    chan struct{}
	running   sync.WaitGroup

	mu       sync.Mutex // guards the rest
	history  []*history.Op
	sessions uint64
}

// group is the keys of one slot.
type group struct {
	slot       int
	tag        string
	prefix     string // of the keys that are checked; it begins with the tag
	overwrites atomic.Int64
	servedAt   atomic.Int64
}

// New returns a load that has not started.
func New(options Options) *Load {
	l := &Load{options: options, groups: map[int]*group{}, ending: make(chan struct{})}
	// A cluster that outlives the run has keys of its own, and perhaps of other runs.
	run := strconv.FormatUint(uint64(rand.Uint32()), 36)
	for _, slot := range slices.Concat(options.Slots, options.ScriptSlots) {
		tag, _ := client.TagIn(slot, slot)
		l.groups[slot] = &group{slot: slot, tag: tag, prefix: tag + "lab:" + run + ":"}
	}
	return l
}

// Prefix begins the names of the load's keys in a slot, other than those of the mixed workload.
func (l *Load) Prefix(slot int) string { return l.groups[slot].prefix }

// ServedAt is when a slot last acknowledged a write.
func (l *Load) ServedAt(slot int) time.Duration { return time.Duration(l.groups[slot].servedAt.Load()) }

// Start runs the clients until Finish.
func (l *Load) Start(ctx context.Context) {
	for _, w := range workloads {
		if w != &keys && !slices.Contains(l.options.Names, w.name) {
			continue
		}
		for _, slot := range l.options.Slots {
			for _, kind := range w.clients {
				l.repeat(l.newSession(ctx, w, slot, l.router(kind.timeout)), l.options.Pace, kind.turn)
			}
		}
		if w == &registers {
			l.startProbers(ctx)
		}
	}
	for _, slot := range l.options.ScriptSlots {
		l.repeat(l.newSession(ctx, &lists, slot, l.router(ordinaryTimeout)), l.options.Pace, appendOnce)
	}
}

// SetIdle makes the clients send nothing more, or go on.
func (l *Load) SetIdle(idle bool) { l.idle.Store(idle) }

// IsIdle reports whether the clients are sending nothing.
func (l *Load) IsIdle() bool { return l.idle.Load() }

// Finish lets the clients' last commands end, and returns the history.
func (l *Load) Finish() []*history.Op {
	close(l.ending)
	l.running.Wait()
	return l.history
}

func (l *Load) router(timeout time.Duration) sender {
	return loadgen.NewRouter(l.options.Dialer, l.options.Addrs, timeout)
}

func (l *Load) repeat(s *session, pause time.Duration, turn func(*session)) {
	l.running.Go(func() {
		defer s.sender.Close()
		for tick.Sleep(s.ctx, pause) {
			select {
			case <-l.ending:
				return
			default:
			}
			if !l.IsIdle() {
				turn(s)
			}
		}
	})
}

// once runs one command in the background.
func (l *Load) once(s *session, turn func(*session)) {
	l.running.Go(func() {
		defer s.sender.Close()
		turn(s)
	})
}

func (l *Load) record(op *history.Op) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history = append(l.history, op)
}

// Audit reads the data back once the load has finished, and returns the longer history.
// It gives up on a slot that does not answer within patience.
func (l *Load) Audit(ctx context.Context, patience time.Duration) (ops []*history.Op, err error) {
	unread := map[int]bool{}
	for _, part := range split(l.history) {
		if part.workload.audit == nil || unread[part.slot] {
			continue
		}
		s := l.newSession(ctx, part.workload, part.slot, l.router(patientTimeout))
		s.patience = patience
		if failure := part.workload.audit(s, part.ops); failure != nil {
			unread[part.slot], err = true, failure
		}
		s.sender.Close()
	}
	return l.history, err
}

// part is the history of one workload in one slot.
type part struct {
	workload *workload
	slot     int
	ops      []*history.Op
}

func split(ops []*history.Op) (parts []*part) {
	for _, w := range workloads {
		bySlot := map[int]*part{}
		for _, op := range ops {
			if op.Workload != w.name {
				continue
			}
			if bySlot[op.Slot] == nil {
				bySlot[op.Slot] = &part{workload: w, slot: op.Slot}
				parts = append(parts, bySlot[op.Slot])
			}
			bySlot[op.Slot].ops = append(bySlot[op.Slot].ops, op)
		}
	}
	return parts
}

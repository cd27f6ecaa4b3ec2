package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// patience bounds any one wait for a server. Redis blocks for tens of seconds
// at the largest scale, and saves for minutes.
const patience = 10 * time.Minute

// skipError says why a row cannot be measured here. It is not a failure.
type skipError string

func (e skipError) Error() string { return string(e) }

const errNotOurProcess skipError = "needs a server that the benchmark starts itself"

// trial is one run of a workload on one subject. Whatever it starts or opens
// ends with it.
type trial struct {
	ctx      context.Context
	subject  subject
	scale    float64
	dir      string
	figures  map[string]*Figure // of the rows that are wanted and not yet measured
	cleanups []func()
	// replicated makes a workload run in the default cluster, and shards then has its primaries and replicas.
	replicated bool
	shards     []shard
}

func runTrial(ctx context.Context, w workload, s subject, figures map[string]*Figure, options Options) {
	running, cancel := context.WithCancel(ctx)
	t := &trial{ctx: running, subject: s, scale: options.Scale, figures: maps.Clone(figures)}
	var err error
	if t.dir, err = os.MkdirTemp(options.Dir, "sluice-bench-"); err == nil {
		err = w.run(t)
	}
	cancel()
	for _, cleanup := range slices.Backward(t.cleanups) {
		cleanup()
	}
	for id, figure := range t.figures {
		if err == nil {
			panic("the workload did not measure " + id)
		}
		figure.fail(err)
	}
	failed := slices.DeleteFunc(slices.Collect(maps.Values(figures)), func(f *Figure) bool { return f.Error == "" })
	if len(failed) == 0 || ctx.Err() != nil || !keepOnlyLogs(t.dir) {
		os.RemoveAll(t.dir)
		return
	}
	for _, figure := range failed {
		figure.Error += "\nthe servers' logs are under " + t.dir
	}
}

// keepOnlyLogs deletes the data under dir, which can be gigabytes, and reports whether
// any log is left.
func keepOnlyLogs(dir string) (kept bool) {
	entries, _ := os.ReadDir(dir) // what cannot be listed is no use to keep
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if entry.Name() == local.LogName || entry.IsDir() && keepOnlyLogs(path) {
			kept = true
		} else {
			os.RemoveAll(path)
		}
	}
	return kept
}

func (t *trial) onEnd(cleanup func()) { t.cleanups = append(t.cleanups, cleanup) }

// scaled sizes a count for this run.
func (t *trial) scaled(count int) int { return int(float64(count) * t.scale) }

// wants reports whether any of the rows is still to be measured.
func (t *trial) wants(rows ...Row) bool {
	return slices.ContainsFunc(rows, func(row Row) bool { return t.figures[t.idOf(row)] != nil })
}

// record adds a sample to a row, if it is wanted.
func (t *trial) record(row Row, value float64) {
	if figure := t.figures[t.idOf(row)]; figure != nil {
		figure.Samples = append(figure.Samples, value)
		delete(t.figures, t.idOf(row))
	}
}

// measure records what take returns, if the row is wanted. A failure is that
// row's alone, and the workload goes on.
func (t *trial) measure(row Row, take func() (float64, error)) {
	if !t.wants(row) {
		return
	}
	value, err := take()
	if err != nil {
		t.figures[t.idOf(row)].fail(err)
		delete(t.figures, t.idOf(row))
		return
	}
	t.record(row, value)
}

// await polls until check passes.
func (t *trial) await(check func() error) error {
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	return local.Poll(ctx, check)
}

// pause lets time pass that is part of a measurement.
func (t *trial) pause(d time.Duration) { tick.Sleep(t.ctx, d) }

// beside runs operation while so many copies of load run. Their context ends
// when it is over.
func (t *trial) beside(copies int, load func(ctx context.Context, copy int) error, operation func() error) error {
	ctx, stop := context.WithCancel(t.ctx)
	var loads errgroup.Group
	for i := range copies {
		loads.Go(func() error { return load(ctx, i) })
	}
	err := operation()
	stop()
	return errors.Join(err, loads.Wait())
}

// emptyServer returns the subject's address, a new process, or the primary of a new cluster.
func (t *trial) emptyServer() (*target, error) {
	if t.replicated {
		return t.startReplicated()
	}
	if t.subject.addr == "" {
		return t.start()
	}
	if err := checkDisposable(t.ctx, t.subject.dialer(), t.subject.addr); err != nil {
		return nil, err
	}
	t.onEnd(func() {
		// If this fails, the next trial reports that the server is not empty.
		if conn, err := loadgen.Dial(context.Background(), t.subject.dialer(), t.subject.addr, patience); err == nil {
			_, _ = conn.Do("FLUSHALL", "SYNC")
			conn.Close()
		}
	})
	return t.connect(t.subject.addr, nil)
}

// start runs a new standalone server.
func (t *trial) start(args ...string) (*target, error) {
	port, err := t.reservePorts(1)
	if err != nil {
		return nil, err
	}
	server, err := local.Start(t.ctx, local.Options{
		Program: t.subject.program, Port: port, Dir: filepath.Join(t.dir, strconv.Itoa(port)), Args: t.serverArgs(args),
	})
	if err != nil {
		return nil, err
	}
	t.onEnd(server.Kill)
	return t.connect(server.Addr(), server)
}

// startCluster runs a new cluster and returns its nodes, primaries first.
func (t *trial) startCluster(shards, replicas int, args ...string) ([]*target, error) {
	return t.startNodes(local.ClusterOptions{Shards: shards, Replicas: replicas, Args: args})
}

func (t *trial) startNodes(options local.ClusterOptions) ([]*target, error) {
	options.Program, options.Dir, options.Args = t.subject.program, t.dir, t.serverArgs(options.Args)
	var err error
	if options.FirstPort, err = t.reservePorts(options.Size()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(t.ctx, time.Minute)
	defer cancel()
	cluster, err := local.StartCluster(ctx, options)
	if err != nil {
		return nil, err
	}
	t.onEnd(cluster.Kill)
	nodes := make([]*target, len(cluster.Nodes))
	for i, node := range cluster.Nodes {
		if nodes[i], err = t.connect(node.Addr(), node); err != nil {
			return nil, err
		}
	}
	return nodes, nil
}

func (t *trial) serverArgs(args []string) []string {
	return slices.Concat(local.HarnessArgs, args, t.subject.args)
}

func (t *trial) reservePorts(count int) (first int, err error) {
	if t.subject.addr != "" {
		return 0, errNotOurProcess
	}
	ports, err := local.ReservePorts(count)
	if err != nil {
		return 0, err
	}
	t.onEnd(ports.Release)
	return ports.First, nil
}

func (t *trial) dial(addr string) (*loadgen.Conn, error) {
	return loadgen.Dial(t.ctx, t.subject.dialer(), addr, patience)
}

func (t *trial) connect(addr string, process *local.Server) (*target, error) {
	conn, err := t.dial(addr)
	return &target{Conn: conn, addr: addr, process: process}, err
}

// runTool runs one of Redis's tools and returns its standard output.
func (t *trial) runTool(name string, args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, name, args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		const tailBytes = 300
		output = append(output, exit.Stderr...)
		return nil, fmt.Errorf("%s: %w: %s", name, err, output[max(0, len(output)-tailBytes):])
	}
	return output, err
}

func toMilliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// timed wraps an operation so that it stores how long it took, in milliseconds.
func timed(elapsed *float64, operation func() error) func() error {
	return func() error {
		start := time.Now()
		err := operation()
		*elapsed = toMilliseconds(time.Since(start))
		return err
	}
}

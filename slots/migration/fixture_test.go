package migration_test

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/slots"
)

// member is a cluster node and a connection to it.
type member struct {
	*nodetest.Conn
	t      *testing.T
	node   nodetest.Node
	id     string
	args   []string
	client *redis.Client
}

// startMember uses a node timeout that a busy machine does not reach.
func startMember(t *testing.T, args ...string) *member {
	t.Helper()
	m := &member{t: t, args: slices.Concat([]string{
		"--cluster-enabled", "yes", "--cluster-node-timeout", "20000",
		"--port", fmt.Sprint(testkit.Port(t)), "--dir", t.TempDir(),
	}, args)}
	m.start()
	return m
}

func (m *member) start() {
	m.node = nodetest.Start(m.t, m.args...)
	m.Conn, m.client = m.node.Dial(), testkit.Client(m.t, m.node.Addr())
	m.id = m.Do("CLUSTER MYID")
}

func (m *member) hostPort() string {
	host, port, _ := net.SplitHostPort(m.node.Addr())
	return host + " " + port
}

// await repeats a command until its reply contains want.
func (m *member) await(command, want string) {
	m.t.Helper()
	testkit.EventuallyNoError(m.t, command, func() error {
		if got := m.Do(command); !strings.Contains(got, want) {
			return fmt.Errorf("got %.300q, want %q", got, want)
		}
		return nil
	})
}

// awaitExactly is await for a reply so short that an error could contain it.
func (m *member) awaitExactly(command, want string) {
	m.t.Helper()
	testkit.Eventually(m.t, command+" to give "+want, func() bool { return m.Do(command) == want })
}

func (m *member) join(cluster *member) {
	m.t.Helper()
	m.await("CLUSTER MEET "+cluster.hostPort(), "OK")
	m.await("CLUSTER INFO", "cluster_state:ok")
	cluster.await("CLUSTER NODES", m.id)
}

// startPair returns a source that owns every slot, and an empty target.
func startPair(t *testing.T, args ...string) (source, target *member) {
	t.Helper()
	source, target = startMember(t, args...), startMember(t, args...)
	source.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	target.join(source)
	source.await("DEL ready", "0")
	return source, target
}

// addReplica returns once the only replica is in sync, which is when it serves reads.
func (m *member) addReplica(args ...string) *member {
	m.t.Helper()
	replica := startMember(m.t, args...)
	replica.join(m)
	replica.await("CLUSTER REPLICATE "+m.id, "OK")
	replica.await("INFO replication", "master_link_status:up")
	replica.Want("READONLY", "OK")
	for _, side := range []*member{m, replica} {
		side.await("CLUSTER INFO", "cluster_my_in_sync_nodes:2")
	}
	return replica
}

func (m *member) begin(ranges string, target *member) {
	m.t.Helper()
	m.Want("CLUSTER MIGRATESLOTS SLOTSRANGE "+ranges+" NODE "+target.id, "OK")
}

// beginPaused returns once the move waits at a step.
func (m *member) beginPaused(step, ranges string, target *member) {
	m.t.Helper()
	m.Want("DEBUG MIGRATION-PAUSE "+step, "OK")
	m.begin(ranges, target)
	m.awaitPause(step)
}

func (m *member) awaitPause(step string) {
	m.t.Helper()
	m.await("CLUSTER GETSLOTMIGRATIONS", "state "+step+" message paused")
}

func (m *member) resume() { m.Want("DEBUG MIGRATION-PAUSE NONE", "OK") }

// latestJob returns the fields of the newest job.
func (m *member) latestJob() map[string]any {
	m.t.Helper()
	jobs, err := m.client.Do(m.t.Context(), "CLUSTER", "GETSLOTMIGRATIONS").Slice()
	if err != nil {
		m.t.Fatal(err)
	}
	job := map[string]any{}
	if len(jobs) > 0 {
		for pair := range slices.Chunk(jobs[0].([]any), 2) {
			job[pair[0].(string)] = pair[1]
		}
	}
	return job
}

// awaitEnd waits for the newest job to end, and checks how it did. A source waits
// only briefly for its target to know, and until then the target hides the keys.
func (m *member) awaitEnd(want string) (job map[string]any) {
	m.t.Helper()
	testkit.EventuallyNoError(m.t, "the move to end", func() error {
		if job = m.latestJob(); !slices.Contains([]any{"success", "failed", "cancelled"}, job["state"]) {
			return fmt.Errorf("it is %v", job)
		}
		return nil
	})
	if job["state"] != want {
		m.t.Fatalf("the move ended as %v, want %s", job, want)
	}
	return job
}

// awaitEmpty waits until the node stores nothing, hidden or not.
func (m *member) awaitEmpty() {
	m.t.Helper()
	m.AwaitInfo("used_memory", 0)
	m.AwaitInfo("frozen_views", 0)
}

func slotRange(key string) string { return fmt.Sprintf("%d %[1]d", slots.ForKey([]byte(key))) }

// pipeline runs count commands, each format with its number, and fails on an error.
func pipeline(t *testing.T, conn *nodetest.Conn, count int, format string) {
	t.Helper()
	commands := make([]string, count)
	for i := range commands {
		commands[i] = fmt.Sprintf(format, i+1)
	}
	conn.Send(commands...)
	for range commands {
		if reply := conn.Receive(); strings.HasPrefix(reply, "-") || reply == "closed" {
			t.Fatalf("%s: %s", format, reply)
		}
	}
}

// writer repeats a batch of commands on whichever of two nodes owns their slots.
type writer struct {
	acknowledged atomic.Int64
	stopping     atomic.Bool
	done         sync.WaitGroup
}

// startWriter calls onAck, if set, with each command that has succeeded.
func startWriter(t *testing.T, source, target *member, batch func(round int) []string, onAck func(command string)) *writer {
	w, from, to := &writer{}, source.node.Dial(), target.node.Dial()
	w.done.Go(func() {
		for round := 0; !w.stopping.Load(); round++ {
			commands := batch(round)
			from.Send(commands...)
			for _, command := range commands {
				reply := from.Receive()
				if strings.HasPrefix(reply, "-MOVED") {
					reply = to.Do(command)
				}
				if strings.HasPrefix(reply, "-") || reply == "closed" {
					t.Errorf("%s: %s", command, reply)
					return
				}
				if w.acknowledged.Add(1); onAck != nil {
					onAck(command)
				}
			}
		}
	})
	t.Cleanup(func() { w.stop() })
	return w
}

func (w *writer) awaitMore(t *testing.T) {
	t.Helper()
	from := w.acknowledged.Load()
	testkit.Eventually(t, "more writes", func() bool { return w.acknowledged.Load() > from+50 || t.Failed() })
}

func (w *writer) stop() int64 {
	w.stopping.Store(true)
	w.done.Wait()
	return w.acknowledged.Load()
}

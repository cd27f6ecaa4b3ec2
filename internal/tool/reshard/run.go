package reshard

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const stateSuccess = "success"

func hasEnded(state string) bool {
	return state == stateSuccess || state == "failed" || state == "cancelled"
}

// Succeeded reports whether the slots have moved.
func (m *Move) Succeeded() bool { return m.State == stateSuccess }

// Run carries out a move, or joins one that has begun, and returns once it has
// ended and all nodes know. It keeps m up to date, and calls report when it has.
// If ctx ends first, the move goes on in the cluster. maxBandwidth may be nil.
func (c *Cluster) Run(ctx context.Context, m *Move, maxBandwidth *int64, report func()) error {
	switch {
	case m.ID == "":
		if maxBandwidth != nil {
			m.MaxBandwidth = *maxBandwidth
		}
		if err := c.start(ctx, m); err != nil || m.Succeeded() {
			return err
		}
	case maxBandwidth != nil && *maxBandwidth != m.MaxBandwidth:
		if err := c.do(ctx, changeTimeout, c.informant, "CLUSTER", "MIGRATION", "LIMIT", "ID", m.ID, *maxBandwidth).Err(); err != nil {
			return asRefusal(err)
		}
	}
	lastSeen := time.Now()
	for wait := time.Millisecond; !hasEnded(m.State); wait = min(2*wait, pollInterval) {
		if !tick.Sleep(ctx, wait) {
			return ctx.Err()
		}
		if err := c.poll(ctx, m); err == nil {
			lastSeen = time.Now()
			report()
		} else if time.Since(lastSeen) > changeTimeout {
			return final{fmt.Errorf("lost sight of migration %s: %w", m.ID, err)}
		}
	}
	if m.State != stateSuccess {
		return fmt.Errorf("slots %s stay with %s, since the move ended as %s: %s", m.Slots, m.From.Addr, m.State, m.Message)
	}
	return c.awaitLayouts(ctx, c.known.nodes(), "the move", func(layout Layout) bool {
		_, source := layout.find(m.From.ID)
		return source == nil || source.Slots.Intersect(m.Slots).IsEmpty()
	})
}

// Waiting returns why the move's target cannot take the slots yet, or "".
func (m *Move) Waiting() string {
	if cause, waits := strings.CutPrefix(m.Message, "waiting: "); waits {
		return cause
	}
	return ""
}

// Copies returns how many nodes hold a move's slots before it and after it.
func (c *Cluster) Copies(m *Move) (before, after int) {
	_, source := c.known.find(m.From.ID)
	_, target := c.known.find(m.To.ID)
	if source == nil || target == nil {
		return 0, 0
	}
	return len(source.nodes()), len(target.nodes())
}

// start asks whichever node leads the target's shard by now.
func (c *Cluster) start(ctx context.Context, m *Move) error {
	layout, err := c.Layout(ctx)
	if err != nil {
		return err
	}
	_, target := layout.find(m.To.ID)
	if target == nil {
		return refuse("%s has left the cluster", m.To.Addr)
	}
	args := []any{"CLUSTER", "MIGRATION", "IMPORT"}
	for _, r := range m.Slots.Minus(target.Slots).Ranges() {
		args = append(args, int(r.First), int(r.Last))
	}
	if m.Slots.Minus(target.Slots).IsEmpty() {
		m.State, m.Message = stateSuccess, "another run has moved the slots"
		return nil
	}
	if m.MaxBandwidth > 0 {
		// An older build would take the word for a bad slot.
		if info, err := c.do(ctx, queryTimeout, target.Primary.Addr, "CLUSTER", "INFO").Text(); err == nil && !strings.Contains(info, "cluster_level:") {
			return Refusal(topology.ErrNoJobLimits)
		}
		args = append(args, "MAXBANDWIDTH", m.MaxBandwidth)
	}
	m.ID, err = c.do(ctx, changeTimeout, target.Primary.Addr, args...).Text()
	return asRefusal(err)
}

// asRefusal recognises the replies of a node that has certainly changed nothing.
func asRefusal(err error) error {
	if reply, ok := errors.AsType[redis.Error](err); ok && strings.HasPrefix(reply.Error(), "ERR ") && !strings.Contains(reply.Error(), topology.ErrUnknown.Error()) {
		return Refusal(err.Error())
	}
	return err
}

// poll prefers the source's primary, which knows the most. After a failure any
// node of either shard can tell the state.
func (c *Cluster) poll(ctx context.Context, m *Move) error {
	var nodes []Node
	for _, id := range []string{m.From.ID, m.To.ID} {
		if _, shard := c.known.find(id); shard != nil {
			nodes = append(nodes, shard.nodes()...)
		}
	}
	failure := errors.New("its shards do not list it")
	for _, node := range nodes {
		jobs, err := c.jobsAt(ctx, node.Addr)
		if err != nil {
			failure = err
			_, _ = c.Layout(ctx) // for the next poll, in case of a failover
			continue
		}
		for _, job := range jobs {
			if job.text("name") == m.ID {
				m.update(job)
				if job.text("source_node") != nodes[0].ID {
					_, _ = c.Layout(ctx) // the same
				}
				return nil
			}
		}
		if m.State == statePlanned {
			break // the source is about to hear of it
		}
	}
	return failure
}

func (c *Cluster) jobsAt(ctx context.Context, addr string) ([]record, error) {
	listed, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "GETSLOTMIGRATIONS").Slice()
	jobs := make([]record, len(listed))
	for i, job := range listed {
		jobs[i] = recordOf(job)
	}
	return jobs, err
}

func (m *Move) update(job record) {
	m.State, m.Message, m.Attempt = job.text("state"), job.text("message"), job.number("attempt")
	m.BigKeys, m.BigKeysFound, m.HoldMicros = job.bigKeys(m.From.Addr), job.number("big_keys_found"), job.number("hold_usec")
	m.MaxBandwidth = job.number("max_bandwidth")
	if job.number("keys_total") > 0 {
		m.Keys, m.Bytes, m.BytesDone = job.number("keys_total"), job.number("bytes_total"), job.number("bytes_done")
	}
	if m.State == stateSuccess {
		m.BytesDone = m.Bytes
	}
}

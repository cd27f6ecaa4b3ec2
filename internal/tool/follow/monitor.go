package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
)

const (
	lookPeriod = 100 * time.Millisecond
	// quietTime without a write is taken to mean that the source's clients have stopped.
	quietTime = 2 * time.Second
	// stopPatience bounds the catching up after Stop.
	stopPatience = 30 * time.Second
)

// monitor keeps a stream on each of the source's shards, and measures the lag.
type monitor struct {
	*job
	streams []*stream
	pending *checkpoint
	// completeAt is the newest moment up to which the target has every write.
	completeAt time.Time
	// lastWriteAt is when the applier last met a client's write.
	lastWriteAt time.Time
	// targetSeenAt is when all the target's primaries last answered.
	targetSeenAt time.Time
	status       Status
}

// checkpoint is how far each stream had to get at one moment.
type checkpoint struct {
	takenAt time.Time
	offsets map[*stream]int64
	// reachedAt is when they all had. The keys that were stale by then must be copied too.
	reachedAt time.Time
}

func (m *monitor) run(ctx context.Context) error {
	var stoppedAt time.Time
	m.targetSeenAt = time.Now()
	for mustSweep := m.Replace; tick.Sleep(ctx, lookPeriod); {
		m.look(ctx)
		isKept, err := m.checkTarget(ctx)
		if err != nil {
			return err
		}
		m.status.Safe = m.status.Safe && isKept
		if mustSweep && !m.completeAt.IsZero() {
			// Only now is it known which of the target's keys the source lacks.
			if err := m.makeStale(ctx, func(db int, key source.Key) bool { return m.strangers.has(db, key.Name) }); err != nil {
				return err
			}
			mustSweep, m.pending, m.completeAt = false, nil, time.Time{}
			continue
		}
		m.OnStatus(m.status)
		select {
		case <-m.Stop:
			if stoppedAt.IsZero() {
				stoppedAt = time.Now()
			}
		default:
		}
		switch {
		case m.Stop == nil && !m.completeAt.IsZero() && isKept:
			return nil
		case stoppedAt.IsZero():
		case m.status.Safe && m.completeAt.After(stoppedAt):
			return nil
		case m.completeAt.IsZero():
			return fmt.Errorf("the first copy is unfinished: %w", ErrNotSafe)
		case m.lastWriteAt.After(stoppedAt.Add(quietTime)) && m.completeAt.After(stoppedAt.Add(quietTime)) && m.lastWriteAt.After(m.completeAt):
			return fmt.Errorf("the source is still taking writes: %w", ErrNotSafe)
		case time.Since(stoppedAt) > stopPatience:
			return fmt.Errorf("the copy has not caught up in %v: %w", stopPatience, ErrNotSafe)
		}
	}
	return context.Cause(ctx)
}

// checkTarget reports whether the target is known to have kept what it was sent.
func (m *monitor) checkTarget(ctx context.Context) (isKept bool, err error) {
	switch err := m.to.CheckKept(ctx); {
	case err == nil:
		m.targetSeenAt = time.Now()
		return true, nil
	case errors.Is(err, importer.ErrKeysLost):
		return false, fmt.Errorf("%w; do not switch the clients, and run this again with --replace", err)
	case time.Since(m.targetSeenAt) > patience:
		return false, fmt.Errorf("the target has been out of reach for %v: %w", patience, err)
	}
	return false, nil
}

func (m *monitor) look(ctx context.Context) {
	latest := &checkpoint{takenAt: time.Now(), offsets: map[*stream]int64{}}
	shards, err := m.from.Shards(ctx)
	if err == nil {
		m.assign(ctx, shards)
	}
	nodes := map[*stream]string{}
	for _, s := range m.streams {
		shard, _ := s.assignment()
		if offset, offsetErr := m.from.Offset(ctx, shard.Addr); err == nil && offsetErr == nil {
			latest.offsets[s], nodes[s] = offset, shard.ID
		}
	}
	m.applier.do(ctx, func() { m.measure(latest, nodes) })
}

// assign gives each shard the stream that has followed it, or a new one.
func (m *monitor) assign(ctx context.Context, shards []source.Shard) {
	free := m.streams
	m.streams = nil
	take := func(shard source.Shard, fits func(last source.Shard) bool) bool {
		i := slices.IndexFunc(free, func(s *stream) bool {
			last, _ := s.assignment()
			return fits(last)
		})
		if i >= 0 {
			free[i].assign(shard, false)
			m.streams, free = append(m.streams, free[i]), slices.Delete(free, i, i+1)
		}
		return i >= 0
	}
	shards = slices.DeleteFunc(shards, func(shard source.Shard) bool {
		return take(shard, func(last source.Shard) bool { return last.ID == shard.ID })
	})
	for _, shard := range shards {
		// A replica may have come and taken over between two looks, but then it has the same slots.
		isHeir := func(last source.Shard) bool {
			return slices.Contains(last.Replicas, shard.ID) || !shard.Slots.IsEmpty() && last.Slots == shard.Slots
		}
		if take(shard, isHeir) {
			m.notef("%s has become a primary of the source.", shard.Addr)
			continue
		}
		s := &stream{job: m.job, shard: shard}
		m.applier.do(ctx, func() { m.applier.streams[s] = &streamState{} })
		m.streams = append(m.streams, s)
		m.work.Go(func() error { return s.run(ctx) })
	}
	for _, s := range free {
		last, _ := s.assignment()
		s.assign(last, true)
	}
}

// measure runs on the applier's goroutine. nodes are those that gave the offsets.
func (m *monitor) measure(latest *checkpoint, nodes map[*stream]string) {
	a := m.applier
	m.status, m.lastWriteAt = a.counts, a.lastWriteAt
	m.status.Shards, m.status.StaleKeys, m.status.OtherKeys = len(a.streams), len(a.stale), m.strangers.len()
	for s, state := range a.streams {
		if offset, isKnown := latest.offsets[s]; isKnown && state.isWhole && state.node == nodes[s] {
			m.status.Following++
			m.status.LagBytes += max(offset-s.applied.Load(), 0)
		}
	}
	isWhole := m.status.Following == m.status.Shards && m.status.Shards > 0
	if !isWhole {
		m.pending = nil
	}
	if m.pending != nil && m.isPassed(m.pending) {
		m.completeAt, m.pending = m.pending.takenAt, nil
	}
	if m.pending == nil && isWhole {
		if m.pending = latest; m.isPassed(latest) {
			m.completeAt, m.pending = latest.takenAt, nil
		}
	}
	if m.status.LagMs = -1; !m.completeAt.IsZero() {
		a.passedAt = m.completeAt
		m.status.LagMs = time.Since(m.completeAt).Milliseconds()
		m.status.Safe = isWhole && m.completeAt.Sub(a.lastWriteAt) > quietTime && time.Since(m.completeAt) < quietTime
	}
}

func (m *monitor) isPassed(c *checkpoint) bool {
	for s, offset := range c.offsets {
		if s.applied.Load() < offset {
			return false
		}
	}
	if c.reachedAt.IsZero() {
		c.reachedAt = time.Now()
	}
	for _, s := range m.applier.stale {
		if !s.since.After(c.reachedAt) {
			return false
		}
	}
	return true
}

package command

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/internal/engine/hotkeys"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/slots"
)

const (
	// maxSamples bounds the searches for hot keys that run at once.
	maxSamples = 8
	// maxSampledKeys of one command are counted.
	maxSampledKeys = 64
	// A slot's counters are seldom in the cache. So once a node has counted maxExact cheap
	// commands within a second, it counts one in thinning of them, for as many.
	maxExact = 10_000
	thinning = 64
	// A command is cheap if it stays below both of these.
	cheapTime  = 20 * time.Microsecond
	cheapBytes = 4 << 10
)

// loadStats is what clients' commands have cost, by slot and, while somebody asks, by key.
type loadStats struct {
	// slots is nil outside cluster mode.
	slots *[slots.Count]slotCounters
	// samples is nil or a slice that is never changed. mu orders its replacement.
	samples atomic.Pointer[[]*hotkeys.Sample]
	mu      sync.Mutex
	// exact counts the cheap commands in the second that ends at secondEnd, by clockStart.
	exact, secondEnd atomic.Int64
}

// weight returns for how many commands a cheap one is to count.
func (l *loadStats) weight(now time.Duration) int64 {
	if int64(now) >= l.secondEnd.Load() {
		l.secondEnd.Store(int64(now + time.Second))
		l.exact.Store(0)
	}
	switch {
	case l.exact.Load() < maxExact:
		l.exact.Add(1)
		return 1
	case rand.Uint32N(thinning) == 0:
		return thinning
	}
	return 0
}

type slotCounters struct{ commands, bytesIn, bytesOut, nanos atomic.Int64 }

func (s *slotCounters) add(load *work.Load) {
	s.commands.Add(load.Commands)
	s.bytesIn.Add(load.BytesIn)
	s.bytesOut.Add(load.BytesOut)
	s.nanos.Add(int64(load.Time))
}

// CountSlotLoad makes room for the counters of each slot. It comes before the dispatcher serves.
func (d *Dispatcher) CountSlotLoad() { d.load.slots = new([slots.Count]slotCounters) }

// SlotLoad returns what a slot's commands have cost since it came to this node, or since ResetStats.
func (d *Dispatcher) SlotLoad(slot slots.Slot) work.Load {
	if d.load.slots == nil {
		return work.Load{}
	}
	s := &d.load.slots[slot]
	return work.Load{Commands: s.commands.Load(), BytesIn: s.bytesIn.Load(), BytesOut: s.bytesOut.Load(), Time: time.Duration(s.nanos.Load())}
}

// ResetSlotLoad zeroes the counters of some slots.
func (d *Dispatcher) ResetSlotLoad(set slots.Set) {
	if d.load.slots == nil {
		return
	}
	for slot := range set.All() {
		s := &d.load.slots[slot]
		for _, counter := range []*atomic.Int64{&s.commands, &s.bytesIn, &s.bytesOut, &s.nanos} {
			counter.Store(0)
		}
	}
}

// SampleKeys counts every command towards its keys in sample, until stop is called.
func (d *Dispatcher) SampleKeys(sample *hotkeys.Sample) (stop func(), err error) {
	l := &d.load
	l.mu.Lock()
	defer l.mu.Unlock()
	next := []*hotkeys.Sample{sample}
	if running := l.samples.Load(); running != nil {
		next = append(next, *running...)
	}
	if len(next) > maxSamples {
		return nil, errors.New("too many searches for hot keys are running")
	}
	l.samples.Store(&next)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if rest := slices.DeleteFunc(slices.Clone(*l.samples.Load()), func(s *hotkeys.Sample) bool { return s == sample }); len(rest) > 0 {
			l.samples.Store(&rest)
		} else {
			l.samples.Store(nil)
		}
	}, nil
}

// callStart is what recordLoad must know from before a call.
type callStart struct {
	at    time.Duration
	reply resp.Mark
	slot  slots.Slot
	// argBytes are the call's own, and queuedBytes those of the requests in its transaction.
	argBytes, queuedBytes int
}

// recordLoad follows a call on keys.
func (cl *Client) recordLoad(c *Call, start *callStart, end time.Duration) {
	stats := &cl.dispatcher.load
	samples := stats.samples.Load()
	bySlot := stats.slots != nil && c.Config().ClusterSlotStatsEnabled
	if !bySlot && samples == nil {
		return
	}
	took, replyBytes, weight := end-start.at, c.Out.BytesSince(start.reply), int64(1)
	if samples == nil && took < cheapTime && replyBytes+start.argBytes+start.queuedBytes < cheapBytes && !c.Out.HasDeferred() {
		if weight = stats.weight(end); weight == 0 {
			return
		}
	}
	requestBytes := start.queuedBytes + resp.CommandBytes(c.Args)
	load := work.Load{
		Commands: weight, Time: time.Duration(weight) * took,
		BytesIn: weight * int64(requestBytes), BytesOut: weight * int64(replyBytes),
	}
	if samples != nil {
		cl.sampleKeys(*samples, load)
	}
	if !bySlot {
		return
	}
	counters := &stats.slots[start.slot]
	counters.add(&load)
	if c.Out.HasDeferred() {
		c.Out.Meter(start.reply, func(bytes int64, took time.Duration) { counters.add(&work.Load{BytesOut: bytes, Time: took}) })
	}
}

// sampleKeys counts a command for each of its keys, and shares its cost among them.
func (cl *Client) sampleKeys(samples []*hotkeys.Sample, load work.Load) {
	keys := cl.plan.Keys
	shares := int64(len(keys))
	load.BytesIn /= shares
	load.BytesOut /= shares
	load.Time /= time.Duration(shares)
	for _, sample := range samples {
		for _, key := range keys[:min(len(keys), maxSampledKeys)] {
			sample.Add(cl.tx.DB(), key, load)
		}
	}
}

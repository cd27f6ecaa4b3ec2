package streamcmd

import (
	"iter"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// stepsPerRecord is about how many list elements could be written in the time that
// describing one group or consumer takes.
const stepsPerRecord = 16

func showPending(c *command.Call) {
	if len(c.Args) > 3 {
		listPending(c)
	} else if v, g, ok := readGroup(c); ok {
		command.StreamQuery(c, &v, stepsPerRecord*v.Stream().ConsumerCount(g), g, writePendingSummary)
	}
}

func writePendingSummary(g value.Group, w *resp.Writer, v value.Value) error {
	stream := v.Stream()
	pending := stream.AllPending(g)
	w.Array(4)
	w.Int(int64(pending.Len()))
	if pending.Len() == 0 {
		w.Null()
		w.Null()
		w.NullArray()
		return nil
	}
	writeID(w, pending.At(0).ID)
	writeID(w, pending.At(pending.Len()-1).ID)
	// Counting a consumer's entries takes two searches, so the first counts are kept. Keeping
	// all would take memory for each consumer, for as long as the client takes to read.
	var counts [64]int
	var pacer pace.Pacer
	owners, i := 0, 0
	for consumer := range stream.Consumers(g) {
		entries := stream.AllOwned(consumer).Len()
		if i < len(counts) {
			counts[i] = entries
		}
		owners, i = owners+min(entries, 1), i+1
		pacer.Step()
	}
	w.Array(owners)
	i = 0
	for consumer := range stream.Consumers(g) {
		var entries int
		if i < len(counts) {
			entries = counts[i]
		} else {
			entries = stream.AllOwned(consumer).Len()
		}
		i++
		if pacer.Step(); entries == 0 {
			continue
		}
		w.Array(2)
		w.Bulk(consumer.Name)
		w.BulkInt(int64(entries))
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

// writeEach writes an array of n items.
func writeEach[T any](w *resp.Writer, n int, items iter.Seq[T], write func(T) error) error {
	w.Array(n)
	for item := range items {
		if err := write(item); err != nil {
			return err
		}
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

// pendingQuery is the long form of XPENDING.
type pendingQuery struct {
	first, last          value.StreamID
	count, minIdleMillis int64
	nowMillis            int64
	group                value.Group
	// ofConsumer narrows the group's entries to those of consumer.
	ofConsumer bool
	consumer   value.Consumer
}

// parse returns the position that a consumer's name would have.
func (q *pendingQuery) parse(c *command.Call) (consumerAt int, ok bool) {
	const fewestArguments, mostArguments = 6, 9
	firstAt := 3
	ok = len(c.Args) >= fewestArguments && len(c.Args) <= mostArguments
	if ok && c.Is(3, "idle") {
		if q.minIdleMillis, ok = c.Int(4); !ok {
			return 0, false
		}
		firstAt, ok = 5, len(c.Args) >= fewestArguments+2
	}
	if !ok {
		c.Out.Error(command.ErrSyntax)
	} else if q.count, ok = c.Int(firstAt + 2); ok {
		q.first, q.last, ok = parseInterval(c, firstAt, firstAt+1)
	}
	return firstAt + 3, ok
}

func listPending(c *command.Call) {
	q := pendingQuery{nowMillis: c.Tx.NowMillis()}
	consumerAt, ok := q.parse(c)
	if !ok {
		return
	}
	v, g, ok := readGroup(c)
	if !ok {
		return
	}
	if q.group = g; consumerAt < len(c.Args) {
		q.consumer, q.ofConsumer = v.Stream().Consumer(g, c.Args[consumerAt])
		if !q.ofConsumer {
			q.count = 0
		}
	}
	if q.count <= 0 {
		c.Out.Array(0)
		return
	}
	command.StreamQuery(c, &v, q.candidates(v.Stream()).Len(), q, pendingQuery.write)
}

func (q *pendingQuery) candidates(stream *value.Stream) (list value.PendingList) {
	if q.ofConsumer {
		list = stream.ConsumerPending(q.consumer, q.first, q.last)
	} else {
		list = stream.GroupPending(q.group, q.first, q.last)
	}
	if q.minIdleMillis > 0 {
		return list
	}
	return list.First(int(q.count))
}

func (q *pendingQuery) idleMillis(p value.Pending) int64 { return max(0, q.nowMillis-p.At) }

// eachMatch visits the first candidates that are idle enough, up to limit, and counts them.
func (q *pendingQuery) eachMatch(candidates value.PendingList, limit int64, visit func(value.Pending) bool) (visited int64) {
	var pacer pace.Pacer
	for p := range candidates.All() {
		pacer.Step()
		if q.idleMillis(p) < q.minIdleMillis {
			continue
		}
		visited++
		if !visit(p) || visited == limit {
			break
		}
	}
	return visited
}

func (q pendingQuery) write(w *resp.Writer, v value.Value) (err error) {
	candidates := q.candidates(v.Stream())
	matches := int64(candidates.Len())
	if q.minIdleMillis > 0 {
		matches = q.eachMatch(candidates, q.count, func(value.Pending) bool { return true })
	}
	w.Array(int(matches))
	if matches == 0 {
		return nil
	}
	q.eachMatch(candidates, matches, func(p value.Pending) bool {
		w.Array(4)
		writeID(w, p.ID)
		w.Bulk(p.Owner)
		w.Int(q.idleMillis(p))
		w.Int(p.Count)
		err = w.Spill()
		return err == nil
	})
	return err
}

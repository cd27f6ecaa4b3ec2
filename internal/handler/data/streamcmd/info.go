package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// report writes the maps of XINFO.
type report struct {
	*resp.Writer
	stream *value.Stream
	// limit is the longest list of entries or pending entries in a full report.
	limit int
}

func (r report) number(name string, n int64) {
	r.BulkString(name)
	r.Int(n)
}

func (r report) numberOrNull(name string, n int64, known bool) {
	if r.BulkString(name); known {
		r.Int(n)
	} else {
		r.Null()
	}
}

func (r report) id(name string, id value.StreamID) {
	r.BulkString(name)
	writeID(r.Writer, id)
}

// open starts a map of so many fields, the first of which is a name.
func (r report) open(fields int, name []byte) {
	r.Map(fields)
	r.BulkString("name")
	r.Bulk(name)
}

// position takes the stream apart from the report, whose fields all escape to the heap with its Writer.
func (r report) position(stream *value.Stream, g value.Group) {
	counter := newReadCounter(stream)
	lag, known := counter.lag(&g)
	r.id("last-delivered-id", g.LastID)
	r.numberOrNull("entries-read", g.EntriesRead, g.EntriesRead != value.UnknownEntriesRead)
	r.numberOrNull("lag", lag, known)
}

func describeGroups(c *command.Call) {
	if v, ok := subcommandStream(c, command.ErrNoSuchKey); ok {
		c.Stream(&v, stepsPerRecord*v.Stream().GroupCount(), writeGroups)
	}
}

func writeGroups(w *resp.Writer, v value.Value) error {
	r, stream := report{Writer: w}, v.Stream()
	w.Array(stream.GroupCount())
	for g := range stream.Groups() {
		r.open(6, g.Name)
		r.number("consumers", int64(stream.ConsumerCount(g)))
		r.number("pending", int64(stream.AllPending(g).Len()))
		r.position(stream, g)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

// consumersQuery is XINFO CONSUMERS.
type consumersQuery struct {
	group     value.Group
	consumers int
	nowMillis int64
}

func describeConsumers(c *command.Call) {
	if v, g, ok := subcommandGroup(c, command.ErrNoSuchKey); ok {
		q := consumersQuery{g, v.Stream().ConsumerCount(g), c.Tx.NowMillis()}
		command.StreamQuery(c, &v, stepsPerRecord*q.consumers, q, consumersQuery.write)
	}
}

func (q consumersQuery) write(w *resp.Writer, v value.Value) error {
	r, stream := report{Writer: w}, v.Stream()
	w.Array(q.consumers)
	for consumer := range stream.Consumers(q.group) {
		inactive := consumer.ActiveAt
		if inactive >= 0 {
			inactive = max(0, q.nowMillis-consumer.ActiveAt)
		}
		r.open(4, consumer.Name)
		r.number("pending", int64(stream.AllOwned(consumer).Len()))
		r.number("idle", max(0, q.nowMillis-consumer.SeenAt))
		r.number("inactive", inactive)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

func describeStream(c *command.Call) {
	const defaultLimit = 10
	v, ok := subcommandStream(c, command.ErrNoSuchKey)
	limit := int64(defaultLimit)
	switch {
	case !ok:
		return
	case len(c.Args) == 3:
		_ = report{Writer: c.Out, stream: v.Stream()}.summary() // only a deferred reply can fail
		return
	case len(c.Args) == 6 && c.Is(3, "full") && c.Is(4, "count"):
		if limit, ok = c.Int(5); !ok {
			return
		}
	case len(c.Args) != 4 || !c.Is(3, "full"):
		c.SubcommandSyntaxError()
		return
	}
	if limit < 0 {
		limit = defaultLimit
	} else if limit == 0 {
		limit = math.MaxInt64
	}
	c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error { return report{w, v.Stream(), int(limit)}.full() })
}

// header gives the number of pages where Redis describes its radix tree.
func (r report) header(fields int) {
	history := r.stream.History()
	r.Map(fields)
	r.number("length", int64(r.stream.Len()))
	r.number("radix-tree-keys", int64(r.stream.Pages()))
	r.number("radix-tree-nodes", int64(r.stream.Pages()+1))
	r.id("last-generated-id", history.LastID)
	r.id("max-deleted-entry-id", history.MaxDeletedID)
	r.number("entries-added", history.EntriesAdded)
	r.id("recorded-first-entry-id", r.stream.FirstID())
}

func (r report) summary() error {
	r.header(10)
	r.number("groups", int64(r.stream.GroupCount()))
	if err := r.entry("first-entry", 0); err != nil {
		return err
	}
	return r.entry("last-entry", r.stream.Len()-1)
}

func (r report) entry(name string, position int) error {
	if r.BulkString(name); r.stream.Len() == 0 {
		r.Null()
		return nil
	}
	return writeEntry(r.Writer, r.stream.At(position))
}

func (r report) full() error {
	r.header(9)
	r.BulkString("entries")
	if err := writeEntries(r.Writer, value.Value(*r.stream), command.Span{To: min(r.stream.Len(), r.limit)}); err != nil {
		return err
	}
	r.BulkString("groups")
	return writeEach(r.Writer, r.stream.GroupCount(), r.stream.Groups(), r.fullGroup)
}

func (r report) fullGroup(g value.Group) error {
	r.open(7, g.Name)
	r.position(r.stream, g)
	if err := r.pending(r.stream.AllPending(g), true); err != nil {
		return err
	}
	r.BulkString("consumers")
	return writeEach(r.Writer, r.stream.ConsumerCount(g), r.stream.Consumers(g), func(consumer value.Consumer) error {
		r.open(5, consumer.Name)
		r.number("seen-time", consumer.SeenAt)
		r.number("active-time", consumer.ActiveAt)
		return r.pending(r.stream.AllOwned(consumer), false)
	})
}

func (r report) pending(list value.PendingList, withOwners bool) error {
	r.number("pel-count", int64(list.Len()))
	r.BulkString("pending")
	list = list.First(r.limit)
	return writeEach(r.Writer, list.Len(), list.All(), func(p value.Pending) error {
		if withOwners {
			r.Array(4)
			writeID(r.Writer, p.ID)
			r.Bulk(p.Owner)
		} else {
			r.Array(3)
			writeID(r.Writer, p.ID)
		}
		r.Int(p.At)
		r.Int(p.Count)
		return nil
	})
}

package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

func length(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindStream); ok {
		c.Out.Int(int64(v.Len()))
	}
}

func rangeForwards(c *command.Call)  { replyRange(c, 2, 3) }
func rangeBackwards(c *command.Call) { replyRange(c, 3, 2) }

func replyRange(c *command.Call, firstAt, lastAt int) {
	first, last, ok := parseInterval(c, firstAt, lastAt)
	count := int64(math.MaxInt64)
	for i := 4; i < len(c.Args) && ok; i += 2 {
		if ok = c.Is(i, "count") && i+1 < len(c.Args); ok {
			count, ok = c.Int(i + 1)
		} else {
			c.Out.Error(command.ErrSyntax)
		}
	}
	if !ok {
		return
	}
	switch v, ok := c.Read(c.Args[1], value.KindStream); {
	case !ok:
	case !v.Exists():
		c.Out.Array(0)
	case count <= 0:
		c.Out.NullArray()
	default:
		from, _ := v.Stream().Find(first)
		span := command.Span{From: from, To: max(from, v.Stream().CountThrough(last)), Reverse: firstAt > lastAt}
		c.StreamSpan(&v, span.First(count), writeEntries)
	}
}

func writeEntries(w *resp.Writer, v value.Value, span command.Span) error {
	w.Array(span.Len())
	for entry := range v.Stream().Range(span.From, span.To, span.Reverse) {
		if err := writeEntry(w, entry); err != nil {
			return err
		}
	}
	return nil
}

func writeEntry(w *resp.Writer, entry value.StreamEntry) error {
	w.Array(2)
	return writeIDAndFields(w, entry)
}

func writeIDAndFields(w *resp.Writer, entry value.StreamEntry) error {
	writeID(w, entry.ID)
	w.Array(2 * entry.Len())
	for field, data := range entry.All() {
		w.Bulk(field)
		w.Bulk(data)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

// replyEntries replies with the entries that have the given ids. One that has been
// deleted has null for its fields.
func replyEntries(c *command.Call, v *value.Value, ids []value.StreamID) {
	write := func(w *resp.Writer, v value.Value) (err error) {
		w.Array(len(ids))
		for i := 0; i < len(ids) && err == nil; i++ {
			if position, found := v.Stream().Find(ids[i]); found {
				err = writeEntry(w, v.Stream().At(position))
				continue
			}
			w.Array(2)
			writeID(w, ids[i])
			w.NullArray()
			err = w.Spill()
		}
		return err
	}
	if areFewAndSmall(v, ids) {
		_ = write(c.Out, *v) // only a deferred reply can fail
	} else {
		c.StreamOwned(v.Clone(), write)
	}
}

// areFewAndSmall measures the entries, which may be far above the stream's average.
func areFewAndSmall(v *value.Value, ids []value.StreamID) bool {
	sizeBytes := 0
	for i := 0; i < len(ids) && command.IsSmallReply(len(ids), sizeBytes); i++ {
		if position, found := v.Stream().Find(ids[i]); found {
			sizeBytes += v.Stream().At(position).SizeBytes()
		}
	}
	return command.IsSmallReply(len(ids), sizeBytes)
}

func replyIDs(c *command.Call, ids []value.StreamID) {
	c.Out.Array(len(ids))
	for _, id := range ids {
		writeID(c.Out, id)
		c.Pacer.Step()
	}
}

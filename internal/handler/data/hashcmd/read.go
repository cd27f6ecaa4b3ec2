package hashcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// reading makes a handler of one that is given the hash at the first key, which
// may be missing.
func reading(reply func(c *command.Call, v value.Value)) func(*command.Call) {
	return func(c *command.Call) { withHash(c, reply) }
}

func withHash(c *command.Call, reply func(c *command.Call, v value.Value)) {
	if v, ok := c.Read(c.Args[1], value.KindHash); ok {
		reply(c, v)
	}
}

func writeData(w *resp.Writer, h *value.Hash, field []byte) {
	if data, found := h.Get(field); found {
		w.Bulk(data)
	} else {
		w.Null()
	}
}

func hget(c *command.Call, v value.Value) { writeData(c.Out, v.Hash(), c.Args[2]) }

func hmget(c *command.Call, v value.Value) { replyFields(c, &v, c.Args[2:]) }

func replyFields(c *command.Call, v *value.Value, fields [][]byte) {
	start := c.Out.Len()
	c.Out.Array(len(fields))
	for ; len(fields) > 0 && c.Out.Len()-start < command.DirectBytes; fields = fields[1:] {
		writeData(c.Out, v.Hash(), fields[0])
		c.Pacer.Step()
	}
	if len(fields) == 0 {
		return
	}
	rest := command.CloneArgs(fields)
	c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) (err error) {
		for i := 0; i < len(rest) && err == nil; i++ {
			writeData(w, v.Hash(), rest[i])
			err = w.Spill()
		}
		return err
	})
}

func hexists(c *command.Call, v value.Value) {
	_, found := v.Hash().Get(c.Args[2])
	c.Flag(found)
}

func hlen(c *command.Call, v value.Value) { c.Out.Int(int64(v.Len())) }

func hstrlen(c *command.Call, v value.Value) {
	data, _ := v.Hash().Get(c.Args[2])
	c.Out.Int(int64(len(data)))
}

func hgetall(c *command.Call, v value.Value) {
	c.Out.Map(v.Len())
	c.Stream(&v, v.Len(), func(w *resp.Writer, v value.Value) error { return writeAll(w, &v, true, true) })
}

func hkeys(c *command.Call, v value.Value) {
	c.Out.Array(v.Len())
	c.Stream(&v, v.Len(), func(w *resp.Writer, v value.Value) error { return writeAll(w, &v, true, false) })
}

func hvals(c *command.Call, v value.Value) {
	c.Out.Array(v.Len())
	c.Stream(&v, v.Len(), func(w *resp.Writer, v value.Value) error { return writeAll(w, &v, false, true) })
}

func writeAll(w *resp.Writer, v *value.Value, withFields, withData bool) error {
	for field, data := range v.Hash().All() {
		if withFields {
			w.Bulk(field)
		}
		if withData {
			w.Bulk(data)
		}
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

func hscan(c *command.Call) {
	cursor, ok := c.ScanCursor(2)
	if !ok {
		return
	}
	withHash(c, func(c *command.Call, v value.Value) {
		if !v.Exists() {
			command.ScanHeader(c.Out, 0, 0)
		} else if scan, ok := c.ScanOptions(3, cursor, value.KindHash); ok {
			c.ReplyScan(&v, scan, !scan.NoValues, scanFields)
		}
	})
}

func scanFields(v *value.Value, cursor uint64, count int, visit func(field, data []byte)) uint64 {
	return v.Hash().Scan(cursor, count, visit)
}

func hrandfield(c *command.Call) {
	if len(c.Args) == 2 {
		withHash(c, replyRandomField)
	} else if sample, ok := c.SampleCount("withvalues"); ok {
		withHash(c, func(c *command.Call, v value.Value) {
			c.Stream(&v, sample.Size(v.Len()), func(w *resp.Writer, v value.Value) error { return writeSample(w, &v, sample) })
		})
	}
}

func replyRandomField(c *command.Call, v value.Value) {
	if v.Len() == 0 {
		c.Out.Null()
		return
	}
	field, _ := v.Hash().Random()
	c.Out.Bulk(field)
}

func writeSample(w *resp.Writer, v *value.Value, sample command.Sample) error {
	size := sample.Size(v.Len())
	nested := sample.WithData && w.Proto() == 3
	if sample.WithData && !nested {
		w.Array(2 * size)
	} else {
		w.Array(size)
	}
	for field, data := range v.Hash().Sample(size, sample.Repeats) {
		if nested {
			w.Array(2)
		}
		if w.Bulk(field); sample.WithData {
			w.Bulk(data)
		}
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

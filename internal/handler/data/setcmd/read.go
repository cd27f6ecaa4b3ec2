package setcmd

import (
	"iter"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

func scard(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindSet); ok {
		c.Out.Int(int64(v.Len()))
	}
}

func sismember(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindSet); ok {
		c.Flag(v.Set().Has(c.Args[2]))
	}
}

func smismember(c *command.Call) {
	v, ok := c.Read(c.Args[1], value.KindSet)
	if !ok {
		return
	}
	c.Out.Array(len(c.Args) - 2)
	for _, member := range c.Args[2:] {
		c.Flag(v.Set().Has(member))
		c.Pacer.Step()
	}
}

func smembers(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindSet); ok {
		c.Stream(&v, v.Len(), writeSet)
	}
}

func writeSet(w *resp.Writer, v value.Value) error {
	w.Set(v.Len())
	// writeMembers would put the loop's state on the heap.
	for member := range v.Set().All() {
		w.Bulk(member)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

func writeMembers(w *resp.Writer, members iter.Seq[[]byte]) error {
	for member := range members {
		w.Bulk(member)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

func srandmember(c *command.Call) {
	if len(c.Args) > 2 {
		replySample(c)
	} else if v, ok := c.Read(c.Args[1], value.KindSet); v.Exists() && ok {
		c.Out.Bulk(v.Set().Random())
	} else if ok {
		c.Out.Null()
	}
}

func replySample(c *command.Call) {
	sample, ok := c.SampleCount("")
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindSet)
	if !ok {
		return
	}
	size := sample.Size(v.Len())
	c.Out.Array(size)
	c.Stream(&v, size, func(w *resp.Writer, v value.Value) error {
		return writeMembers(w, v.Set().Sample(size, sample.Repeats))
	})
}

func sscan(c *command.Call) {
	cursor, ok := c.ScanCursor(2)
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindSet)
	if !ok {
		return
	}
	if !v.Exists() {
		command.ScanHeader(c.Out, 0, 0)
	} else if scan, ok := c.ScanOptions(3, cursor, value.KindSet); ok {
		c.ReplyScan(&v, scan, false, scanMembers)
	}
}

func scanMembers(v *value.Value, cursor uint64, count int, visit func(member, _ []byte)) uint64 {
	return v.Set().Scan(cursor, count, func(member []byte) { visit(member, nil) })
}

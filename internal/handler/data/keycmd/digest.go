package keycmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/digest"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func digestCommands() []command.Spec {
	const debug = command.Admin | command.NoScript | command.Loading | command.Stale
	return []command.Spec{
		{Name: "debug", Arity: -2, Flags: debug, Summary: "Groups the DEBUG subcommands."},
		{Name: "debug|digest", Arity: 2, Flags: debug | command.ReadsKeyspace, Run: digestAll, Summary: "Returns a checksum of all data, equal to Redis's for the same data."},
		{Name: "debug|populate", Arity: -3, Flags: command.Admin | command.NoScript | command.NoMulti, Run: command.Connected(populate), Summary: "Makes string keys for a test: as many as asked, with an optional prefix and size."},
		{Name: "debug|digest-value", Arity: -2, Flags: debug, Run: command.Connected(digestValues), Summary: "Returns a checksum of each key's value."},
	}
}

func digestAll(c *command.Call) {
	view, ok := freeze(c)
	if !ok {
		return
	}
	now := c.Tx.NowMillis()
	c.Out.Defer(func(w *resp.Writer) error {
		var dataset digest.Dataset
		for i := range view.Databases {
			dataset.Add(view.Databases[i].Number, visibleEntries(&view.Databases[i], now))
		}
		w.Simple(dataset.Sum().String())
		return nil
	}, view.Close)
}

// digestValues takes hold of its keys by itself, because as in Redis they are not
// routed: the answer is about this node, whoever owns the slots.
func digestValues(c *command.Call) {
	keys := c.Args[2:]
	if err := c.Tx.Begin(c.Context(), &keyspace.Scope{Keys: keys, Long: true}); err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	defer c.Tx.End()
	values, expires := make([]value.Value, len(keys)), make([]bool, len(keys))
	for i, key := range keys {
		entry := c.Tx.Peek(key)
		values[i], expires[i] = entry.Value, entry.ExpiresAt != keyspace.NoExpiry
		c.Pacer.Step()
	}
	c.Out.Array(len(keys))
	c.StreamAll(values, func(w *resp.Writer, values []value.Value) (err error) {
		for i := 0; i < len(values) && err == nil; i++ {
			w.Simple(digest.Value(&values[i], expires[i]).String())
			err = w.Spill()
		}
		return err
	})
}

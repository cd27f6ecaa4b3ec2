package streamcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func remove(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindStream)
	if !ok || v.Exists() && !checkIDs(c, 2) {
		return
	}
	stream, before := v.Stream(), v.Len()
	for _, text := range c.Args[2:] {
		id, _ := parseID(text, 0)
		if position, found := stream.Find(id); found {
			c.Tx.Discard(stream.Cut(position, position+1))
			if history := stream.History(); history.MaxDeletedID.Before(id) {
				history.MaxDeletedID = id
				stream.SetHistory(history)
			}
		}
		c.Pacer.Step()
	}
	if v.Len() < before {
		c.Changed(c.Args[1], keyspace.ClassStream, "xdel")
	}
	c.Out.Int(int64(before - v.Len()))
}

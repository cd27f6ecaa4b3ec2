package migratecmd

import (
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/hotkeys"
)

const maxSampleTime = time.Minute

// SLUICE HOTKEYS milliseconds [LIMIT n]
func (f *Family) hotKeys(c *command.Call) {
	millis, ok := c.IntIn(2, 1, maxSampleTime.Milliseconds(), "")
	if !ok {
		return
	}
	limit := int64(defaultKeyLimit)
	if len(c.Args) == 5 && c.Is(3, "limit") {
		if limit, ok = c.IntIn(4, 1, maxKeyLimit, ""); !ok {
			return
		}
	} else if len(c.Args) != 3 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	var sample hotkeys.Sample
	stop, err := f.dispatcher.SampleKeys(&sample)
	if err != nil {
		c.ReplyOutcome(err)
		return
	}
	tick.Sleep(c.Context(), time.Duration(millis)*time.Millisecond)
	stop()
	keys, commands := sample.Hottest(int(limit))
	c.Out.Map(2)
	c.Out.IntField("commands", commands)
	c.Out.BulkString("keys")
	c.Out.Array(len(keys))
	for _, key := range keys {
		c.Out.Map(3 + loadFields)
		c.Out.TextField("key", key.Name)
		c.Out.IntField("db", int64(key.DB))
		c.Out.IntField("slot", int64(key.Slot))
		writeLoad(c, key.Load)
	}
}

// loadFields is how many fields writeLoad writes.
const loadFields = 4

func writeLoad(c *command.Call, load work.Load) {
	c.Out.IntField("cpu-usec", load.Time.Microseconds())
	c.Out.IntField("network-bytes-in", load.BytesIn)
	c.Out.IntField("network-bytes-out", load.BytesOut)
	c.Out.IntField("commands", load.Commands)
}

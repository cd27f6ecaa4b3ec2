package keycmd

import (
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/engine/command"
)

// populate runs DEBUG POPULATE count [prefix] [size], with Redis's names and values. In a
// cluster it leaves out the keys of other shards, so the same command on every primary
// makes all of them.
func populate(c *command.Call) {
	if c.TooManyArgs(5) {
		return
	}
	count, ok := countArgument(c, 2)
	prefix, size := []byte("key"), int64(0)
	if len(c.Args) > 3 {
		prefix = c.Args[3]
	}
	if len(c.Args) > 4 && ok {
		size, ok = countArgument(c, 4)
	}
	if !ok {
		return
	}
	if size > c.Config().ProtoMaxBulkLen {
		c.Out.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return
	}
	series := c.StartSeries()
	var key, text []byte
	padded := make([]byte, size)
	for i := range count {
		key = strconv.AppendInt(append(append(key[:0], prefix...), ':'), i, 10)
		text = strconv.AppendInt(append(text[:0], "value:"...), i, 10)
		contents := text
		if size > 0 {
			copy(padded, text) // no number is shorter than the one before
			contents = padded
		}
		if refusal := series.Run([]byte("SETNX"), key, contents); refusal != "" && !strings.HasPrefix(refusal, "MOVED ") {
			c.Out.Error(refusal)
			return
		}
	}
	c.Out.OK()
}

func countArgument(c *command.Call, index int) (int64, bool) {
	n, err := strconv.ParseInt(string(c.Args[index]), 10, 64)
	if err != nil || n < 0 {
		c.Out.Error("ERR value is out of range, must be positive")
	}
	return n, err == nil && n >= 0
}

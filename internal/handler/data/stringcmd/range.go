package stringcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func strlen(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindString); ok {
		c.Out.Int(int64(v.Len()))
	}
}

func getRange(c *command.Call) {
	first, ok := c.Int(2)
	if !ok {
		return
	}
	last, ok := c.Int(3)
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindString)
	if !ok {
		return
	}
	start, end := command.TextSpan(first, last, int64(v.Len()))
	if first < 0 && last < first {
		start, end = 0, 0
	}
	c.ReplyTextRange(&v, int(start), int(end))
}

// fits reports whether a string may have length bytes at offset, and replies if not.
func fits(c *command.Call, offset int64, length int) bool {
	if offset > c.MaxTextBytes()-int64(length) {
		c.Out.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return false
	}
	return true
}

func appendText(c *command.Call) {
	key, tail := c.Args[1], c.Args[2]
	v, ok := c.Read(key, value.KindString)
	if !ok || !fits(c, int64(v.Len()), len(tail)) {
		return
	}
	writeAt(c, key, tail, v.Len(), "append")
}

func writeAt(c *command.Call, key, patch []byte, offset int, event string) {
	text := c.EditText(key, offset+len(patch))
	text.WriteAt(patch, offset)
	c.Changed(key, keyspace.ClassString, event)
	c.Out.Int(int64(text.Len()))
	if c.Tx.LogTextChange(key, offset, offset+len(patch)) {
		c.SkipLog()
	}
}

func setRange(c *command.Call) {
	key, patch := c.Args[1], c.Args[3]
	offset, ok := c.Int(2)
	if !ok {
		return
	}
	if offset < 0 {
		c.Out.Error("ERR offset is out of range")
		return
	}
	v, ok := c.Read(key, value.KindString)
	switch {
	case !ok:
	case len(patch) == 0:
		c.Out.Int(int64(v.Len()))
	case fits(c, offset, len(patch)):
		writeAt(c, key, patch, int(offset), "setrange")
	}
}

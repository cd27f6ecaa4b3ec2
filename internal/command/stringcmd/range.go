package stringcmd

import (
	"github.com/sluice/sluice/internal/command"
	"github.com/sluice/sluice/internal/keyspace"
	"github.com/sluice/sluice/internal/value"
)

// gapBytesPerStep is how much padding takes about as long to add as visiting an
// element. Padding is only an empty cell for each page.
const gapBytesPerStep = value.MaxShortBytes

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
	start, end := span(first, last, int64(v.Len()))
	if first < 0 && last < first {
		start, end = 0, 0
	}
	c.ReplyTextRange(&v, int(start), int(end))
}

// span turns inclusive positions, negative from the end, into a half-open range
// within length. As in Redis, a last position before the start counts as 0.
func span(first, last, length int64) (start, end int64) {
	if first < 0 {
		first = max(0, first+length)
	}
	if last < 0 {
		last = max(0, last+length)
	}
	if last = min(last, length-1); first > last {
		return 0, 0
	}
	return first, last + 1
}

// fits reports whether a string may have length bytes at offset, and replies if not.
func fits(c *command.Call, offset int64, length int) bool {
	if !c.Tx.Replays && offset > c.Config().ProtoMaxBulkLen-int64(length) {
		c.Out.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return false
	}
	return true
}

// editUpTo opens a string, or starts one, for writes that end at end. Its kind
// must have been checked.
func editUpTo(c *command.Call, key []byte, end int) *value.Text {
	v, _ := c.EditOrCreate(key, value.KindString)
	c.Work((end - v.Len()) / gapBytesPerStep)
	return v.Text()
}

func appendText(c *command.Call) {
	key, tail := c.Args[1], c.Args[2]
	v, ok := c.Read(key, value.KindString)
	if !ok || !fits(c, int64(v.Len()), len(tail)) {
		return
	}
	text := editUpTo(c, key, v.Len()+len(tail))
	text.Append(tail)
	c.Changed(key, keyspace.ClassString, "append")
	c.Out.Int(int64(text.Len()))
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
		text := editUpTo(c, key, int(offset)+len(patch))
		text.WriteAt(patch, int(offset))
		c.Changed(key, keyspace.ClassString, "setrange")
		c.Out.Int(int64(text.Len()))
	}
}

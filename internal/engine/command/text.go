package command

import (
	"slices"

	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// maxReplayedTextBytes keeps a damaged log from asking for a string of any length.
const maxReplayedTextBytes = 64 << 30

// MaxTextBytes returns the length to which a command may grow a string. A replay
// follows a node whose limit may have been higher.
func (c *Call) MaxTextBytes() int64 {
	if c.Tx.Replays {
		return max(maxReplayedTextBytes, c.Config().ProtoMaxBulkLen)
	}
	return c.Config().ProtoMaxBulkLen
}

// EditText opens a string, or starts one, for writes that end at end. The key's
// kind must have been checked.
func (c *Call) EditText(key []byte, end int) *value.Text {
	v, _ := c.EditOrCreate(key, value.KindString)
	// Padding costs only an empty cell for each page.
	c.Work((end - v.Len()) / value.MaxShortBytes)
	return v.Text()
}

// TextSpan turns inclusive positions, negative from the end, into a half-open range
// within length. Unlike in a list, a last position before the start counts as 0.
func TextSpan(first, last, length int64) (start, end int64) {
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

// takeStepBytes of an argument are copied before their memory is given up.
const takeStepBytes = 4 << 20

// TakeText returns a string value with the bytes of a big argument, and frees that on the
// way, so that the two are never in memory together. Only its first bytes stay readable.
func (c *Call) TakeText(arg []byte) value.Value {
	if c.Parent != nil || c.Client.Replays() || len(arg) <= takeStepBytes {
		return c.Store().NewText(arg)
	}
	v := c.Store().NewText(arg[:takeStepBytes])
	for part := range slices.Chunk(arg[takeStepBytes:], takeStepBytes) {
		v.Text().Append(part)
		c.Client.Conn.DiscardInput(part)
	}
	return v
}

// LogText logs, in place of this command, that key is about to get the string v, with no
// expiry. It is for a command that older replicas could not run.
func (c *Call) LogText(key []byte, v *value.Value) {
	c.Tx.Peek(key) // may log its expiry, which must come first
	switch c.SkipLog(); {
	case !c.Tx.Logging():
	case c.Tx.IsBigEffect(v.Len()):
		c.Tx.LogValue(key, v, keyspace.NoExpiry)
	default:
		c.Work(CopySteps(0, v.Len()))
		c.Effect("SET", 2).Bytes(key).Bytes(v.Text().Bytes())
	}
}

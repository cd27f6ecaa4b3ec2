package command

import (
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// argFramingBytes is at least what the protocol adds to an argument.
const argFramingBytes = 32

// recordSizes tells COMMANDLOG of a large request or reply.
func (cl *Client) recordSizes(c *Call, start *callStart) {
	d, settings := cl.dispatcher, c.Config()
	if d.OnLargeRequest == nil || cl.Replays() {
		return
	}
	// The bound spares most calls the exact sum.
	if limit := settings.LargeRequestBytes; limit >= 0 && int64(start.argBytes+argFramingBytes*len(c.Args)) > limit {
		if size := int64(resp.CommandBytes(c.Args)); size > limit {
			d.OnLargeRequest(c)(size)
		}
	}
	switch size, limit := int64(c.Out.BytesSince(start.reply)), settings.LargeReplyBytes; {
	case limit < 0:
	case c.Out.HasDeferred():
		recordOnceProduced(c.Out, start.reply, size, limit, d.OnLargeReply(c))
	case size > limit:
		d.OnLargeReply(c)(size)
	}
}

func recordOnceProduced(out *resp.Writer, reply resp.Mark, size, limit int64, record func(int64)) {
	out.Meter(reply, func(bytes int64, _ time.Duration) { size += bytes })
	out.Defer(func(*resp.Writer) error {
		if size > limit {
			record(size)
		}
		return nil
	}, nil)
}

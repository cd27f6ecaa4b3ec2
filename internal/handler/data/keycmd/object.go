package keycmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// maxEmbeddedBytes is the longest string that Redis calls embstr.
const maxEmbeddedBytes = 44

const policyNote = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

// objectReply answers a subcommand of OBJECT about a key that exists.
type objectReply func(c *command.Call, entry keyspace.Entry)

func (reply objectReply) run(c *command.Call) {
	if entry := inspect(c, c.Args[2]); entry.Exists() {
		reply(c, entry)
	} else {
		c.Out.Null()
	}
}

func replyReferences(c *command.Call, _ keyspace.Entry) { c.Out.Int(1) }

func replyFrequency(c *command.Call, entry keyspace.Entry) {
	if access := c.Keyspace().AccessOf(&entry); access.HasFrequency {
		c.Out.Int(int64(access.Frequency))
	} else {
		c.Out.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + policyNote)
	}
}

func replyIdleTime(c *command.Call, entry keyspace.Entry) {
	if access := c.Keyspace().AccessOf(&entry); access.HasFrequency {
		c.Out.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + policyNote)
	} else {
		c.Out.Int(access.IdleSeconds)
	}
}

func replyEncoding(c *command.Call, entry keyspace.Entry) { c.Out.BulkString(Encoding(&entry.Value)) }

// Encoding returns the name of the Redis encoding that is nearest to v's form.
func Encoding(v *value.Value) string {
	switch kind := v.Kind(); {
	case kind == value.KindString:
		return textEncoding(v.Text())
	case kind == value.KindStream:
		return "stream"
	case kind == value.KindSet && v.Set().IsPackedIntegers():
		return "intset"
	case v.NextFieldExpiry() != 0 && v.Hash().IsPacked():
		return "listpackex"
	case !v.IsPaged():
		return "listpack"
	case kind == value.KindList:
		return "quicklist"
	case kind == value.KindZSet:
		return "skiplist"
	}
	return "hashtable"
}

func textEncoding(text *value.Text) string {
	if text.Len() > maxEmbeddedBytes {
		return "raw"
	}
	if _, isInteger := resp.ParseInt(text.Bytes()); isInteger {
		return "int"
	}
	return "embstr"
}

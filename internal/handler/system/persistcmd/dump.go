package persistcmd

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/data/keycmd"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/rebuild"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	// A value up to this size is dumped or restored under its slot's lock.
	lockedDumpBytes    = 2 << 10
	lockedRestoreBytes = 512
	// A value up to this size is dumped to memory, and compressed.
	bufferedDumpBytes = 1 << 20
)

func dump(c *command.Call) {
	v, compress := c.Tx.Get(c.Args[1]), c.Config().RDBCompression
	switch {
	case !v.Exists():
		c.Out.Null()
	case v.SizeBytes() > bufferedDumpBytes || v.Len() > bufferedDumpBytes:
		c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error { return streamPayload(w, v, compress) })
	default:
		if v.UnpackedBytes() > lockedDumpBytes {
			c.Tx.Long()
		}
		replyPayload(c.Out, v, compress)
	}
}

var payloadBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func replyPayload(w *resp.Writer, v value.Value, compress bool) {
	payload := payloadBuffers.Get().(*bytes.Buffer)
	defer payloadBuffers.Put(payload)
	payload.Reset()
	_ = snapshot.Dump(payload, &v, compress) // a Buffer takes everything
	w.Bulk(payload.Bytes())
}

type writerFunc func(p []byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }

// streamPayload encodes v twice, since the reply starts with its length. Both times must
// give the same bytes, so it compresses only a long string, and with that only runs of zeros.
func streamPayload(w *resp.Writer, v value.Value, compress bool) error {
	compress = compress && v.Kind() == value.KindString
	length := 0
	_ = snapshot.Dump(writerFunc(func(p []byte) error { length += len(p); return nil }), &v, compress)
	w.BulkHeader(length)
	err := snapshot.Dump(writerFunc(func(p []byte) error { w.Raw(p); return w.Spill() }), &v, compress)
	w.BulkEnd()
	return err
}

// payloadFramingBytes are the type, the version and the checksum around a dumped value.
const payloadFramingBytes = 1 + 2 + 8

func describeKey(c *command.Call) {
	entry := c.Tx.Peek(c.Args[2])
	if !entry.Exists() {
		c.Out.Error(command.ErrNoSuchKey)
		return
	}
	encoding, idleSeconds, compress := keycmd.Encoding(&entry.Value), c.Keyspace().AccessOf(&entry).IdleSeconds, c.Config().RDBCompression
	c.StreamOwned(entry.Value.Clone(), func(w *resp.Writer, v value.Value) error {
		length := -payloadFramingBytes
		_ = snapshot.Dump(writerFunc(func(p []byte) error { length += len(p); return nil }), &v, compress)
		w.Simple(fmt.Sprintf("Value at:0x0 refcount:1 encoding:%s serializedlength:%d lru_seconds_idle:%d", encoding, length, idleSeconds))
		return nil
	})
}

type restoreOptions struct {
	replace, absolute bool
	access            keyspace.Access
	hasAccess         bool
}

func parseRestoreOptions(c *command.Call) (o restoreOptions, ok bool) {
	hasIdle := false
	for i := 4; i < len(c.Args); i++ {
		switch hasValue := i+1 < len(c.Args); {
		case c.Is(i, "replace"):
			o.replace = true
		case c.Is(i, "absttl"):
			o.absolute = true
		case c.Is(i, "idletime") && hasValue && !o.access.HasFrequency:
			i++
			if o.access.IdleSeconds, ok = c.IntBetween(i, 0, math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0"); !ok {
				return o, false
			}
			hasIdle = true
		case c.Is(i, "freq") && hasValue && !hasIdle:
			i++
			frequency, ok := c.IntBetween(i, 0, math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
			if !ok {
				return o, false
			}
			o.access.Frequency, o.access.HasFrequency = uint8(frequency), true
		default:
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
	}
	o.hasAccess = hasIdle || o.access.HasFrequency
	return o, true
}

func restore(c *command.Call) {
	key, payload := c.Args[1], c.Args[3]
	options, ok := parseRestoreOptions(c)
	if !ok {
		return
	}
	if entry := c.Tx.Peek(key); entry.Exists() && !options.replace {
		c.Out.Error("BUSYKEY Target key name already exists.")
		return
	}
	expiresAt, ok := c.IntBetween(2, 0, math.MaxInt64, "ERR Invalid TTL value, must be >= 0")
	if !ok {
		return
	}
	if expiresAt != keyspace.NoExpiry && !options.absolute {
		if expiresAt += c.Tx.NowMillis(); expiresAt < 0 {
			c.Out.Error("ERR invalid expire time in 'restore' command")
			return
		}
	}
	if len(payload) > lockedRestoreBytes {
		c.Tx.Long()
	}
	v, err := snapshot.Restore(c.Store(), payload, c.MayKeep)
	if err != nil {
		c.Out.Error(payloadError(err))
		return
	}
	c.Out.OK()
	if expiresAt != keyspace.NoExpiry && expiresAt <= c.Tx.NowMillis() && !c.Tx.Replays {
		c.Tx.Discard(v)
		if c.Tx.Delete(key, keyspace.ServerDelete) {
			c.Changed(key, keyspace.ClassGeneric, "del")
			c.Effect("DEL", 1).Bytes(key)
		}
		return
	}
	// This comes first, since touching the new value may log the end of expired fields.
	logRestore(c, &v, expiresAt)
	if c.Spec.Flags.Has(command.Asking) {
		c.Client.SyncBeforeReply()
	}
	c.Tx.Put(key, v, expiresAt)
	if options.hasAccess {
		c.Tx.SetAccess(key, options.access)
	}
	c.Changed(key, keyspace.ClassGeneric, "restore")
}

func logRestore(c *command.Call, v *value.Value, expiresAt int64) {
	key, payload := c.Args[1], c.Args[3]
	c.SkipLog()
	if !c.Tx.Logging() {
		return
	}
	if c.Tx.IsBigEffect(len(payload)) && !v.Vanishes() && rebuild.Possible(v) {
		c.Tx.LogValue(key, v, expiresAt)
		return
	}
	if rdb.PayloadVersion(payload) > rdb.VersionRedis70 {
		// Redis 7.0 has to be able to replay the log.
		payload = plainPayload(*v)
	}
	c.Effect("RESTORE", 5).Bytes(key).Int(expiresAt).Bytes(payload).String("REPLACE").String("ABSTTL")
}

func plainPayload(v value.Value) (payload []byte) {
	_ = snapshot.Dump(writerFunc(func(p []byte) error { payload = pace.Append(payload, p); return nil }), &v, false)
	return payload
}

func payloadError(err error) string {
	switch {
	case errors.Is(err, budget.ErrNoRoom):
		return command.ErrResultTooBig
	case errors.Is(err, rdb.ErrPayloadFooter):
		return "ERR " + err.Error()
	case errors.Is(err, rdb.ErrUnsupported):
		return "ERR Bad data format: " + errors.Unwrap(err).Error()
	}
	return "ERR Bad data format"
}

package snapshot

import (
	"io"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

// Dump writes a value as a DUMP payload, in pieces. A big value takes long and
// yields, so pass a clone and hold no slot lock.
func Dump(out io.Writer, v *value.Value, compress bool) error {
	e := &encoder{Writer: rdb.NewPayloadWriter(out, rdb.Options{Version: formatVersion(v.NextFieldExpiry() != 0), Compress: compress})}
	e.encode(v)
	return e.Close()
}

// Restore builds the value in a DUMP payload. It belongs to the caller, and does
// not refer to payload. A big one takes long and yields, so hold no slot lock.
// A small payload can hold a huge value, so mayKeep is asked now and then about the
// size so far. The error is budget.ErrNoRoom, rdb.ErrPayloadFooter or an *rdb.Error.
func Restore(store *value.Store, payload []byte, mayKeep func(builtBytes int64) bool) (v value.Value, err error) {
	from, err := rdb.OpenPayload(payload)
	if err != nil {
		return v, err
	}
	d := &decoder{store: store, creditBytes: creditPerCallBytes}
	d.awaitRoom = func() error {
		if !mayKeep(v.SizeBytes()) {
			return budget.ErrNoRoom
		}
		return nil
	}
	if err = d.decode(from, &v); err == nil && v.Vanishes() {
		err = from.Fail(rdb.ErrDamaged)
	}
	if err != nil {
		v.Release()
	}
	return v, err
}

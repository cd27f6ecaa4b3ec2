package snapshot

import (
	"io"
	"sync"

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
	r := restorers.Get().(*restorer)
	r.decoder, r.mayKeep = decoder{store: store, awaitRoom: r.awaitRoom, creditBytes: creditPerCallBytes}, mayKeep
	if err = r.build(payload); err != nil {
		r.built.Release()
	}
	v = r.built
	r.reader.Reset()
	r.decoder, r.built, r.mayKeep = decoder{awaitRoom: r.awaitRoom}, value.Value{}, nil
	restorers.Put(r)
	return v, err
}

// restorer is the state of Restore. It is reused, since making it costs more than decoding a small value.
type restorer struct {
	decoder
	reader  rdb.PayloadReader
	built   value.Value
	mayKeep func(builtBytes int64) bool
}

var restorers = sync.Pool{New: func() any {
	r := new(restorer)
	r.awaitRoom = r.checkRoom
	return r
}}

func (r *restorer) checkRoom() error {
	if !r.mayKeep(r.built.SizeBytes()) {
		return budget.ErrNoRoom
	}
	return nil
}

func (r *restorer) build(payload []byte) error {
	from, err := r.reader.Open(payload)
	if err != nil {
		return err
	}
	if err = r.decode(from, &r.built); err == nil && r.built.Vanishes() {
		return from.Fail(rdb.ErrDamaged)
	}
	return err
}

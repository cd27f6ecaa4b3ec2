package resp

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
)

// spillBytes is how much a producer buffers between sends: enough to make the
// system call cheap, little enough to stay in the cache.
const spillBytes = 64 << 10

// deferral is a place in the buffer that a producer will fill.
type deferral struct {
	at      int
	resp3   bool
	produce func(*Writer) error
	release func()
}

func (d deferral) done() {
	if d.release != nil {
		d.release()
	}
}

// Defer reserves this place in the output for a reply that produce writes
// during Drain, when no lock is held. release, which may be nil, runs exactly
// once, whether produce ran or not. An error from produce leaves half a reply
// behind, so it ends the connection.
func (w *Writer) Defer(produce func(*Writer) error, release func()) {
	d := deferral{len(w.buf), w.resp3, produce, release}
	switch {
	case w.discard:
		d.done()
	case w.producing:
		w.run(d)
	default:
		w.deferred = append(w.deferred, d)
	}
}

// HasDeferred reports whether Drain has producers to run.
func (w *Writer) HasDeferred() bool { return len(w.deferred) > 0 }

// Drain runs the pending producers in order. It may block on the sink. Once it
// has failed, the output is broken and it goes on failing until Reset.
func (w *Writer) Drain() error {
	if len(w.deferred) > 0 {
		w.runDeferred()
	} else if w.discard {
		w.empty()
	}
	return w.failure
}

// Err returns the error that broke the output, if any.
func (w *Writer) Err() error { return w.failure }

func (w *Writer) runDeferred() {
	pending, resp3 := w.deferred, w.resp3
	start := pending[0].at
	tail := pace.Append(nil, w.buf[start:])
	w.buf, w.deferred, w.producing = w.buf[:start], nil, true
	for i, d := range pending {
		w.run(d)
		end := len(tail)
		if i+1 < len(pending) {
			end = pending[i+1].at - start
		}
		w.Raw(tail[d.at-start : end])
	}
	clear(pending)
	w.deferred, w.producing, w.resp3 = pending[:0], false, resp3
	if w.failure != nil {
		w.empty()
	}
}

func (w *Writer) run(d deferral) {
	defer d.done()
	if w.failure != nil {
		return
	}
	w.resp3 = d.resp3
	if err := d.produce(w); w.failure == nil {
		w.failure = err
	}
}

// Spill sends the buffer to the sink once it is worth sending, and blocks while
// the reader is slow. A producer calls it after each element, and returns its
// error. Outside a producer it does nothing, so one function can write a small
// reply under a lock and a big one deferred.
func (w *Writer) Spill() error {
	if len(w.buf) < spillBytes {
		return nil
	}
	return w.spill()
}

func (w *Writer) spill() error {
	if !w.producing || w.sink == nil {
		return nil
	}
	if w.failure == nil {
		start := time.Now()
		_, w.failure = w.sink.Write(w.buf)
		w.spilledBytes += int64(len(w.buf))
		w.spillTime += time.Since(start)
	}
	w.empty()
	return w.failure
}

func (w *Writer) dropDeferred(keep int) {
	if len(w.deferred) == keep {
		return
	}
	for _, d := range w.deferred[keep:] {
		d.done()
	}
	clear(w.deferred[keep:])
	w.deferred = w.deferred[:keep]
}

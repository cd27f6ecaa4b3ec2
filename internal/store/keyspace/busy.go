package keyspace

import (
	"context"
	"errors"
	"time"
)

// ErrBusy ends the wait of a transaction with FailsWhenBusy while DeclareBusy is in effect.
var ErrBusy = errors.New("a script has been running for too long")

// busyCheckInterval is how long such a transaction waits before it looks.
const busyCheckInterval = 100 * time.Millisecond

// DeclareBusy says that a transaction may never end, until endBusy is called.
// Transactions with FailsWhenBusy then give up waiting. Those that need not wait go on.
func (ks *Keyspace) DeclareBusy() (endBusy func()) {
	ks.busy.Add(1)
	return func() { ks.busy.Add(-1) }
}

// untilBusy returns a context that ends with ErrBusy once the wait is hopeless.
func (ks *Keyspace) untilBusy(parent context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(parent)
	var check func()
	check = func() {
		if ks.busy.Load() > 0 && !ks.WritesPaused() {
			cancel(ErrBusy)
		} else if ctx.Err() == nil {
			time.AfterFunc(busyCheckInterval, check)
		}
	}
	timer := time.AfterFunc(busyCheckInterval, check)
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}
